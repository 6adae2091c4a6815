//! The core's `Fit`, in this framework's types.

pub mod functions;
pub mod on_variables;
