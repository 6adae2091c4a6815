//! One line of a plot.

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Style {
    Line,
    /// A heavier line, for the winner.
    Leading,
    /// A line with a dot at each point.
    Marked,
    /// A wide grey line, for the truth.
    Reference,
    /// Grey dots, for the data.
    Scatter,
}

#[derive(Clone, Debug)]
pub struct Series {
    pub name: String,
    pub style: Style,
    pub points: Vec<(f64, f64)>,
    /// The lower and the upper edge of a band around the line. Both are empty if it has none.
    pub band: [Vec<(f64, f64)>; 2],
}

impl Series {
    pub fn new(
        name: impl Into<String>,
        style: Style,
        points: impl IntoIterator<Item = (f64, f64)>,
    ) -> Self {
        let points = points.into_iter().collect();
        Self { name: name.into(), style, points, band: Default::default() }
    }

    #[must_use]
    pub fn with_band(self, band: [Vec<(f64, f64)>; 2]) -> Self {
        Self { band, ..self }
    }

    /// How far each point is from the one of `truth` at the same index.
    pub fn error_against(&self, truth: &Self) -> Self {
        let pairs = self.points.iter().zip(&truth.points);
        Self::new(
            &self.name,
            self.style,
            pairs.map(|(own, truth)| (own.0, (own.1 - truth.1).abs())),
        )
    }
}
