//! The types that sources store, and code that is generic over them.

use hsz_core::{FloatType, Values};

use crate::Result;

/// The type of the elements of an array, as its source stores them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Element {
    /// Signed integers of 8 bits.
    I8,
    /// Unsigned integers of 8 bits.
    U8,
    /// Signed integers of 16 bits.
    I16,
    /// Unsigned integers of 16 bits.
    U16,
    /// Signed integers of 32 bits.
    I32,
    /// Unsigned integers of 32 bits.
    U32,
    /// Signed integers of 64 bits.
    I64,
    /// Unsigned integers of 64 bits.
    U64,
    /// Half precision, which is read as [`Values::F32`].
    F16,
    /// Single precision.
    F32,
    /// Double precision.
    F64,
    /// Strings. They can label an axis, but cannot be a field.
    Text,
}

/// Each number type with its name here, its code in NumPy, and its name in NumPy and Zarr.
const NUMBERS: [(Element, &str, &str, &str); 11] = [
    (Element::I8, "i8", "i1", "int8"),
    (Element::U8, "u8", "u1", "uint8"),
    (Element::I16, "i16", "i2", "int16"),
    (Element::U16, "u16", "u2", "uint16"),
    (Element::I32, "i32", "i4", "int32"),
    (Element::U32, "u32", "u4", "uint32"),
    (Element::I64, "i64", "i8", "int64"),
    (Element::U64, "u64", "u8", "uint64"),
    (Element::F16, "f16", "f2", "float16"),
    (Element::F32, "f32", "f4", "float32"),
    (Element::F64, "f64", "f8", "float64"),
];

/// Evaluates `$numbers` with `$T` as the type that holds the element in memory, or `$text`.
macro_rules! by_element {
    ($element:expr, $T:ident => $numbers:expr, Text => $text:expr) => {
        by_element!(@ $element, $T, $numbers, $text,
            I8 i8, U8 u8, I16 i16, U16 u16, I32 i32, U32 u32, I64 i64, U64 u64,
            F16 f32, F32 f32, F64 f64)
    };
    (@ $element:expr, $T:ident, $numbers:expr, $text:expr, $($variant:ident $type:ty),+) => {
        match $element {
            $($crate::Element::$variant => {
                type $T = $type;
                $numbers
            })+
            $crate::Element::Text => $text,
        }
    };
}
pub(crate) use by_element;

impl Element {
    /// Whether these doubles may have lost digits of the integers that they were made from.
    pub(crate) fn may_round(self, doubles: impl IntoIterator<Item = f64>) -> bool {
        const EXACT_INTEGERS: f64 = (1u64 << f64::MANTISSA_DIGITS) as f64;
        matches!(self, Self::I64 | Self::U64)
            && doubles.into_iter().any(|double| double.abs() >= EXACT_INTEGERS)
    }

    /// The number type of a name such as `f32` or `float32`.
    pub(crate) fn named(name: &str) -> Option<Self> {
        NUMBERS.iter().find(|row| row.1 == name || row.3 == name).map(|row| row.0)
    }

    /// The number type of a NumPy code such as `<f4`. Booleans are bytes.
    ///
    /// Not covered by the compatibility promise.
    #[doc(hidden)]
    pub fn from_numpy(code: &str) -> Option<Self> {
        match code.trim_start_matches(['<', '>', '|', '=']) {
            "b1" => Some(Self::U8),
            code => NUMBERS.iter().find(|row| row.2 == code).map(|row| row.0),
        }
    }

    /// The type of these values.
    ///
    /// Not covered by the compatibility promise.
    #[doc(hidden)]
    pub fn of(values: &Values) -> Self {
        match values {
            Values::I8(_) => Self::I8,
            Values::U8(_) => Self::U8,
            Values::I16(_) => Self::I16,
            Values::U16(_) => Self::U16,
            Values::I32(_) => Self::I32,
            Values::U32(_) => Self::U32,
            Values::I64(_) => Self::I64,
            Values::U64(_) => Self::U64,
            Values::F32(_) => Self::F32,
            Values::F64(_) => Self::F64,
            _ => Self::Text,
        }
    }

    /// The name that users write.
    ///
    /// Not covered by the compatibility promise.
    #[doc(hidden)]
    pub fn name(self) -> &'static str {
        NUMBERS.iter().find(|row| row.0 == self).map_or("text", |row| row.1)
    }

    pub(crate) fn zarr_name(self) -> &'static str {
        NUMBERS.iter().find(|row| row.0 == self).map_or("string", |row| row.3)
    }

    /// The bytes of one stored element; for text, of its handle in memory.
    ///
    /// Not covered by the compatibility promise.
    #[doc(hidden)]
    pub fn size(self) -> u64 {
        match self {
            Self::F16 => 2,
            _ => by_element!(self, T => size_of::<T>(), Text => size_of::<String>()) as u64,
        }
    }

    pub(crate) fn is_float(self) -> bool {
        matches!(self, Self::F16 | Self::F32 | Self::F64)
    }

    /// The type of the values that a source gives for this element.
    pub(crate) fn in_memory(self) -> Self {
        if self == Self::F16 { Self::F32 } else { self }
    }

    /// Has `fill` write `count` stored elements straight into their final buffer.
    pub(crate) fn read_bytes<E>(
        self,
        count: usize,
        big_endian: bool,
        spare: Values,
        fill: impl FnOnce(&mut [u8]) -> Result<(), E>,
    ) -> Result<Values, E> {
        if self == Self::F16 {
            let bits = Self::U16.read_bytes(count, big_endian, spare, fill)?;
            return Ok(widen_halves(bits));
        }
        by_element!(self, T => {
            let mut values = resized(T::take(spare), count);
            fill(bytemuck::cast_slice_mut(&mut values))?;
            if big_endian != cfg!(target_endian = "big") {
                values.iter_mut().for_each(|value| *value = value.swapped());
            }
            Ok(T::wrap(values))
        }, Text => Ok(Values::Text(Vec::new())))
    }
}

