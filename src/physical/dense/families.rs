//! Numbering the groups of a query across all files of a scan.
//!
//! The files that agree on every key without an axis, such as a partition column, form a family.
//! Within a family, two indices of an axis have the same class if they agree on all its keys,
//! whichever files they are in.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, UInt32Array};
use arrow::compute::{concat, take};
use datafusion::common::internal_datafusion_err;
use datafusion::common::utils::normalize_float_zero;
use datafusion::error::Result;

use crate::physical::finals::{FinalKey, ShippedBatch};
use crate::physical::indices::axis_expr::{AxisExpr, File};
use crate::physical::indices::classes::Classes;
use crate::physical::spec::{FileSpec, Span};

/// The files of a scan, with the classes of their families.
pub(crate) struct Families {
    /// The positions of the files of each family.
    pub members: Vec<Vec<usize>>,
    /// For each file, its spans along each axis.
    pub spans: Vec<Vec<Vec<Span>>>,
    pub keys: Vec<FinalKey>,
}

impl Families {
    /// `files` is not empty, and has its footers.
    pub(crate) fn of(files: &[FileSpec], keys: &[AxisExpr]) -> Result<Self> {
        let mut of_files = Numbering::new(keys, None);
        let (mut members, mut found) = (Vec::<Vec<usize>>::new(), vec![Vec::new(); keys.len()]);
        for (at, file) in files.iter().enumerate() {
            let family = of_files.spans(file, &[Span { range: 0..1, class: 0 }])?[0].class as usize;
            members.resize(members.len().max(family + 1), Vec::new());
            members[family].push(at);
        }
        let mut starts = vec![Vec::new(); keys.len()];
        for (key, values) in of_files.into_values() {
            (found[key], starts[key]) = (values, (0..members.len()).collect());
        }

        let mut spans = vec![Vec::new(); files.len()];
        let mut lens = vec![0; keys.len()];
        for family in &members {
            for axis in 0..files[family[0]].spans.len() {
                let mut along = Numbering::new(keys, Some(axis));
                for &at in family {
                    spans[at].push(along.spans(&files[at], &files[at].spans[axis])?);
                }
                for (key, values) in along.into_values() {
                    starts[key].push(lens[key]);
                    lens[key] += values.iter().map(|piece| piece.len()).sum::<usize>();
                    found[key].extend(values);
                }
            }
        }
        let key = |((key, pieces), starts): ((&AxisExpr, Vec<ArrayRef>), Vec<usize>)| {
            let values = concat(&pieces.iter().map(Arc::as_ref).collect::<Vec<_>>())?;
            let values =
                ShippedBatch(RecordBatch::try_from_iter([("key", normalize_float_zero(&values))])?);
            Ok(FinalKey { axis: key.axis, values, starts })
        };
        let keys = keys.iter().zip(found).zip(starts).map(key).collect::<Result<_>>()?;
        Ok(Self { members, spans, keys })
    }
}

/// The classes of one axis, or of whole files, as one file after another is seen.
struct Numbering<'a> {
    keys: Vec<NumberedKey<'a>>,
    classes: Classes,
    /// The last file's. Most axes are the same in all files, and then need no second look.
    latest: Option<Numbered>,
}

struct NumberedKey<'a> {
    /// Its position among all keys of the query.
    position: usize,
    expr: &'a AxisExpr,
    /// Its value for each class so far, in pieces.
    values: Vec<ArrayRef>,
}

struct Numbered {
    indices: Vec<u64>,
    values: Vec<ArrayRef>,
    spans: Vec<Span>,
}

impl<'a> Numbering<'a> {
    fn new(keys: &'a [AxisExpr], axis: Option<usize>) -> Self {
        let own = keys.iter().enumerate().filter(|(_, key)| key.axis == axis);
        let keys = own.map(|(position, expr)| NumberedKey { position, expr, values: Vec::new() });
        Self { keys: keys.collect(), classes: Classes::default(), latest: None }
    }

    /// The indices of some spans, cut into classes anew.
    fn spans(&mut self, file: &FileSpec, selected: &[Span]) -> Result<Vec<Span>> {
        if self.keys.is_empty() {
            return Ok(selected.iter().map(|span| Span { class: 0, ..span.clone() }).collect());
        }
        let prepared = file
            .prepared
            .as_ref()
            .ok_or_else(|| internal_datafusion_err!("keys without a footer"))?;
        let view = File { label: &file.label, footer: &prepared.footer };
        let indices: Vec<u64> = selected.iter().flat_map(|span| span.range.clone()).collect();
        let values = self.keys.iter().map(|key| key.expr.evaluate(view, &indices));
        let values = values.collect::<Result<Vec<_>>>()?;
        if let Some(latest) =
            self.latest.as_ref().filter(|own| own.indices == indices && own.values == values)
        {
            return Ok(latest.spans.clone());
        }
        let mut spans = Vec::new();
        let new = UInt32Array::from(self.classes.assign(&values, &indices, &mut spans)?);
        for (key, values) in self.keys.iter_mut().zip(&values) {
            key.values.push(take(values, &new, None)?);
        }
        self.latest = Some(Numbered { indices, values, spans: spans.clone() });
        Ok(spans)
    }

    /// The position of each of its keys, with that key's values.
    fn into_values(self) -> impl Iterator<Item = (usize, Vec<ArrayRef>)> {
        self.keys.into_iter().map(|key| (key.position, key.values))
    }
}
