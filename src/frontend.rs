//! What the project's own shells need beyond the public API.
//!
//! Not covered by the compatibility promise.

pub use crate::guards::syntax::plan as logical_plan;
pub use crate::interrupt::Interrupt;
pub use crate::provider::factory::is_array_format;
use crate::provider::inspect::Inspection;
pub use crate::schema::marks;

/// The names of the functions that users call.
pub fn function_names() -> Vec<&'static str> {
    crate::functions::names()
}

/// The names of the functions that give tables.
pub fn table_function_names() -> Vec<&'static str> {
    Inspection::ALL.map(Inspection::name).into()
}

/// What to tell someone who gave a gradient or a curl to a function of numbers.
pub fn not_a_vector(function: &str) -> String {
    crate::functions::not_a_vector(function)
}
