//! What a comparison produces, and the files that it goes into.

mod files;
pub(crate) mod folder;
mod html;
pub(crate) mod plot;
pub(crate) mod results;
pub(crate) mod run;
pub(crate) mod table;

pub use folder::write_file;
pub use plot::axis::Axis;
pub use plot::figure::Figure;
pub use plot::heat_map::HeatMap;
pub use plot::series::{Series, Style};
pub use run::{Metrics, Run, Sample};
pub use table::{Table, median, number};
