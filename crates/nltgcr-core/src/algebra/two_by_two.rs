//! Symmetric 2 x 2 matrices, in closed form.

/// A symmetric 2 x 2 matrix, by its eigenvalues in ascending order and its lowest eigenvector.
pub struct TwoByTwo {
    pub values: [f64; 2],
    pub lowest: [f64; 2],
}

impl TwoByTwo {
    pub fn new(first: f64, coupling: f64, second: f64) -> Self {
        let (mean, half_gap) = (0.5 * (first + second), 0.5 * (first - second));
        let radius = half_gap.hypot(coupling);
        let (sine, cosine) = (0.5 * coupling.atan2(half_gap)).sin_cos();
        Self { values: [mean - radius, mean + radius], lowest: [-sine, cosine] }
    }

    /// Solves with each eigenvalue passed through `map`.
    pub fn solve(&self, [x, y]: [f64; 2], map: fn(f64) -> f64) -> [f64; 2] {
        let [a, c] = self.lowest;
        let (low, high) =
            ((a * x + c * y) / map(self.values[0]), (c * x - a * y) / map(self.values[1]));
        [a * low + c * high, c * low - a * high]
    }
}
