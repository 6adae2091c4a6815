//! What users supply, and how a method reaches it: counted evaluations and Jacobian products.

pub mod algorithm;
pub mod context;
mod difference;
pub mod evaluator;
pub mod flow;
pub mod function;
pub mod gradient_check;
pub mod linear;
mod products;
pub mod progress;
pub mod reading;
pub mod slots;
pub mod terms;
pub mod traits;
mod warm_start;
