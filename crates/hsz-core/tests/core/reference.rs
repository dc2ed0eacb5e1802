//! The scalar reference: each operation point by point on plain arrays, with unit spacing.

use crate::fixture::*;
use hsz_core::*;

pub struct Plain {
    pub shape: Vec<u64>,
    pub axes: Vec<String>,
    pub fields: Vec<(String, Vec<f64>)>,
}

impl Plain {
    /// The decoded values of a file.
    pub fn of(file: &File) -> Self {
        let schema = file.schema();
        let fields = schema.fields().iter().enumerate();
        Self {
            shape: schema.grid().shape(),
            axes: schema.grid().axes.iter().map(|axis| axis.name.clone()).collect(),
            fields: fields.map(|(at, field)| (field.name.clone(), decode(file, at))).collect(),
        }
    }

    fn field(&self, name: &str) -> &[f64] {
        &self.fields.iter().find(|(known, _)| known == name).unwrap().1
    }

    fn along(&self, field: &str, axis: &str, rule: fn(f64, f64, f64) -> f64) -> Vec<f64> {
        let (f, axis) = (self.field(field), self.axes.iter().position(|a| a == axis).unwrap());
        let stride = self.shape[axis + 1..].iter().product::<u64>() as usize;
        tabulate(&self.shape, |at, point| {
            let inside = point[axis] > 0 && point[axis] + 1 < self.shape[axis];
            if inside && !f[at].is_nan() {
                rule(f[at - stride], f[at], f[at + stride])
            } else {
                f64::NAN
            }
        })
    }

    fn first(&self, field: &str, axis: &str) -> Vec<f64> {
        self.along(field, axis, |a, _, c| (c - a) / 2.0)
    }

    pub fn spatial(&self) -> Vec<&str> {
        let long = |name: &&str| {
            self.axes.iter().zip(&self.shape).any(|(axis, &len)| axis == name && len > 1)
        };
        ["x", "y", "z"].into_iter().filter(long).collect()
    }

    pub fn evaluate(&self, quantity: &Quantity) -> Vec<f64> {
        let map =
            |values: Vec<f64>, f: fn(f64) -> f64| values.into_iter().map(f).collect::<Vec<_>>();
        let sum = |parts: Vec<Vec<f64>>| {
            tabulate(&self.shape, |at, _| parts.iter().map(|part| part[at]).sum())
        };
        match quantity {
            Quantity::Field(field) => self.field(field).to_vec(),
            Quantity::Derivative { field, axis } => self.first(field, axis),
            Quantity::Gradient { field, component } => self.first(field, component.name()),
            Quantity::Laplacian { field, axes } => {
                let axes = if axes.is_empty() {
                    self.spatial()
                } else {
                    axes.iter().map(String::as_str).collect()
                };
                sum(axes
                    .iter()
                    .map(|axis| self.along(field, axis, |a, b, c| a - 2.0 * b + c))
                    .collect())
            }
            Quantity::Divergence(fields) => {
                sum(fields.iter().zip(["x", "y", "z"]).map(|(f, a)| self.first(f, a)).collect())
            }
            Quantity::Curl { fields, component } => {
                let (plus, minus) = match component {
                    Direction::X => (self.first(&fields[2], "y"), self.first(&fields[1], "z")),
                    Direction::Y => (self.first(&fields[0], "z"), self.first(&fields[2], "x")),
                    Direction::Z => (self.first(&fields[1], "x"), self.first(&fields[0], "y")),
                };
                sum(vec![plus, map(minus, |v| -v)])
            }
            Quantity::Magnitude(parts) => map(
                sum(parts.iter().map(|p| map(self.evaluate(p), |v| v * v)).collect()),
                f64::sqrt,
            ),
            Quantity::Abs(inner) => map(self.evaluate(inner), f64::abs),
            Quantity::Square(inner) => map(self.evaluate(inner), |v| v * v),
            other => panic!("no reference for {other}"),
        }
    }
}

/// Checks the parts of `found` that `needs` names against two passes over the values.
#[track_caller]
pub fn assert_moments(found: &Moments, values: &[f64], needs: Needs, what: &dyn std::fmt::Debug) {
    let values: Vec<f64> = values.iter().copied().filter(|value| !value.is_nan()).collect();
    assert_eq!(found.count(), values.len() as u64, "{what:?}");
    let Some(&origin) = values.first() else { return assert_eq!(found.sum(), None) };
    let (count, size) = (
        values.len() as f64,
        values.iter().filter(|v| v.is_finite()).fold(0.0, |size, v| v.abs().max(size)),
    );
    if needs.sum {
        assert_close(found.mean().unwrap(), values.iter().sum::<f64>() / count, 1e-11 * size, what);
    }
    if needs.variance {
        let mean = values.iter().map(|v| v - origin).sum::<f64>() / count;
        let variance = values.iter().map(|v| (v - origin - mean).powi(2)).sum::<f64>() / count;
        assert_close(
            found.population_variance().unwrap(),
            variance,
            1e-9 * variance + (1e-13 * size).powi(2),
            what,
        );
    }
    if needs.extremes {
        assert_close(
            found.min().unwrap(),
            values.iter().copied().fold(f64::INFINITY, f64::min),
            1e-14 * size,
            what,
        );
        assert_close(
            found.max().unwrap(),
            values.iter().copied().fold(f64::NEG_INFINITY, f64::max),
            1e-14 * size,
            what,
        );
    }
}

/// The classes of a point under runs along each axis; `None` where it is not selected.
pub fn classes(runs: &[Vec<Run>], point: &[u64]) -> Option<Vec<u32>> {
    let class = |(runs, index): (&Vec<Run>, &u64)| {
        runs.iter().find(|run| run.range.contains(index)).map(|run| run.class)
    };
    runs.iter().zip(point).map(class).collect()
}

pub fn selection(runs: &[Vec<Run>]) -> Selection {
    runs.iter()
        .enumerate()
        .fold(Selection::all(), |all, (axis, runs)| all.with_runs(axis, runs.clone()))
}

/// Checks an aggregate scan's groups against the points that fall in each.
#[track_caller]
pub fn assert_groups(
    found: &Groups,
    plain: &Plain,
    regions: &[Vec<Vec<Run>>],
    conditions: &[Condition],
    measures: &[Measure],
    what: &dyn std::fmt::Debug,
) {
    let mut kept = vec![true; plain.fields[0].1.len()];
    for Condition { quantity, test } in conditions {
        for (kept, value) in kept.iter_mut().zip(plain.evaluate(quantity)) {
            *kept &= if let Test::Within { low, high } = *test {
                low <= value && value <= high
            } else {
                value.is_nan()
            };
        }
    }
    let mut members = std::collections::BTreeMap::<_, Vec<usize>>::new();
    for at in (0..kept.len()).filter(|&at| kept[at]) {
        let point = point(&plain.shape, at);
        for (region, runs) in (0u32..).zip(regions) {
            classes(runs, &point)
                .into_iter()
                .for_each(|classes| members.entry((region, classes)).or_default().push(at));
        }
    }
    assert!(found.keys().eq(members.keys()), "{what:?}");
    for (at, measure) in measures.iter().enumerate() {
        let values = plain.evaluate(&measure.quantity);
        for (key, members) in &members {
            assert_eq!(found[key].0, members.len() as u64, "{what:?}");
            let values: Vec<f64> = members.iter().map(|&member| values[member]).collect();
            assert_moments(&found[key].1[at], &values, measure.needs, &(key, measure, what));
        }
    }
}
