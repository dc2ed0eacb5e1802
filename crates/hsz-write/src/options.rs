//! The options of a write, parsed from their text.

use std::collections::HashSet;
use std::fmt::Display;
use std::num::{NonZeroU32, NonZeroUsize};
use std::str::FromStr;

use hsz_core::limits::{MAX_AXES, MAX_BLOCK_SIDE};
use hsz_core::{Codec, Encoding, ErrorBound, Field, FloatType, ValueRange};
use indexmap::{IndexMap, IndexSet};

use crate::Existing;

const NAMES: [&str; 13] = [
    "abs", "rel", "codec", "encoding", "var", "shape", "axes", "spacing", "periodic", "missing",
    "block", "threads", "force",
];

/// More threads than this are a slip, and starting them would stall the machine.
const MAX_THREADS: usize = 1024;

/// How the user writes options, so that advice can be typed as it stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Syntax {
    /// `--missing none`
    CommandLine,
    /// `'hsz.missing' 'none'`
    Sql,
}

impl Syntax {
    pub(crate) fn option(self, name: &str) -> String {
        match self {
            Self::CommandLine => format!("--{name}"),
            Self::Sql => format!("'hsz.{name}'"),
        }
    }

    pub(crate) fn setting(self, name: &str, value: &str) -> String {
        match self {
            Self::CommandLine => format!("--{name} {value}"),
            Self::Sql => format!("'hsz.{name}' '{value}'"),
        }
    }
}

/// The options that every writer takes.
#[derive(Clone, Debug, Default)]
pub struct WriteOptions {
    /// From `abs` and `rel`.
    pub bound: PerField<ErrorBound>,
    /// The codec of each field.
    pub codec: PerField<Codec>,
    /// The encoding of each field.
    pub encoding: PerField<Encoding>,
    /// The side of a block.
    pub block: Option<u32>,
    /// The variables to store, in the order given. None stands for all.
    pub variables: IndexSet<Pick>,
    /// The length of each axis.
    pub shape: Option<Vec<u64>>,
    /// The name of each axis.
    pub axes: Option<Vec<String>>,
    /// The distance between points, along each axis or along all.
    pub spacing: Option<Vec<f64>>,
    /// The axes that wrap around.
    pub periodic: Vec<String>,
    /// Values that mean missing. It is `Some` and empty for `none`.
    pub missing: Option<Vec<f64>>,
    /// The most threads to use.
    pub threads: Option<NonZeroUsize>,
    /// From `force`.
    pub existing: Existing,
}

/// One item of the `var` option.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Pick {
    /// The name to store it under, if not its own.
    pub name: Option<String>,
    /// The variable or the column.
    pub path: String,
}

impl WriteOptions {
    /// Sets the option `name` from its text, or says what is wrong with that.
    ///
    /// A list is joined by commas. `abs`, `rel`, `codec`, `encoding`, `var`, `periodic` and
    /// `missing` add to what earlier calls gave. `callers_own` names the options that the caller
    /// parses itself, which are offered beside ours for an unknown name.
    pub fn set(&mut self, name: &str, value: &str, callers_own: &[&str]) -> Result<(), String> {
        match name {
            "abs" => self.bound.add(value, |text| bound(ErrorBound::Absolute, text))?,
            "rel" => self.bound.add(value, |text| bound(ErrorBound::Relative, text))?,
            "codec" => self.codec.add(value, named)?,
            "encoding" => self.encoding.add(value, named)?,
            "block" => {
                let side = positive::<NonZeroU32>(value)?.get();
                if side > MAX_BLOCK_SIDE {
                    return Err(format!("a block's side is 1 to {MAX_BLOCK_SIDE}"));
                }
                self.block = Some(side);
            }
            "threads" => {
                let threads: NonZeroUsize = positive(value)?;
                if threads.get() > MAX_THREADS {
                    return Err(format!("give 1 to {MAX_THREADS}"));
                }
                self.threads = Some(threads);
            }
            "var" => self.variables.extend(items(value).map(pick).collect::<Result<Vec<_>, _>>()?),
            "shape" => self.shape = Some(shape(value)?),
            "axes" => self.axes = Some(names(value)?),
            "periodic" => self.periodic.extend(names(value)?),
            "spacing" => {
                let steps: Vec<f64> = items(value).map(number).collect::<Result<_, _>>()?;
                if steps.iter().any(|step| *step == 0.0 || !step.is_finite()) {
                    return Err("a spacing is a finite number other than 0".into());
                }
                self.spacing = Some(steps);
            }
            "missing" => {
                let values = items(value).filter(|item| !item.eq_ignore_ascii_case("none"));
                let values: Vec<f64> = values.map(number).collect::<Result<_, _>>()?;
                self.missing.get_or_insert_default().extend(values);
            }
            "force" => {
                let force = named(&value.to_ascii_lowercase())?;
                self.existing = if force { Existing::Replace } else { Existing::Keep };
            }
            _ => {
                let known = [&NAMES, callers_own].concat().join(", ");
                return Err(format!("no such option: choose from {known}"));
            }
        }
        Ok(())
    }

