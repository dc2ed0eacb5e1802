//! The states of groups as Arrow arrays, and the accumulator that merges them.

use std::fmt::Debug;
use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, FixedSizeBinaryArray, Float64Array, LargeBinaryArray,
};
use arrow::buffer::{Buffer, OffsetBuffer};
use arrow::compute::nullif;
use datafusion::common::{ScalarValue, internal_datafusion_err};
use datafusion::error::Result;
use datafusion::logical_expr::{Accumulator, EmitTo, GroupsAccumulator};
use hsz_core::Moments;
use hsz_core::unstable::{Distribution, PowerSums};

/// What is known of a group, in a form that merges.
pub(crate) trait State: Clone + Debug + Default + Send + Sync + 'static {
    /// Adds a state that [`array`](Self::array) wrote. `None` for any other bytes.
    fn merge_bytes(&mut self, bytes: &[u8]) -> Option<()>;

    fn array(all: impl Iterator<Item = Self>) -> ArrayRef;

    /// The bytes that it holds beside its own size.
    fn heap_bytes(&self) -> usize {
        0
    }
}

fn array_of_parts<const PARTS: usize>(all: impl Iterator<Item = [f64; PARTS]>) -> ArrayRef {
    let numbers = Buffer::from_vec(all.collect::<Vec<_>>().into_flattened());
    Arc::new(FixedSizeBinaryArray::new(size_of::<[f64; PARTS]>() as i32, numbers, None))
}

fn read_parts<const PARTS: usize>(bytes: &[u8]) -> Option<[f64; PARTS]> {
    Some(bytes.as_chunks().0.first_chunk()?.map(f64::from_le_bytes))
}

impl State for Moments {
    fn merge_bytes(&mut self, bytes: &[u8]) -> Option<()> {
        read_parts(bytes).map(|parts| self.merge(&Self::from_parts(parts)))
    }

    fn array(all: impl Iterator<Item = Self>) -> ArrayRef {
        array_of_parts(all.map(|own| own.to_parts()))
    }
}

impl State for PowerSums {
    fn merge_bytes(&mut self, bytes: &[u8]) -> Option<()> {
        read_parts(bytes).map(|parts| self.merge(&Self::from_parts(parts)))
    }

    fn array(all: impl Iterator<Item = Self>) -> ArrayRef {
        array_of_parts(all.map(|own| own.to_parts()))
    }
}

impl State for Distribution {
    fn merge_bytes(&mut self, bytes: &[u8]) -> Option<()> {
        Self::merge_bytes(self, bytes)
    }

    fn array(all: impl Iterator<Item = Self>) -> ArrayRef {
        let (mut bytes, mut offsets) = (Vec::new(), vec![0]);
        for own in all {
            own.write(&mut bytes);
            offsets.push(bytes.len() as i64);
        }
        Arc::new(LargeBinaryArray::new(OffsetBuffer::new(offsets.into()), bytes.into(), None))
    }

    fn heap_bytes(&self) -> usize {
        self.memory()
    }
}

/// Makes a column of results of some states.
type Finisher<S> = dyn Fn(&mut [S]) -> ArrayRef + Send + Sync;

/// Merges the states of each group, and makes a result of them. As a plain accumulator it has one
/// group.
pub(super) struct Merging<S> {
    groups: Vec<S>,
    heap_bytes: usize,
    /// Adds a number to a state, if the input is numbers and not states.
    push: Option<fn(&mut S, f64)>,
    finish: Box<Finisher<S>>,
}

impl<S> Debug for Merging<S> {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "Merging({} groups)", self.groups.len())
    }
}

impl<S: State> Merging<S> {
    pub(super) fn of_states(finish: impl Fn(&mut [S]) -> ArrayRef + Send + Sync + 'static) -> Self {
        Self { groups: Vec::new(), heap_bytes: 0, push: None, finish: Box::new(finish) }
    }

    /// The same, for an input of `Float64`.
    pub(super) fn of_numbers(self, push: fn(&mut S, f64)) -> Self {
        Self { push: Some(push), ..self }
    }

