//! Units as files spell them, set as a paper would print them.

use super::ticks::superscript;

/// `units` divided `times` times by `per`, with raised exponents. Text that is not a plain product
/// of powers stays as it is.
pub(super) fn quotient(units: &str, per: &str, times: i32) -> String {
    let (Some(mut product), Some(divisor)) = (factors(units), factors(per)) else {
        return match times {
            0 => units.to_owned(),
            1 => format!("{units} per {per}"),
            _ => format!("{units} per {per}{}", superscript(&times.to_string())),
        };
    };
    for (symbol, power) in divisor {
        match product.iter_mut().find(|factor| factor.0 == symbol) {
            Some(factor) => factor.1 -= power * times,
            None => product.push((symbol, -power * times)),
        }
    }
    let written = product.into_iter().filter_map(|(symbol, power)| match power {
        0 => None,
        1 => Some(symbol.to_owned()),
        _ => Some(format!("{symbol}{}", superscript(&power.to_string()))),
    });
    written.collect::<Vec<_>>().join(" ")
}

/// Reads `m s-1`, `m s**-1`, `m s^-1` and `m/s`.
fn factors(units: &str) -> Option<Vec<(&str, i32)>> {
    let (above, below) = units.split_once('/').unwrap_or((units, ""));
    if below.trim().contains(' ') {
        return None;
    }
    let words = above.split_whitespace().map(|word| (word, 1));
    let words = words.chain(below.split_whitespace().map(|word| (word, -1)));
    let factors = words.map(|(word, sign)| {
        let end = word.find(|c: char| !c.is_alphabetic() && c != '_').unwrap_or(word.len());
        let (symbol, power) = word.split_at(end);
        let power = power.trim_start_matches(['*', '^']);
        let power: i8 = if power.is_empty() { 1 } else { power.parse().ok()? };
        let symbol =
            if matches!(symbol, "degC" | "degree_C" | "degrees_C") { "°C" } else { symbol };
        (!symbol.is_empty()).then_some((symbol, sign * i32::from(power)))
    });
    factors.collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn powers_are_raised_and_cancelled() {
        assert_eq!(quotient("m s**-1", "", 0), "m s⁻¹");
        assert_eq!(quotient("m/s", "m", 1), "s⁻¹");
        assert_eq!(quotient("K", "m", 2), "K m⁻²");
        assert_eq!(quotient("kg/(m2 s)", "", 0), "kg/(m2 s)");
        assert_eq!(quotient("%", "km", 1), "% per km");
    }
}
