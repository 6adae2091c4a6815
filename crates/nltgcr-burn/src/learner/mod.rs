//! Lets burn's `Learner` train with an optimizer that needs a closure.

mod closure;
mod files;
mod lock;
mod strategy;

pub use closure::{ClosureLearner, LearnerError};
