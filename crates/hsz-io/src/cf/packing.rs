//! From stored numbers to values: the fills, valid ranges and packing of the CF conventions.
//!
//! The rules are those of netCDF4-python, except where it would mask a valid value or keep an
//! evident fill.

use hsz_core::{Attributes, FloatType, Values};

use crate::element::{Number, Scalar, by_element};
use crate::samples::{Samples, with_samples};
use crate::{Array, Element};

/// The attributes that describe stored numbers, and are false of the values.
const STORAGE_ATTRIBUTES: [&str; 8] = [
    "_FillValue",
    "missing_value",
    "valid_range",
    "valid_min",
    "valid_max",
    "scale_factor",
    "add_offset",
    "_Unsigned",
];

/// The attributes that still hold once the values are decoded.
pub(crate) fn without_storage(attributes: &Attributes) -> Attributes {
    let mut kept = attributes.clone();
    for name in STORAGE_ATTRIBUTES {
        kept.remove(name);
    }
    // It counts only together with the bound of its own HSZ file.
    kept.remove(hsz_core::unstable::INHERITED_BOUND_ATTRIBUTE);
    kept
}

/// Whether a stored number means the same under both attributes.
pub(crate) fn store_alike(a: &Attributes, b: &Attributes) -> bool {
    STORAGE_ATTRIBUTES.iter().all(|name| match (a.get(name), b.get(name)) {
        (Some(a), Some(b)) => crate::element::same(a, b),
        (a, b) => a == b,
    })
}

/// How the stored numbers of one array become floats, with NaN for missing.
#[derive(Clone, Debug)]
pub(crate) struct Packing {
    pub(crate) float_type: FloatType,
    /// The stored type, after `_Unsigned`.
    element: Element,
    /// Stored numbers that mean missing.
    fills: Vec<Scalar>,
    /// The least and the greatest valid stored number.
    valid: [Option<Scalar>; 2],
    /// Scale and offset.
    linear: Option<(f64, f64)>,
    /// Values that the user calls missing.
    missing: Vec<f64>,
}

/// Values with their packing undone.
pub(crate) struct Decoded {
    pub samples: Samples,
    /// How many are missing only for lying outside the valid range.
    pub outside: u64,
}

impl Packing {
    /// Reads the attributes of a numeric array. `notes` hears of each that cannot apply.
    pub(crate) fn of(array: &Array, missing: &[f64], notes: &mut Vec<String>) -> Self {
        let attributes = &array.attributes;
        let stored = array.element.in_memory();
        let unsigned = attributes.text("_Unsigned").is_some_and(|t| t.eq_ignore_ascii_case("true"));
        let element = match stored {
            Element::I8 if unsigned => Element::U8,
            Element::I16 if unsigned => Element::U16,
            Element::I32 if unsigned => Element::U32,
            Element::I64 if unsigned => Element::U64,
            other => other,
        };
        let mut ignore = |name: &str, why: &str| {
            let value = attributes.get(name).map(Values::to_string).unwrap_or_default();
            notes.push(format!("{}: {name} = {value} is ignored: {why}", array.subject()));
        };

        let [scale, offset] = ["scale_factor", "add_offset"].map(|name| {
            let values = attributes.get(name)?;
            let number = numbers(values).first().map(|n| n.float()).filter(|n| n.is_finite());
            if number.is_none() {
                ignore(name, "it is not a finite number");
            }
            Some((number?, Element::of(values)))
        });
        let single = match scale.or(offset) {
            Some((_, packed_as)) => packed_as == Element::F32 && element != Element::F64,
            None => element == Element::F32 || element.size() <= 2,
        };
        let linear = (scale.map_or(1.0, |s| s.0), offset.map_or(0.0, |o| o.0));

        // A signed attribute of an `_Unsigned` variable holds the same bits as its data.
        let mut stored_numbers = |name: &str, rounds: bool| {
            let given = attributes.get(name).map(numbers).unwrap_or_default();
            let cast = |number: Scalar| match exactly(element, number) {
                None if rounds && element.is_float() => Some(cast(element, number)),
                None => exactly(stored, number).map(|bits| cast(element, bits)),
                fits => fits,
            };
            let all: Option<Vec<_>> = given.iter().map(|&number| cast(number)).collect();
            if all.is_none() && !given.iter().all(|number| number.float().is_nan()) {
                ignore(name, &format!("the stored type, {}, cannot hold it", element.name()));
            }
            all.unwrap_or_default()
        };
        let mut fills = stored_numbers("_FillValue", true);
        if fills.is_empty() && array.default_fill {
            fills.extend(default_fill(element).filter(|_| element == stored));
        }
        fills.extend(stored_numbers("missing_value", true));
        if element == Element::I64 && attributes.text("units").is_some_and(hsz_core::counts_time) {
            // NumPy's "not a time", which xarray writes without declaring it.
            fills.push(i64::MIN.scalar());
        }
        fills.retain(|fill| !fill.float().is_nan());
        fills.dedup();
        let mut valid = match stored_numbers("valid_range", false)[..] {
            [low, high] => [Some(low), Some(high)],
            _ => {
                ["valid_min", "valid_max"].map(|name| stored_numbers(name, false).first().copied())
            }
        };
        if describes_unpacked(valid, linear, attributes) {
            ignore("valid_range", "actual_range shows that it is in unpacked units");
            valid = [None; 2];
        }

        Self {
            float_type: if single { FloatType::F32 } else { FloatType::F64 },
            element,
            fills,
            valid,
            linear: (linear != (1.0, 0.0)).then_some(linear),
            missing: missing.to_vec(),
        }
    }

