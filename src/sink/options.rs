//! The `OPTIONS` of a `COPY`: the flags of `hsz compress`, with lists joined by commas.

use std::collections::{BTreeMap, HashMap};

use datafusion::common::plan_datafusion_err;
use datafusion::error::Result;
use hsz_write::WriteOptions;

pub(super) fn parse(given: &HashMap<String, String>) -> Result<WriteOptions> {
    let mut options = WriteOptions::default();
    for (key, value) in given.iter().collect::<BTreeMap<_, _>>() {
        // DataFusion puts `format.` before a key that has no prefix.
        let name = key.strip_prefix("hsz.").or(key.strip_prefix("format.")).unwrap_or(key);
        let outcome = match name {
            "dtype" | "byte-order" | "byte_order" => {
                Err("that describes a raw file. A field takes \
                 the type of its column: CAST(... AS FLOAT) gives f32"
                    .to_owned())
            }
            "missing" | "periodic" if value.is_empty() => options.set(name, "none", &[]),
            _ => options.set(name, value, &[]),
        };
        outcome.map_err(|why| plan_datafusion_err!("'{key}' '{value}': {why}"))?;
    }
    Ok(options)
}

/// The axes that `hsz.periodic` says wrap. `None` leaves that to the source of each.
pub(super) fn periodic_axes(options: &WriteOptions) -> Option<&[String]> {
    match options.periodic.as_slice() {
        [] => None,
        [only] if only.eq_ignore_ascii_case("none") => Some(&[]),
        names => Some(names),
    }
}
