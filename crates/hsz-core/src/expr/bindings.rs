//! What the caller supplies for the quantities that go by name.

use super::lookup::Lookup;
use super::quantity::Quantity;
use crate::error::Result;
use serde::{Deserialize, Serialize};
use std::fmt::Debug;
use std::sync::Arc;

/// The meanings of the names in the quantities of one scan.
#[derive(Clone, Debug, Default)]
pub struct Bindings {
    /// For [`Quantity::Lookup`].
    pub lookups: Vec<Lookup>,
    /// For [`Quantity::Defined`].
    pub definitions: Vec<Definition>,
    /// For [`Quantity::Called`].
    pub callbacks: Vec<Arc<dyn Callback>>,
}

/// A quantity under a name. However often others use it, it is written and compiled once.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Definition {
    /// The name that quantities know it by.
    pub name: String,
    /// What it stands for.
    pub quantity: Quantity,
}

/// A function that the scan has no kernel for, and so leaves to the caller.
///
/// It must give the same result for the same arguments. As the argument of a measure or a condition
/// it is asked only about points that are selected, and that have passed the earlier conditions. As
/// the operand of a stencil it is asked about their surroundings too.
pub trait Callback: Debug + Send + Sync {
    /// The name that quantities know it by.
    fn name(&self) -> &str;

    /// The quantities that it reads.
    fn inputs(&self) -> &[Quantity];

    /// The axes along which it needs to know where each point lies.
    fn axes(&self) -> &[usize];

    /// Writes its value at each point, or [`Lookup::NULL`].
    fn call(&self, arguments: Arguments, out: &mut [f64]) -> Result<()>;
}

/// What a [`Callback`] is told of some points.
#[derive(Debug)]
pub struct Arguments {
    /// The values of each of its inputs, with NaN for NULL.
    pub inputs: Vec<Vec<f64>>,
    /// For each axis of the grid, the index of each point. It is empty unless the callback needs it.
    pub indices: Vec<Vec<u64>>,
}
