//! The flags of the commands, parsed from their text.

use std::fmt::Display;
use std::num::NonZeroUsize;
use std::str::FromStr;

use hsz_core::limits::{MAX_AXES, MAX_BLOCK_SIDE};
use hsz_core::{Codec, Encoding, ErrorBound, Field, FloatType, ValueRange};

use crate::error::usage;
use crate::{Element, Result};

const NAMES: &str = "abs, rel, codec, encoding, var, shape, dtype, byte-order, axes, spacing, \
                     periodic, missing, block, threads, force, salvage";

/// More threads than this are a slip, and starting them would stall the machine.
const MAX_THREADS: usize = 1024;

/// The flags of `hsz compress`, `hsz decompress` and `hsz verify`.
#[derive(Clone, Debug, Default)]
pub struct Options {
    pub(crate) bound: PerField<ErrorBound>,
    pub(crate) codec: PerField<Codec>,
    pub(crate) encoding: PerField<Encoding>,
    pub(crate) block: Option<u32>,
    pub(crate) variables: Vec<Pick>,
    pub(crate) shape: Option<Vec<u64>>,
    pub(crate) dtype: Option<Element>,
    pub(crate) big_endian: Option<bool>,
    pub(crate) axes: Option<Vec<String>>,
    pub(crate) spacing: Option<Vec<f64>>,
    pub(crate) periodic: Vec<String>,
    /// `Some` and empty for `none`.
    pub(crate) missing: Option<Vec<f64>>,
    threads: Option<NonZeroUsize>,
    pub(crate) force: bool,
    pub(crate) salvage: bool,
}

/// One `--var`.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Pick {
    pub(crate) name: Option<String>,
    pub(crate) path: String,
}

impl Pick {
    /// Whether one of them spells out a path to or through this node.
    pub(crate) fn any_through(picks: &[Self], node: &str) -> bool {
        let mut below =
            picks.iter().filter_map(|p| p.path.trim_start_matches('/').strip_prefix(node));
        below.any(|rest| rest.is_empty() || rest.starts_with('/'))
    }
}

impl Options {
    /// Sets the flag `name`, without its dashes, from its text on a command line.
    ///
    /// A list is joined by commas. `abs`, `rel`, `codec`, `encoding`, `var`, `periodic` and
    /// `missing` add to what earlier calls gave. `force` and `salvage` take `true` or `false`.
    ///
    /// ```
    /// let mut options = hsz_io::Options::default();
    /// options.set("rel", "1e-3")?.set("abs", "t=0.01,q=1e-6")?.set("axes", "y,x")?;
    /// assert!(options.set("codec", "zip").is_err());
    /// # Ok::<(), hsz_io::Error>(())
    /// ```
    pub fn set(&mut self, name: &str, value: &str) -> Result<&mut Self> {
        let name = name.replace('_', "-");
        self.parse(&name, value).map_err(|cause| usage!("--{name} {value}: {cause}"))?;
        Ok(self)
    }

    /// The most threads to use: the `threads` option, or else one a core.
    pub(crate) fn threads(&self) -> usize {
        self.threads.or_else(|| std::thread::available_parallelism().ok()).map_or(1, usize::from)
    }

    /// Fails unless some error bound is set. [`compress`](crate::compress) checks this too, but a
    /// caller may want to before it opens any input.
    ///
    /// Not covered by the compatibility promise.
    #[doc(hidden)]
    pub fn require_bound(&self) -> Result<()> {
        if self.bound.is_empty() {
            return Err(usage!(
                "no error bound: give --abs E, in the units of the data, or --rel R, as a share \
                 of each field's range, as in --rel 1e-3"
            ));
        }
        Ok(())
    }

