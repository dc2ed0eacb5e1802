//! Building a host's session anew, with more rules and all else as it was.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::catalog::MemoryCatalogProviderList;
use datafusion::error::Result;
use datafusion::execution::FunctionRegistry;
use datafusion::execution::{SessionState, SessionStateBuilder};

/// Whether building the session anew would lose prepared statements. DataFusion shows them
/// nowhere but in the session's debug text.
pub(crate) fn has_prepared_statements(state: &SessionState) -> bool {
    // The tables would only make the text long.
    let mut state = state.clone();
    state.register_catalog_list(Arc::new(MemoryCatalogProviderList::new()));
    !format!("{state:?}").contains("prepared_plans: {}")
}

/// The same session, after `change` has been made to its builder.
pub(crate) fn rebuilt(
    old: &SessionState,
    change: impl FnOnce(&mut SessionStateBuilder),
) -> Result<SessionState> {
    let mut builder = SessionStateBuilder::new_from_existing(old.clone())
        .with_session_id(old.session_id().to_owned());
    change(&mut builder);
    let mut new = builder.build();
    *new.config_mut() = old.config().clone();
    // The builder registers functions in no fixed order, so an alias of one of DataFusion's may
    // have displaced the host's function of that name.
    for function in displaced(old.scalar_functions(), new.scalar_functions(), |f| f.name()) {
        new.register_udf(function)?;
    }
    for function in displaced(old.aggregate_functions(), new.aggregate_functions(), |f| f.name()) {
        new.register_udaf(function)?;
    }
    for function in displaced(old.window_functions(), new.window_functions(), |f| f.name()) {
        new.register_udwf(function)?;
    }
    Ok(new)
}

/// The functions that stood under their own names, and no longer do.
fn displaced<F: PartialEq>(
    old: &HashMap<String, Arc<F>>,
    new: &HashMap<String, Arc<F>>,
    name_of: impl Fn(&F) -> &str,
) -> Vec<Arc<F>> {
    let lost = old.iter().filter(|&(name, f)| name_of(f) == name && new.get(name) != Some(f));
    lost.map(|(_, function)| Arc::clone(function)).collect()
}
