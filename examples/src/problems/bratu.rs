//! The Bratu problem on the unit square, with lambda = 0.5 (He et al., section 5.1).

/// The energy u.Au / 2 - 0.5 h² sum exp(u), with A the unscaled five-point stencil.
#[derive(Clone, Debug)]
pub struct Bratu {
    side: usize,
    boundary: Vec<f64>,
}

impl Bratu {
    /// The problem with `side` interior points each way.
    pub fn new(side: usize) -> Self {
        Self { side, boundary: vec![0.0; side] }
    }

    /// Returns the energy and writes its gradient.
    pub fn evaluate(&self, u: &[f64], gradient: &mut [f64]) -> f64 {
        self.evaluate_rows(u, [&self.boundary, &self.boundary], gradient)
    }

    /// The same for some consecutive rows, given the row before them and the row after.
    pub fn evaluate_rows(
        &self,
        u: &[f64],
        [before, after]: [&[f64]; 2],
        gradient: &mut [f64],
    ) -> f64 {
        let (side, source) = (self.side, 0.5 / ((self.side + 1) as f64).powi(2));
        let mut energy = 0.0;
        for (index, (row, out)) in u.chunks(side).zip(gradient.chunks_mut(side)).enumerate() {
            let below = if index == 0 { before } else { &u[(index - 1) * side..] };
            let above = u.get((index + 1) * side..(index + 2) * side).unwrap_or(after);
            // The stencil has loops of its own, which vectorise; the exponential does not.
            for (out, (&center, (&below, &above))) in
                out.iter_mut().zip(row.iter().zip(below.iter().zip(above)))
            {
                *out = 4.0 * center - below - above;
            }
            out[1..].iter_mut().zip(row).for_each(|(out, left)| *out -= left);
            out.iter_mut().zip(&row[1..]).for_each(|(out, right)| *out -= right);
            let mut row_energy = 0.0;
            for (out, center) in out.iter_mut().zip(row) {
                let heat = source * center.exp();
                row_energy += 0.5 * center * *out - heat;
                *out -= heat;
            }
            energy += row_energy;
        }
        energy
    }
}
