//! The Bratu problem on the unit square, with lambda = 0.5 (He et al., section 5.1).

use nltgcr_core::vector::Scalar;

/// The energy u.Au / 2 - 0.5 h² sum exp(u), with A the unscaled five-point stencil.
#[derive(Clone, Debug)]
pub struct Bratu<T = f64> {
    side: usize,
    boundary: Vec<T>,
}

impl<T: Scalar> Bratu<T> {
    /// The problem with `side` interior points each way.
    pub fn new(side: usize) -> Self {
        Self { side, boundary: vec![T::default(); side] }
    }

    /// Returns the energy and writes its gradient.
    pub fn evaluate(&self, u: &[T], gradient: &mut [T]) -> f64 {
        self.evaluate_rows(u, [&self.boundary, &self.boundary], gradient)
    }

    /// The same for some consecutive rows, given the row before them and the row after.
    pub fn evaluate_rows(&self, u: &[T], [before, after]: [&[T]; 2], gradient: &mut [T]) -> f64 {
        let (side, source) = (self.side, 0.5 / ((self.side + 1) as f64).powi(2));
        let mut energy = 0.0;
        for (index, (row, out)) in u.chunks(side).zip(gradient.chunks_mut(side)).enumerate() {
            let below = if index == 0 { before } else { &u[(index - 1) * side..] };
            let above = u.get((index + 1) * side..(index + 2) * side).unwrap_or(after);
            let (mut left, mut row_energy) = (0.0, 0.0);
            for (column, (out, (below, above))) in
                out.iter_mut().zip(below.iter().zip(above)).enumerate()
            {
                let (center, right) =
                    (row[column].to_f64(), row.get(column + 1).map_or(0.0, |entry| entry.to_f64()));
                let stencil = 4.0 * center - left - right - below.to_f64() - above.to_f64();
                let heat = source * center.exp();
                *out = T::from_f64(stencil - heat);
                row_energy += 0.5 * center * stencil - heat;
                left = center;
            }
            energy += row_energy;
        }
        energy
    }
}
