//! The `OPTIONS` of a `COPY`: the flags of `hsz compress`, with lists joined by commas.

use std::collections::{BTreeMap, HashMap};
use std::fmt::Display;
use std::num::{NonZeroU32, NonZeroUsize};
use std::str::FromStr;

use datafusion::common::plan_datafusion_err;
use datafusion::error::Result;
use hsz_core::limits::MAX_BLOCK_SIDE;
use hsz_core::{Codec, Encoding, ErrorBound};

const NAMES: &str = "abs, rel, axes, codec, encoding, var, shape, spacing, periodic, \
                     missing, block, threads, force";

/// A setting by the name of its field; `None` stands for every other field.
pub(super) type ByField<T> = BTreeMap<Option<String>, T>;

#[derive(Clone, Debug, Default)]
pub(super) struct CopyOptions {
    pub bounds: ByField<ErrorBound>,
    pub codecs: ByField<Codec>,
    pub encodings: ByField<Encoding>,
    pub axes: Option<Vec<String>>,
    /// Each field's name, and its column.
    pub variables: Option<Vec<(String, String)>>,
    pub shape: Option<Vec<u64>>,
    pub spacing: Option<Vec<f64>>,
    pub periodic: Option<Vec<String>>,
    /// `Some` and empty for `none`.
    pub missing: Option<Vec<f64>>,
    pub block: Option<u32>,
    pub force: bool,
}

impl CopyOptions {
    pub(super) fn parse(given: &HashMap<String, String>) -> Result<Self> {
        let mut options = Self::default();
        for (key, value) in given.iter().collect::<BTreeMap<_, _>>() {
            // DataFusion puts `format.` before a key that has no prefix.
            let name = key.strip_prefix("hsz.").or(key.strip_prefix("format.")).unwrap_or(key);
            options
                .set(name, value)
                .map_err(|why| plan_datafusion_err!("'{key}' '{value}': {why}"))?;
        }
        Ok(options)
    }

    fn set(&mut self, name: &str, value: &str) -> Result<(), String> {
        let unless_none = if value.eq_ignore_ascii_case("none") { "" } else { value };
        match name {
            "abs" => add(&mut self.bounds, value, ErrorBound::Absolute)?,
            "rel" => add(&mut self.bounds, value, ErrorBound::Relative)?,
            "codec" => add(&mut self.codecs, value, |codec| codec)?,
            "encoding" => add(&mut self.encodings, value, |encoding| encoding)?,
            "axes" => self.axes = Some(list(value)?),
            "var" => {
                let pick = |item: String| match item.split_once('=') {
                    Some((name, column)) => (name.to_owned(), column.to_owned()),
                    None => (item.clone(), item),
                };
                self.variables = Some(list(value)?.into_iter().map(pick).collect());
            }
            "shape" => self.shape = Some(list(&value.replace(['x', 'X'], ","))?),
            "spacing" => {
                let steps: Vec<f64> = list(value)?;
                if !steps.iter().all(|step| step.is_normal()) {
                    return Err("a spacing is a finite number other than 0".to_owned());
                }
                self.spacing = Some(steps);
            }
            "periodic" => self.periodic = Some(list(unless_none)?),
            "missing" => self.missing = Some(list(unless_none)?),
            "block" => {
                let side = one::<NonZeroU32>(value)?.get();
                if side > MAX_BLOCK_SIDE {
                    return Err(format!("a block's side is 1 to {MAX_BLOCK_SIDE}"));
                }
                self.block = Some(side);
            }
            // Accepted so that flags carry over. The session decides how a query runs.
            "threads" => drop(one::<NonZeroUsize>(value)?),
            "force" => self.force = one(&value.to_ascii_lowercase())?,
            "dtype" | "byte-order" | "byte_order" => {
                return Err("that describes a raw file. A field takes the type of its column: \
                            CAST(... AS FLOAT) gives f32"
                    .to_owned());
            }
            _ => return Err(format!("no such option: after hsz., choose from {NAMES}")),
        }
        Ok(())
    }

    /// The fields that a setting names.
    pub(super) fn named_fields(&self) -> impl Iterator<Item = &String> {
        self.bounds.keys().chain(self.codecs.keys()).chain(self.encodings.keys()).flatten()
    }
}

pub(super) fn for_field<T: Copy>(settings: &ByField<T>, name: &str) -> Option<T> {
    settings.get(&Some(name.to_owned())).or(settings.get(&None)).copied()
}

fn one<T: FromStr<Err: Display>>(text: &str) -> Result<T, String> {
    text.trim().parse().map_err(|error| format!("cannot read {text:?}: {error}"))
}

fn list<T: FromStr<Err: Display>>(text: &str) -> Result<Vec<T>, String> {
    text.split_terminator(',').map(one).collect()
}

/// Reads `VALUE` and `FIELD=VALUE` items.
fn add<T: FromStr<Err: Display>, S>(
    settings: &mut ByField<S>,
    text: &str,
    setting: impl Fn(T) -> S,
) -> Result<(), String> {
    for item in text.split(',') {
        let (field, value) =
            item.rsplit_once('=').map_or((None, item), |(f, v)| (Some(f.trim()), v));
        if settings.insert(field.map(str::to_owned), setting(one(value)?)).is_some() {
            let field = field.unwrap_or("every field");
            return Err(format!("{field} has a setting already; FIELD=VALUE makes an exception"));
        }
    }
    Ok(())
}
