//! Keeping `COPY` in other formats off HSZ files.

use datafusion::common::config::ConfigOptions;
use datafusion::common::plan_err;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::error::Result;
use datafusion::logical_expr::LogicalPlan;
use datafusion::logical_expr::dml::CopyTo;
use datafusion::optimizer::AnalyzerRule;

use super::EXTENSION;
use crate::storage::location::has_extension;
use crate::storage::stores::{Address, without_secrets};

/// Refuses a `COPY` of another format to an `.hsz` name, or onto a local HSZ file of any name.
/// DataFusion's writers replace a file without asking.
#[derive(Debug)]
pub(crate) struct GuardHszFiles;

impl AnalyzerRule for GuardHszFiles {
    fn name(&self) -> &str {
        "hsz_guard_files"
    }

    fn analyze(&self, plan: LogicalPlan, _config: &ConfigOptions) -> Result<LogicalPlan> {
        plan.apply(|node| {
            if let LogicalPlan::Copy(copy) = node {
                check(copy)?;
            }
            Ok(TreeNodeRecursion::Continue)
        })?;
        Ok(plan)
    }
}

fn check(copy: &CopyTo) -> Result<()> {
    let (name, format) = (without_secrets(&copy.output_url), copy.file_type.get_ext());
    if format == EXTENSION {
        return Ok(());
    }
    let address = Address::parse(&copy.output_url)?;
    let url = address.url();
    if has_extension(url.path()) {
        return plan_err!(
            "{name} is the name of an HSZ file, and COPY would write {format} there: leave out \
             STORED AS, or give a name that ends in .{format}"
        );
    }
    if url.scheme() == "file" && url.to_file_path().is_ok_and(|path| hsz_core::is_hsz_file(&path)) {
        return plan_err!(
            "{name} is an HSZ file, and COPY would replace it with {format}: give another name, \
             or delete the file first"
        );
    }
    Ok(())
}
