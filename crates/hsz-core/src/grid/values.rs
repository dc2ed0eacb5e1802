//! Small arrays that are kept without loss: coordinates, attributes and side variables.

use indexmap::IndexMap;

/// A flat array in its source's own type.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Values {
    /// Signed 8-bit integers.
    I8(Vec<i8>),
    /// Unsigned 8-bit integers.
    U8(Vec<u8>),
    /// Signed 16-bit integers.
    I16(Vec<i16>),
    /// Unsigned 16-bit integers.
    U16(Vec<u16>),
    /// Signed 32-bit integers.
    I32(Vec<i32>),
    /// Unsigned 32-bit integers.
    U32(Vec<u32>),
    /// Signed 64-bit integers.
    I64(Vec<i64>),
    /// Unsigned 64-bit integers.
    U64(Vec<u64>),
    /// Single-precision floats.
    F32(Vec<f32>),
    /// Double-precision floats.
    F64(Vec<f64>),
    /// Strings. A text attribute is one string.
    Text(Vec<String>),
}

/// Evaluates `$numbers` on the vector of any numeric variant, or `$text` on the strings.
macro_rules! with_values {
    ($values:expr, $v:ident => $numbers:expr, $t:pat => $text:expr) => {
        match $values {
            Values::I8($v) => $numbers,
            Values::U8($v) => $numbers,
            Values::I16($v) => $numbers,
            Values::U16($v) => $numbers,
            Values::I32($v) => $numbers,
            Values::U32($v) => $numbers,
            Values::I64($v) => $numbers,
            Values::U64($v) => $numbers,
            Values::F32($v) => $numbers,
            Values::F64($v) => $numbers,
            Values::Text($t) => $text,
        }
    };
}
pub(crate) use with_values;

impl Values {
    /// The number of elements.
    pub fn len(&self) -> usize {
        with_values!(self, v => v.len(), t => t.len())
    }

    /// Whether there are no elements.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The numbers as doubles, each the nearest to its element; `None` for text.
    #[allow(clippy::unnecessary_cast, reason = "one arm serves every type")]
    pub fn to_f64(&self) -> Option<Vec<f64>> {
        with_values!(self, v => Some(v.iter().map(|&x| x as f64).collect()), _ => None)
    }

    /// As [`to_f64`](Self::to_f64), but an `f32` is widened through its shortest decimal, so
    /// that `40.1f32` becomes `40.1`.
    pub fn to_decimal_f64(&self) -> Option<Vec<f64>> {
        let widen = |x: &f32| x.to_string().parse().unwrap_or(f64::from(*x));
        match self {
            Self::F32(values) => Some(values.iter().map(widen).collect()),
            _ => self.to_f64(),
        }
    }

    /// The integers; `None` for floats, for text, and where one is over `i64::MAX`.
    pub fn to_i64(&self) -> Option<Vec<i64>> {
        fn widen<T: Copy + TryInto<i64>>(values: &[T]) -> Option<Vec<i64>> {
            values.iter().map(|&x| x.try_into().ok()).collect()
        }
        match self {
            Self::I8(v) => widen(v),
            Self::U8(v) => widen(v),
            Self::I16(v) => widen(v),
            Self::U16(v) => widen(v),
            Self::I32(v) => widen(v),
            Self::U32(v) => widen(v),
            Self::I64(v) => widen(v),
            Self::U64(v) => widen(v),
            Self::F32(_) | Self::F64(_) | Self::Text(_) => None,
        }
    }
}

impl From<&str> for Values {
    fn from(text: &str) -> Self {
        Self::Text(vec![text.to_owned()])
    }
}

/// Elements joined by commas.
impl std::fmt::Display for Values {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let parts: Vec<String> =
            with_values!(self, v => v.iter().map(|x| format!("{x:?}")).collect(), t => t.clone());
        f.write_str(&parts.join(", "))
    }
}

/// Named values that describe a file, an axis or a field, in their source's order.
#[derive(Clone, Debug, Default)]
pub struct Attributes(IndexMap<String, Values>);

/// The order counts, since it is stored.
impl PartialEq for Attributes {
    fn eq(&self, other: &Self) -> bool {
        self.iter().eq(other.iter())
    }
}

impl Attributes {
    /// Sets an attribute, in place of any of that name.
    pub fn insert(&mut self, name: impl Into<String>, values: impl Into<Values>) {
        self.0.insert(name.into(), values.into());
    }

    /// Takes an attribute out.
    pub fn remove(&mut self, name: &str) -> Option<Values> {
        self.0.shift_remove(name)
    }

    /// The attribute of that name.
    pub fn get(&self, name: &str) -> Option<&Values> {
        self.0.get(name)
    }

    /// The attribute of that name, where it is text.
    pub fn text(&self, name: &str) -> Option<&str> {
        match self.get(name)? {
            Values::Text(text) => text.first().map(String::as_str),
            _ => None,
        }
    }

    /// Every attribute, in order.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (&str, &Values)> {
        self.0.iter().map(|(key, values)| (key.as_str(), values))
    }
}

impl<K: Into<String>, V: Into<Values>> FromIterator<(K, V)> for Attributes {
    fn from_iter<I: IntoIterator<Item = (K, V)>>(pairs: I) -> Self {
        let mut attributes = Self::default();
        for (name, values) in pairs {
            attributes.insert(name, values);
        }
        attributes
    }
}
