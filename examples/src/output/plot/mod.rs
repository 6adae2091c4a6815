//! Line plots: what they show. `svg` draws them.

mod axis;
mod figure;
mod pen;
mod series;
pub mod svg;

pub use axis::Axis;
pub use figure::Figure;
pub use series::{Series, Style};