impl From<FloatType> for Element {
    fn from(float_type: FloatType) -> Self {
        if float_type == FloatType::F32 { Self::F32 } else { Self::F64 }
    }
}

/// Reads [`Values::U16`] as the bits of half-precision floats.
pub(crate) fn widen_halves(bits: Values) -> Values {
    Values::F32(u16::take(bits).into_iter().map(|x| half::f16::from_bits(x).to_f32()).collect())
}

/// A buffer of `len` values of no meaning. A fresh one costs nothing until it is written.
pub(crate) fn resized<T: Number>(mut buffer: Vec<T>, len: usize) -> Vec<T> {
    if buffer.capacity() < len {
        return bytemuck::zeroed_vec(len);
    }
    buffer.resize(len, T::zeroed());
    buffer
}

/// A number from an attribute, without the loss that `f64` has for 64-bit integers.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Scalar {
    Integer(i128),
    Float(f64),
}

impl Scalar {
    /// The numbers of an attribute; `None` for text.
    pub(crate) fn all(values: &Values) -> Option<Vec<Self>> {
        by_element!(Element::of(values),
            T => Some(T::view(values).iter().map(|&value| value.scalar()).collect()),
            Text => None)
    }

    pub(crate) fn float(self) -> f64 {
        f64::cast(self)
    }
}

/// A type that a variant of [`Values`] holds.
pub(crate) trait Number: bytemuck::Pod + PartialOrd + Send + Sync {
    fn wrap(values: Vec<Self>) -> Values;
    /// The vector inside; an empty one where the type is another.
    fn take(values: Values) -> Vec<Self>;
    /// As [`take`](Self::take), by reference.
    fn view(values: &Values) -> &[Self];
    fn swapped(self) -> Self;
    fn widen(self) -> f64;
    fn scalar(self) -> Scalar;
    /// Converts as `as` does.
    fn cast(scalar: Scalar) -> Self;

    /// Converts where no digit is lost.
    fn exactly(scalar: Scalar) -> Option<Self> {
        let cast = Self::cast(scalar);
        let same = match (cast.scalar(), scalar) {
            (Scalar::Integer(a), Scalar::Integer(b)) => a == b,
            (a, b) => a.float() == b.float(),
        };
        same.then_some(cast)
    }
}

macro_rules! numbers {
    ($($type:ident $variant:ident $kind:ident),+) => {$(
        #[allow(clippy::unnecessary_cast, reason = "one body serves every type")]
        impl Number for $type {
            fn wrap(values: Vec<Self>) -> Values {
                Values::$variant(values)
            }

            fn take(values: Values) -> Vec<Self> {
                if let Values::$variant(values) = values { values } else { Vec::new() }
            }

            fn view(values: &Values) -> &[Self] {
                if let Values::$variant(values) = values { values } else { &[] }
            }

            #[inline]
            fn swapped(self) -> Self {
                Self::from_be_bytes(self.to_le_bytes())
            }

            #[inline]
            fn widen(self) -> f64 {
                self as f64
            }

            fn scalar(self) -> Scalar {
                Scalar::$kind(self as _)
            }

            #[inline]
            fn cast(scalar: Scalar) -> Self {
                match scalar {
                    Scalar::Integer(value) => value as Self,
                    Scalar::Float(value) => value as Self,
                }
            }
        }
    )+};
}

numbers!(
    i8 I8 Integer, u8 U8 Integer, i16 I16 Integer, u16 U16 Integer, i32 I32 Integer,
    u32 U32 Integer, i64 I64 Integer, u64 U64 Integer, f32 F32 Float, f64 F64 Float
);

/// Whether two arrays hold the same, whatever their types. NaN equals NaN, and a single-precision
/// number equals any double that rounds to it.
pub(crate) fn same(a: &Values, b: &Values) -> bool {
    if let (Some(a), Some(b)) = (a.to_i64(), b.to_i64()) {
        return a == b;
    }
    let single = [a, b].iter().any(|values| Element::of(values) == Element::F32);
    let equal = |(a, b): (&f64, &f64)| {
        a == b || (single && *a as f32 == *b as f32) || (a.is_nan() && b.is_nan())
    };
    match (a.to_f64(), b.to_f64()) {
        (Some(a), Some(b)) => a.len() == b.len() && a.iter().zip(&b).all(equal),
        _ => a == b,
    }
}
