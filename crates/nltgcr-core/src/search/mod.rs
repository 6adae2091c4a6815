//! Step lengths. A method chooses a direction, and one of these searches moves along it.

pub mod backtrack;
mod bracket;
pub mod line;
pub mod steepest;
pub mod wolfe;
