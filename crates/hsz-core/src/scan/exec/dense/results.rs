//! Reading a slab whose tiles have all come.

use super::slab::{Slab, Table};
use super::table::{SumTable, value_at};
use super::values::Values;
use crate::error::{Result, internal};
use crate::grid::region::Region;
use crate::scan::output::{Column, ColumnValues};
use crate::simd::dispatch::vectorized;
use crate::stats::distribution::Distribution;
use crate::stats::moments::Moments;
use crate::stats::power_sums::PowerSums;
use std::ops::Range;

/// A point of one of a slab's files.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Place {
    /// The position of its scan among those that the slab was opened with.
    pub scan: usize,
    /// Its flat offset in that scan's grid.
    pub point: u64,
}

/// A few thousand groups of a slab. They form a box of classes, with the last axis fastest.
///
/// A method that takes an `aggregate` takes its position among those of the scan.
#[derive(Debug)]
pub struct GroupBatch<'a> {
    /// The classes along each axis.
    pub classes: Region,
    rows: &'a [f64],
    has_empty_groups: bool,
    groups: Range<usize>,
    tables: &'a mut [Table],
}

impl Slab {
    /// The next of its groups, unless all have been given out.
    pub fn next_batch(&mut self) -> Option<GroupBatch<'_>> {
        let all =
            Region::from_ranges(self.classes.iter().map(|own| own.start.into()..own.end.into()));
        if self.classes.is_empty() || self.given >= all.points() {
            return None;
        }
        for table in &mut self.tables {
            if let Table::Sums(terms, sums) = table {
                sums.settle(*terms);
            }
        }
        let classes = all.leading_box(self.given, self.batch_groups);
        let groups = self.given as usize..(self.given + classes.points()) as usize;
        self.given = groups.end as u64;
        let (rows, has_empty_groups) = match &self.class_sizes {
            None => {
                let rows = &self.rows.count[groups.clone()];
                (rows, has_zero(rows))
            }
            Some(sizes) => {
                let within = |(axis, sizes): (usize, &Vec<f64>)| {
                    let first = (classes.start()[axis] - all.start()[axis]) as usize;
                    sizes[first..][..classes.shape()[axis] as usize].to_vec()
                };
                let sizes: Vec<_> = sizes.iter().enumerate().map(within).collect();
                let has_empty_groups = sizes.iter().any(|sizes| sizes.contains(&0.0));
                (self.batch_sizes.products_of(sizes), has_empty_groups)
            }
        };
        Some(GroupBatch { classes, rows, has_empty_groups, groups, tables: &mut self.tables })
    }
}