    /// The same packing with nothing missing, as the coordinates of an axis need.
    pub(crate) fn unmasked(self) -> Self {
        Self { fills: Vec::new(), ..self.unbounded() }
    }

    /// The same packing without a valid range. Longitudes of 0 to 360 often claim one of ±180.
    pub(crate) fn unbounded(self) -> Self {
        Self { valid: [None; 2], ..self }
    }

    /// Whether its values are the stored integers.
    pub(crate) fn gives_integers(&self) -> bool {
        self.linear.is_none() && !self.element.is_float()
    }

    /// Decodes coordinates, but leaves them in their own type where that changes no value.
    pub(crate) fn decode_coordinates(&self, stored: Values, attributes: &mut Attributes) -> Values {
        let stored = self.retyped(stored);
        attributes.remove("_Unsigned");
        let decoded = Values::from(self.decode(stored.clone()).samples);
        let numbers = |values: &Values| values.to_f64().unwrap_or_default().into_iter();
        let same = |(a, b): (f64, f64)| a == b || (a.is_nan() && b.is_nan());
        if self.linear.is_none() && numbers(&stored).zip(numbers(&decoded)).all(same) {
            return stored;
        }
        *attributes = without_storage(attributes);
        decoded
    }

    /// The values that some stored numbers stand for.
    pub(crate) fn decode(&self, stored: Values) -> Decoded {
        let stored = self.retyped(stored);
        let outside =
            by_element!(self.element, T => self.count_outside(T::view(&stored)), Text => 0);
        let single = self.float_type == FloatType::F32;
        let mut samples = match stored {
            Values::F32(values) if single && self.linear.is_none() => {
                Samples::F32(self.mask(values))
            }
            Values::F64(values) if self.linear.is_none() => Samples::F64(self.mask(values)),
            stored => {
                by_element!(self.element, T => self.unpack(T::view(&stored)), Text => Samples::default())
            }
        };
        for &value in &self.missing {
            match &mut samples {
                Samples::F32(values) => blank(values, |x| x == value as f32),
                Samples::F64(values) => blank(values, |x| x == value),
            }
        }
        Decoded { samples, outside }
    }

    fn retyped(&self, stored: Values) -> Values {
        match (stored, self.element) {
            (Values::I8(values), Element::U8) => Values::U8(bytemuck::cast_vec(values)),
            (Values::I16(values), Element::U16) => Values::U16(bytemuck::cast_vec(values)),
            (Values::I32(values), Element::U32) => Values::U32(bytemuck::cast_vec(values)),
            (Values::I64(values), Element::U64) => Values::U64(bytemuck::cast_vec(values)),
            (stored, _) => stored,
        }
    }

    /// The test for a stored number outside the valid range, if there is a range.
    fn outside<T: Number>(&self) -> Option<impl Fn(T) -> bool> {
        let limit = |end: usize, open: f64| T::cast(self.valid[end].unwrap_or(Scalar::Float(open)));
        let (low, high) = (limit(0, f64::NEG_INFINITY), limit(1, f64::INFINITY));
        self.valid.iter().any(Option::is_some).then_some(move |x: T| (x < low) | (x > high))
    }

