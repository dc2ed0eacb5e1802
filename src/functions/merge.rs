//! The aggregates that finish a pushed-down statistic, from the moments that the scan yields.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, FixedSizeBinaryArray, Float64Array, Int64Array,
};
use arrow::buffer::Buffer;
use arrow::compute::nullif;
use arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::ScalarValue;
use datafusion::error::Result;
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::format_state_name;
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, EmitTo, Expr, GroupsAccumulator, Signature,
    Volatility,
};
use hsz_core::Moments;

use super::Statistic;
use crate::schema::value_type::{MOMENTS_BYTES, ValueType};

pub(super) fn function(statistic: Statistic) -> AggregateUDF {
    let name = format!("hsz_merge_{}", statistic.functions().0.name());
    let signature = Signature::exact(vec![ValueType::Moments.into()], Volatility::Immutable);
    Merge { name, statistic, signature }.into()
}

/// A statistic of a column of moments: an Int64 count, or else a Float64.
pub(crate) fn merge(statistic: Statistic, moments: Expr) -> Expr {
    function(statistic).call(vec![moments])
}

pub(crate) fn moments_array(all: &[Moments]) -> FixedSizeBinaryArray {
    let mut bytes = Vec::with_capacity(all.len() * MOMENTS_BYTES);
    for moments in all {
        bytes.extend_from_slice(moments.to_parts().map(f64::to_le_bytes).as_flattened());
    }
    FixedSizeBinaryArray::new(MOMENTS_BYTES as i32, Buffer::from_vec(bytes), None)
}

fn read_moments(bytes: &[u8]) -> Moments {
    let (parts, _) = bytes.as_chunks();
    Moments::from_parts(std::array::from_fn(|at| f64::from_le_bytes(parts[at])))
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Merge {
    name: String,
    statistic: Statistic,
    signature: Signature,
}

impl AggregateUDFImpl for Merge {
    fn name(&self) -> &str {
        &self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(if self.is_nullable() { DataType::Float64 } else { DataType::Int64 })
    }

    fn is_nullable(&self) -> bool {
        self.statistic != Statistic::Count
    }

    fn default_value(&self, data_type: &DataType) -> Result<ScalarValue> {
        if self.is_nullable() { data_type.try_into() } else { ScalarValue::new_zero(data_type) }
    }

    fn state_fields(&self, args: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        let name = format_state_name(args.name, "moments");
        Ok(vec![Arc::new(Field::new(name, ValueType::Moments.into(), true))])
    }

    fn accumulator(&self, _: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        Ok(Box::new(Merging { statistic: self.statistic, groups: vec![Moments::default()] }))
    }

    fn groups_accumulator_supported(&self, _: AccumulatorArgs) -> bool {
        true
    }

    fn create_groups_accumulator(&self, _: AccumulatorArgs) -> Result<Box<dyn GroupsAccumulator>> {
        Ok(Box::new(Merging { statistic: self.statistic, groups: Vec::new() }))
    }
}

/// The input and the state are both moments. As a plain accumulator it has one group.
#[derive(Debug)]
struct Merging {
    statistic: Statistic,
    groups: Vec<Moments>,
}

impl Merging {
    fn results(&self, groups: &[Moments]) -> ArrayRef {
        match self.statistic {
            Statistic::Count => {
                Arc::new(Int64Array::from_iter_values(groups.iter().map(|m| m.count() as i64)))
            }
            other => Arc::new(groups.iter().map(|m| other.value(m)).collect::<Float64Array>()),
        }
    }
}

impl Accumulator for Merging {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        let all = values[0].as_fixed_size_binary().iter().flatten();
        all.for_each(|bytes| self.groups[0].merge(&read_moments(bytes)));
        Ok(())
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        Accumulator::update_batch(self, states)
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        Ok(vec![ScalarValue::try_from_array(&moments_array(&self.groups), 0)?])
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        ScalarValue::try_from_array(&self.results(&self.groups), 0)
    }

    fn size(&self) -> usize {
        size_of::<Self>() + GroupsAccumulator::size(self)
    }
}

impl GroupsAccumulator for Merging {
    fn update_batch(
        &mut self,
        values: &[ArrayRef],
        group_indices: &[usize],
        filter: Option<&BooleanArray>,
        total_groups: usize,
    ) -> Result<()> {
        let states = self.convert_to_state(values, filter)?;
        GroupsAccumulator::merge_batch(self, &states, group_indices, total_groups)
    }

    fn merge_batch(
        &mut self,
        states: &[ArrayRef],
        group_indices: &[usize],
        total_groups: usize,
    ) -> Result<()> {
        self.groups.resize(total_groups, Moments::default());
        for (bytes, &group) in states[0].as_fixed_size_binary().iter().zip(group_indices) {
            if let Some(bytes) = bytes {
                self.groups[group].merge(&read_moments(bytes));
            }
        }
        Ok(())
    }

    fn convert_to_state(
        &self,
        values: &[ArrayRef],
        filter: Option<&BooleanArray>,
    ) -> Result<Vec<ArrayRef>> {
        let Some(filter) = filter else { return Ok(values.to_vec()) };
        let kept =
            filter.nulls().map_or_else(|| filter.values().clone(), |n| n.inner() & filter.values());
        Ok(vec![nullif(&values[0], &BooleanArray::from(!&kept))?])
    }

    fn state(&mut self, emit_to: EmitTo) -> Result<Vec<ArrayRef>> {
        Ok(vec![Arc::new(moments_array(&emit_to.take_needed(&mut self.groups)))])
    }

    fn evaluate(&mut self, emit_to: EmitTo) -> Result<ArrayRef> {
        let groups = emit_to.take_needed(&mut self.groups);
        Ok(self.results(&groups))
    }

    fn size(&self) -> usize {
        self.groups.capacity() * size_of::<Moments>()
    }
}