impl GroupBatch<'_> {
    /// The number of points in each group that meet the scan's conditions. A group that has none
    /// does not exist for the query.
    pub fn rows(&self) -> &[f64] {
        self.rows
    }

    /// A bit for each group that exists, as in a [`Column`]; `None` where all do.
    pub fn existing(&self) -> Option<Vec<u8>> {
        self.has_empty_groups.then(|| nonzero_bits(self.rows))
    }

    fn sum_table(&self, aggregate: usize) -> Result<&SumTable> {
        match self.tables.get(aggregate) {
            Some(Table::Sums(_, table)) => Ok(table),
            _ => Err(internal!("aggregate {aggregate} is read as sums, and has none")),
        }
    }

    fn values(&mut self, aggregate: usize) -> Result<&mut Values> {
        match self.tables.get_mut(aggregate) {
            Some(Table::Values(values)) => Ok(values),
            _ => Err(internal!("aggregate {aggregate} is read as a distribution, and is none")),
        }
    }

    /// The number of points that took part in an aggregate of sums.
    pub fn counts(&self, aggregate: usize) -> Result<&[f64]> {
        Ok(self.sum_table(aggregate)?.count.get(self.groups.clone()).unwrap_or(self.rows))
    }

    /// A column that is NULL in the groups where no point took part. `finish` makes each value of
    /// the number that `pick` finds, and of the group's count.
    fn column(
        &self,
        aggregate: usize,
        pick: fn(&SumTable) -> &Vec<f64>,
        finish: impl Fn(f64, f64) -> f64 + Copy,
    ) -> Result<Column> {
        let (table, counts) = (self.sum_table(aggregate)?, self.counts(aggregate)?);
        let numbers = pick(table).get(self.groups.clone());
        let numbers =
            numbers.ok_or_else(|| internal!("aggregate {aggregate} lacks a sum that is read"))?;
        let mut values = Vec::with_capacity(numbers.len());
        vectorized!(|_| {
            values
                .extend(numbers.iter().zip(counts).map(|(&number, &count)| finish(number, count)));
        });
        let has_nulls =
            if table.count.is_empty() { self.has_empty_groups } else { has_zero(counts) };
        Ok(Column {
            values: ColumnValues::F64(values),
            validity: has_nulls.then(|| nonzero_bits(counts)),
        })
    }

    /// The sum of each group.
    pub fn sums(&self, aggregate: usize) -> Result<Column> {
        self.column(aggregate, |table| &table.sum, |sum, _| sum)
    }

    /// The mean of each group.
    pub fn means(&self, aggregate: usize) -> Result<Column> {
        self.column(aggregate, |table| &table.sum, |sum, count| sum / count)
    }

    /// The least value of each group.
    pub fn minima(&self, aggregate: usize) -> Result<Column> {
        self.column(aggregate, |table| &table.min, |min, _| min)
    }

    /// The greatest value of each group.
    pub fn maxima(&self, aggregate: usize) -> Result<Column> {
        self.column(aggregate, |table| &table.max, |max, _| max)
    }

    /// The state of each group, for a [`Reduction::Moments`](crate::unstable::Reduction::Moments).
    pub fn moments(&self, aggregate: usize) -> Result<Vec<Moments>> {
        let table = self.sum_table(aggregate)?;
        let of_group = |(at, &count): (usize, &f64)| {
            let [sum, min, max] = [&table.sum, &table.min, &table.max].map(|own| value_at(own, at));
            table.power_sums(at, count).to_moments(sum, min, max)
        };
        Ok(self.groups.clone().zip(self.counts(aggregate)?).map(of_group).collect())
    }

    /// The state of each group, for a shape or a pair.
    pub fn power_sums(&self, aggregate: usize) -> Result<Vec<PowerSums>> {
        let (table, counts) = (self.sum_table(aggregate)?, self.counts(aggregate)?);
        Ok(self
            .groups
            .clone()
            .zip(counts)
            .map(|(at, &count)| table.power_sums(at, count))
            .collect())
    }

    /// The state of each group, for a distribution.
    pub fn distributions(
        &mut self,
        aggregate: usize,
    ) -> Result<impl Iterator<Item = Distribution>> {
        let (groups, values) = (self.groups.clone(), self.values(aggregate)?);
        Ok(groups.map(|group| values.distribution(group)))
    }

    /// The value that this fraction of each group lies below.
    pub fn quantiles(&mut self, aggregate: usize, fraction: f64) -> Result<Vec<Option<f64>>> {
        let (groups, values) = (self.groups.clone(), self.values(aggregate)?);
        Ok(groups.map(|group| values.quantile(group, fraction)).collect())
    }

    /// The first point of each group, where any took part.
    pub fn places(&self, aggregate: usize) -> Result<Vec<Option<Place>>> {
        let Some(Table::Firsts(firsts)) = self.tables.get(aggregate) else {
            return Err(internal!("aggregate {aggregate} is read as places, and has none"));
        };
        let place = |at: usize| Place { scan: firsts.scans[at] as usize, point: firsts.places[at] };
        Ok(self.groups.clone().map(|at| firsts.has_point(at).then(|| place(at))).collect())
    }

    /// The values of the n-th payload at those points, with NaN for NULL.
    pub fn payload(&self, aggregate: usize, payload: usize) -> Result<&[f64]> {
        match self.tables.get(aggregate) {
            Some(Table::Firsts(firsts)) if payload < firsts.payloads.len() => {
                Ok(&firsts.payloads[payload][self.groups.clone()])
            }
            _ => Err(internal!("aggregate {aggregate} has no payload {payload}")),
        }
    }
}

fn has_zero(counts: &[f64]) -> bool {
    vectorized!(|_| {
        let mut found = false;
        for &count in counts {
            found |= count == 0.0;
        }
        found
    })
}

/// A bit for each count that is not zero.
fn nonzero_bits(counts: &[f64]) -> Vec<u8> {
    let byte =
        |counts: &[f64]| counts.iter().rfold(0, |bits, &count| bits << 1 | u8::from(count > 0.0));
    counts.chunks(8).map(byte).collect()
}