    /// The fields that a setting names.
    pub fn named_fields(&self) -> impl Iterator<Item = &str> {
        self.bound.names().chain(self.codec.names()).chain(self.encoding.names())
    }
}

/// A setting with one value for all fields, and exceptions by name.
#[derive(Clone, Debug)]
pub struct PerField<T> {
    all: Option<T>,
    named: IndexMap<String, T>,
}

impl<T> Default for PerField<T> {
    fn default() -> Self {
        Self { all: None, named: IndexMap::new() }
    }
}

impl<T: Copy> PerField<T> {
    /// Reads `VALUE` and `NAME=VALUE` items.
    fn add(&mut self, text: &str, parse: impl Fn(&str) -> Result<T, String>) -> Result<(), String> {
        for item in items(text) {
            match item.rsplit_once('=').map(|(name, value)| (name.trim(), value.trim())) {
                Some((name, _)) if self.named.contains_key(name) => {
                    return Err(format!("field {name} has a setting already"));
                }
                Some((name, value)) => {
                    self.named.insert(name.to_owned(), parse(value)?);
                }
                None if self.all.is_some() => {
                    return Err("every field has a setting already: write NAME=VALUE to make an \
                                exception"
                        .into());
                }
                None => self.all = Some(parse(item)?),
            }
        }
        Ok(())
    }

    /// The value for a field that goes by any of these names.
    pub fn get(&self, names: &[&str]) -> Option<T> {
        names.iter().find_map(|name| self.named.get(*name).copied()).or(self.all)
    }

    fn names(&self) -> impl Iterator<Item = &str> {
        self.named.keys().map(String::as_str)
    }

    /// Whether it has a value for no field at all.
    pub fn is_empty(&self) -> bool {
        self.all.is_none() && self.named.is_empty()
    }
}

/// The items of a list, which may end with a comma.
fn items(text: &str) -> impl Iterator<Item = &str> {
    text.strip_suffix(',').unwrap_or(text).split(',').map(str::trim)
}

fn number(text: &str) -> Result<f64, String> {
    text.parse().map_err(|_| format!("{text:?} is not a number"))
}

fn positive<T: FromStr>(text: &str) -> Result<T, String> {
    text.trim().parse().map_err(|_| "give a whole number of 1 or more".to_owned())
}

fn named<T: FromStr<Err: Display>>(text: &str) -> Result<T, String> {
    text.trim().parse().map_err(|error: T::Err| error.to_string())
}

fn names(text: &str) -> Result<Vec<String>, String> {
    let mut seen = HashSet::new();
    if items(text).any(|name| name.is_empty() || !seen.insert(name)) {
        return Err("give distinct names, joined by commas".into());
    }
    Ok(items(text).map(str::to_owned).collect())
}

fn pick(text: &str) -> Result<Pick, String> {
    let (name, path) = text.split_once('=').map_or((None, text), |(n, p)| (Some(n), p));
    if path.is_empty() || name == Some("") {
        return Err("write NAME, or NEW_NAME=PATH".into());
    }
    Ok(Pick { name: name.map(str::to_owned), path: path.to_owned() })
}

fn shape(text: &str) -> Result<Vec<u64>, String> {
    let lengths = text.replace(['x', 'X'], ",");
    let shape: Option<Vec<u64>> = items(&lengths).map(|len| len.parse().ok()).collect();
    let shape = shape.filter(|_| !text.ends_with(['x', 'X']));
    let shape = shape.ok_or("write lengths slowest first, as in 100x500x500")?;
    if shape.len() > MAX_AXES {
        return Err(format!("a grid has 1 to {MAX_AXES} axes"));
    }
    Ok(shape)
}

fn bound(kind: fn(f64) -> ErrorBound, text: &str) -> Result<ErrorBound, String> {
    let bound = kind(number(text)?);
    let legal = Field::new("any", FloatType::F64, bound, Some(&ValueRange::new(0.0, 1.0))).is_ok();
    legal.then_some(bound).ok_or_else(|| "an error bound is a finite number above 0".to_owned())
}