    /// Adds each row of an array, of numbers or of states, to its group.
    fn add(&mut self, rows: &ArrayRef, groups: impl Iterator<Item = usize>) -> Result<()> {
        if let (Some(push), Some(numbers)) =
            (self.push, rows.as_any().downcast_ref::<Float64Array>())
        {
            for (number, group) in numbers.iter().zip(groups) {
                number.into_iter().for_each(|number| push(&mut self.groups[group], number));
            }
            return Ok(());
        }
        let merge = |(bytes, group): (Option<&[u8]>, usize)| {
            let (state, Some(bytes)) = (&mut self.groups[group], bytes) else { return Some(()) };
            let before = state.heap_bytes();
            state.merge_bytes(bytes)?;
            self.heap_bytes = (self.heap_bytes + state.heap_bytes()).saturating_sub(before);
            Some(())
        };
        let merged = match rows.as_fixed_size_binary_opt() {
            Some(states) => states.iter().zip(groups).try_for_each(merge),
            None => rows
                .as_binary_opt::<i64>()
                .and_then(|all| all.iter().zip(groups).try_for_each(merge)),
        };
        merged.ok_or_else(|| {
            internal_datafusion_err!("a column of {} holds no states", rows.data_type())
        })
    }

    fn take(&mut self, emit_to: EmitTo) -> Vec<S> {
        let taken = emit_to.take_needed(&mut self.groups);
        self.heap_bytes = self.heap_bytes.saturating_sub(taken.iter().map(S::heap_bytes).sum());
        taken
    }

    fn only_group(&mut self) -> &mut [S] {
        self.groups.resize(1, S::default());
        &mut self.groups
    }
}

/// The rows of an array, with NULL in those that a filter drops.
fn filtered(rows: &ArrayRef, filter: Option<&BooleanArray>) -> Result<ArrayRef> {
    let Some(filter) = filter else { return Ok(Arc::clone(rows)) };
    let kept =
        filter.nulls().map_or_else(|| filter.values().clone(), |n| n.inner() & filter.values());
    Ok(nullif(rows, &BooleanArray::from(!&kept))?)
}

impl<S: State> Accumulator for Merging<S> {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        self.only_group();
        self.add(&values[0], std::iter::repeat(0))
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        Accumulator::update_batch(self, states)
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        Ok(vec![ScalarValue::try_from_array(&S::array(self.only_group().iter().cloned()), 0)?])
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        self.only_group();
        ScalarValue::try_from_array(&(self.finish)(&mut self.groups), 0)
    }

    fn size(&self) -> usize {
        size_of::<Self>() + GroupsAccumulator::size(self)
    }
}

impl<S: State> GroupsAccumulator for Merging<S> {
    fn update_batch(
        &mut self,
        values: &[ArrayRef],
        group_indices: &[usize],
        filter: Option<&BooleanArray>,
        total_groups: usize,
    ) -> Result<()> {
        GroupsAccumulator::merge_batch(
            self,
            &[filtered(&values[0], filter)?],
            group_indices,
            total_groups,
        )
    }

    fn merge_batch(
        &mut self,
        states: &[ArrayRef],
        group_indices: &[usize],
        total_groups: usize,
    ) -> Result<()> {
        self.groups.resize(total_groups, S::default());
        self.add(&states[0], group_indices.iter().copied())
    }

    fn convert_to_state(
        &self,
        values: &[ArrayRef],
        filter: Option<&BooleanArray>,
    ) -> Result<Vec<ArrayRef>> {
        let rows = filtered(&values[0], filter)?;
        let (Some(push), Some(numbers)) = (self.push, rows.as_any().downcast_ref::<Float64Array>())
        else {
            return Ok(vec![rows]);
        };
        let alone = |number: Option<f64>| {
            let mut state = S::default();
            number.into_iter().for_each(|number| push(&mut state, number));
            state
        };
        Ok(vec![S::array(numbers.iter().map(alone))])
    }

    fn state(&mut self, emit_to: EmitTo) -> Result<Vec<ArrayRef>> {
        Ok(vec![S::array(self.take(emit_to).into_iter())])
    }

    fn evaluate(&mut self, emit_to: EmitTo) -> Result<ArrayRef> {
        let mut groups = self.take(emit_to);
        Ok((self.finish)(&mut groups))
    }

    fn size(&self) -> usize {
        self.groups.capacity() * size_of::<S>() + self.heap_bytes
    }
}