    fn parse(&mut self, name: &str, value: &str) -> Result<(), String> {
        let items = || value.split(',').map(str::trim);
        match name {
            "abs" => self.bound.add(value, |text| bound(ErrorBound::Absolute, text))?,
            "rel" => self.bound.add(value, |text| bound(ErrorBound::Relative, text))?,
            "codec" => self.codec.add(value, named)?,
            "encoding" => self.encoding.add(value, named)?,
            "block" => {
                let side = positive::<std::num::NonZeroU32>(value)?.get();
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
            "var" => items().try_for_each(|item| self.pick(item))?,
            "shape" => {
                let lengths = value.split(['x', 'X', ',']).map(|len| len.trim().parse().ok());
                let shape = lengths.collect::<Option<Vec<u64>>>();
                let shape = shape.ok_or("write lengths slowest first, as in 100x500x500")?;
                if shape.len() > MAX_AXES {
                    return Err(format!("a grid has 1 to {MAX_AXES} axes"));
                }
                self.shape = Some(shape);
            }
            "dtype" => {
                let choices = "choose from f32, f64, f16, i8, u8, i16, u16, i32, u32, i64, u64";
                self.dtype = Some(Element::named(value).ok_or(choices)?);
            }
            "byte-order" if matches!(value, "little" | "big") => {
                self.big_endian = Some(value == "big");
            }
            "byte-order" => return Err("choose from little, big".into()),
            "axes" => self.axes = Some(names(value)?),
            "periodic" => self.periodic.extend(names(value)?),
            "spacing" => {
                let steps: Vec<f64> = items().map(number).collect::<Result<_, _>>()?;
                if steps.iter().any(|step| *step == 0.0 || !step.is_finite()) {
                    return Err("a spacing is a finite number other than 0".into());
                }
                self.spacing = Some(steps);
            }
            "missing" => {
                let values = items().filter(|item| !item.eq_ignore_ascii_case("none"));
                let values: Vec<f64> = values.map(number).collect::<Result<_, _>>()?;
                self.missing.get_or_insert_default().extend(values);
            }
            "force" => self.force = named(&value.to_ascii_lowercase())?,
            "salvage" => self.salvage = named(&value.to_ascii_lowercase())?,
            _ => return Err(format!("no such option: choose from {NAMES}")),
        }
        Ok(())
    }

    fn pick(&mut self, text: &str) -> Result<(), String> {
        let (name, path) = text.split_once('=').map_or((None, text), |(n, p)| (Some(n), p));
        if path.is_empty() || name == Some("") {
            return Err("write NAME, or NEW_NAME=PATH".into());
        }
        let pick = Pick { name: name.map(str::to_owned), path: path.to_owned() };
        if !self.variables.contains(&pick) {
            self.variables.push(pick);
        }
        Ok(())
    }

    /// The options that decide what values an input holds, as `name=value`.
    pub(crate) fn reading(&self) -> Vec<String> {
        let dtype = self.dtype.map(|dtype| format!("dtype={}", dtype.name()));
        let order = (self.big_endian == Some(true)).then(|| "byte-order=big".to_owned());
        let missing = self.missing.iter().flatten().map(|value| format!("missing={value:e}"));
        let variables = self.variables.iter().map(|pick| match &pick.name {
            Some(name) => format!("var={name}={}", pick.path),
            None => format!("var={}", pick.path),
        });
        dtype.into_iter().chain(order).chain(missing).chain(variables).collect()
    }
}

/// A setting with one value for all fields, and exceptions by name.
#[derive(Clone, Debug)]
pub(crate) struct PerField<T> {
    all: Option<T>,
    named: Vec<(String, T)>,
}

impl<T> Default for PerField<T> {
    fn default() -> Self {
        Self { all: None, named: Vec::new() }
    }
}

impl<T: Copy> PerField<T> {
    fn add(&mut self, text: &str, parse: impl Fn(&str) -> Result<T, String>) -> Result<(), String> {
        for item in text.split(',').map(str::trim) {
            match item.rsplit_once('=') {
                Some((name, _)) if self.names().any(|known| known == name) => {
                    return Err(format!("field {name} has a setting already"));
                }
                Some((name, value)) => self.named.push((name.to_owned(), parse(value)?)),
                None if self.all.is_some() => {
                    return Err("all fields have a setting already: write NAME=VALUE to make an \
                                exception"
                        .into());
                }
                None => self.all = Some(parse(item)?),
            }
        }
        Ok(())
    }

    /// The value for a field that goes by any of these names.
    pub(crate) fn get(&self, names: &[&str]) -> Option<T> {
        let named = |name: &&str| self.named.iter().find(|entry| entry.0 == *name);
        names.iter().find_map(named).map(|entry| entry.1).or(self.all)
    }

    pub(crate) fn names(&self) -> impl Iterator<Item = &str> {
        self.named.iter().map(|entry| entry.0.as_str())
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.all.is_none() && self.named.is_empty()
    }
}

fn number(text: &str) -> Result<f64, String> {
    text.parse().map_err(|_| format!("{text:?} is not a number"))
}

fn positive<T: FromStr>(text: &str) -> Result<T, String> {
    text.parse().map_err(|_| "give a whole number of 1 or more".to_owned())
}

fn named<T: FromStr<Err: Display>>(text: &str) -> Result<T, String> {
    text.parse().map_err(|error: T::Err| error.to_string())
}

fn names(text: &str) -> Result<Vec<String>, String> {
    let names: Vec<_> = text.split(',').map(|name| name.trim().to_owned()).collect();
    let bad = |at: usize| names[at].is_empty() || names[..at].contains(&names[at]);
    if (0..names.len()).any(bad) {
        return Err("give distinct names, joined by commas".into());
    }
    Ok(names)
}

fn bound(kind: fn(f64) -> ErrorBound, text: &str) -> Result<ErrorBound, String> {
    let bound = kind(number(text)?);
    let legal = Field::new("any", FloatType::F64, bound, Some(&ValueRange::new(0.0, 1.0))).is_ok();
    legal.then_some(bound).ok_or_else(|| "an error bound is a finite number above 0".to_owned())
}