    fn count_outside<T: Number>(&self, stored: &[T]) -> u64 {
        let Some(outside) = self.outside() else { return 0 };
        let fills: Vec<T> = self.fills.iter().map(|&fill| T::cast(fill)).collect();
        stored.iter().filter(|x| outside(**x) && !fills.contains(x)).count() as u64
    }

    fn mask<F: Number>(&self, mut values: Vec<F>) -> Vec<F> {
        for fill in self.fills.iter().map(|&fill| F::cast(fill)) {
            blank(&mut values, |x| x == fill);
        }
        if let Some(outside) = self.outside() {
            blank(&mut values, outside);
        }
        values
    }

    fn unpack<T: Number>(&self, stored: &[T]) -> Samples {
        let (scale, offset) = self.linear.unwrap_or((1.0, 0.0));
        let numbers = stored.iter().map(|x| x.widen());
        let mut samples = if self.float_type == FloatType::F64 {
            Samples::F64(numbers.map(|x| x * scale + offset).collect())
        } else if self.element.size() <= 2 || self.element.is_float() {
            // Two roundings, as in NumPy, so that the bound holds against its very values.
            Samples::F32(numbers.map(|x| x as f32 * scale as f32 + offset as f32).collect())
        } else {
            Samples::F32(numbers.map(|x| (x * scale + offset) as f32).collect())
        };
        with_samples!(&mut samples, values => {
            for fill in self.fills.iter().map(|&fill| T::cast(fill)) {
                blank_by(values, stored, |x| x == fill);
            }
            if let Some(outside) = self.outside() {
                blank_by(values, stored, outside);
            }
        });
        samples
    }
}

/// Every value is stored back, so that the loop becomes a vector blend.
fn blank<F: Number>(values: &mut [F], is_missing: impl Fn(F) -> bool) {
    let nan = F::cast(Scalar::Float(f64::NAN));
    values.iter_mut().for_each(|value| *value = if is_missing(*value) { nan } else { *value });
}

fn blank_by<F: Number, T: Copy>(values: &mut [F], stored: &[T], is_missing: impl Fn(T) -> bool) {
    let nan = F::cast(Scalar::Float(f64::NAN));
    for (value, &stored) in values.iter_mut().zip(stored) {
        *value = if is_missing(stored) { nan } else { *value };
    }
}

/// The numbers of an attribute, even where they are written as text.
fn numbers(values: &Values) -> Vec<Scalar> {
    Scalar::all(values).unwrap_or_else(|| {
        let text = values.to_string();
        let words = text.split([' ', ',']).filter(|word| !word.is_empty());
        words.map(|word| Scalar::Float(word.parse().unwrap_or(f64::NAN))).collect()
    })
}

fn exactly(element: Element, number: Scalar) -> Option<Scalar> {
    by_element!(element, T => T::exactly(number).map(T::scalar), Text => None)
}

fn cast(element: Element, number: Scalar) -> Scalar {
    by_element!(element, T => T::cast(number).scalar(), Text => number)
}

/// What NetCDF leaves where nothing was written. Its guide exempts bytes, which use every value.
fn default_fill(element: Element) -> Option<Scalar> {
    Some(match element {
        Element::I16 => (i16::MIN + 1).scalar(),
        Element::U16 => u16::MAX.scalar(),
        Element::I32 => (i32::MIN + 1).scalar(),
        Element::U32 => u32::MAX.scalar(),
        Element::I64 => (i64::MIN + 2).scalar(),
        Element::U64 => (u64::MAX - 1).scalar(),
        Element::F32 | Element::F64 => Scalar::Float(9.969_209_968_386_869e36),
        _ => return None,
    })
}

/// CF puts `valid_range` in stored units, but some reanalyses give it in unpacked ones. There it
/// holds the `actual_range` as it stands, and would cut it if it were unpacked.
fn describes_unpacked(
    valid: [Option<Scalar>; 2],
    (scale, offset): (f64, f64),
    attributes: &Attributes,
) -> bool {
    let is_float = |name: &str| attributes.get(name).is_some_and(|v| Element::of(v).is_float());
    let ([Some(low), Some(high)], Some(actual)) = (valid, attributes.get("actual_range")) else {
        return false;
    };
    let holds = |a: f64, b: f64| numbers(actual).iter().all(|x| (a..=b).contains(&x.float()));
    let (low, high) = (low.float(), high.float());
    is_float("valid_range")
        && holds(low, high)
        && !holds(low * scale + offset, high * scale + offset)
}
