//! The flags of the commands, parsed from their text.

use hsz_write::WriteOptions;

use crate::error::usage;
use crate::{Element, Result};

/// The flags that concern files to read, and so are not among the [`WriteOptions`].
const READING_FLAGS: [&str; 3] = ["dtype", "byte-order", "salvage"];

/// The flags of `hsz compress`, `hsz decompress` and `hsz verify`.
#[derive(Clone, Debug, Default)]
pub struct Options {
    pub(crate) write: WriteOptions,
    pub(crate) dtype: Option<Element>,
    pub(crate) big_endian: Option<bool>,
    pub(crate) salvage: bool,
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
        self.write
            .threads
            .or_else(|| std::thread::available_parallelism().ok())
            .map_or(1, usize::from)
    }

    /// Fails unless some error bound is set. [`compress`](crate::compress) checks this too, but a
    /// caller may want to before it opens any input.
    ///
    /// Not covered by the compatibility promise.
    #[doc(hidden)]
    pub fn require_bound(&self) -> Result<()> {
        if self.write.bound.is_empty() {
            return Err(usage!(
                "no error bound: give --abs E, in the units of the data, or --rel R, as a share \
                 of each field's range, as in --rel 1e-3"
            ));
        }
        Ok(())
    }

    fn parse(&mut self, name: &str, value: &str) -> Result<(), String> {
        match name {
            "dtype" => {
                let choices = "choose from f32, f64, f16, i8, u8, i16, u16, i32, u32, i64, u64";
                self.dtype = Some(Element::named(value).ok_or(choices)?);
            }
            "byte-order" if matches!(value, "little" | "big") => {
                self.big_endian = Some(value == "big");
            }
            "byte-order" => return Err("choose from little, big".into()),
            "salvage" => {
                self.salvage =
                    value.to_ascii_lowercase().parse().or(Err("choose from true, false"))?;
            }
            _ => self.write.set(name, value, &READING_FLAGS)?,
        }
        Ok(())
    }

    /// Whether a `--var` spells out a path to or through this group.
    pub(crate) fn picks_through(&self, group: &str) -> bool {
        let paths = self.write.variables.iter().map(|pick| pick.path.trim_start_matches('/'));
        let mut below = paths.filter_map(|path| path.strip_prefix(group));
        below.any(|rest| rest.is_empty() || rest.starts_with('/'))
    }

    /// The options that decide what values an input holds, as `name=value`.
    pub(crate) fn reading(&self) -> Vec<String> {
        let dtype = self.dtype.map(|dtype| format!("dtype={}", dtype.name()));
        let order = (self.big_endian == Some(true)).then(|| "byte-order=big".to_owned());
        let missing = self.write.missing.iter().flatten().map(|value| format!("missing={value:e}"));
        let variables = self.write.variables.iter().map(|pick| match &pick.name {
            Some(name) => format!("var={name}={}", pick.path),
            None => format!("var={}", pick.path),
        });
        dtype.into_iter().chain(order).chain(missing).chain(variables).collect()
    }
}
