//! The exact solution, by the Cole-Hopf transformation.

use std::f64::consts::PI;

use nalgebra::DMatrix;

/// The factor of u_xx.
pub const VISCOSITY: f64 = 0.01 / PI;
const NODES: usize = 150;

/// The solution from u = -sin(pi x), as a ratio of two integrals taken by Gauss-Hermite quadrature.
#[derive(Debug)]
pub struct Exact {
    /// The nodes, with their weights.
    rule: Vec<(f64, f64)>,
}

impl Default for Exact {
    fn default() -> Self {
        // The nodes are the eigenvalues of the Hermite polynomials' recurrence (Golub and Welsch).
        let recurrence = DMatrix::from_fn(NODES, NODES, |i, j| {
            if i.abs_diff(j) == 1 { coupling(i.max(j)) } else { 0.0 }
        });
        let nodes = recurrence.symmetric_eigenvalues();
        Self { rule: nodes.iter().map(|&node| (node, weight(node))).collect() }
    }
}

fn coupling(degree: usize) -> f64 {
    (degree as f64 / 2.0).sqrt()
}

/// The integrand spans 43 orders of magnitude, so even the least weights need all their digits.
/// The eigenvectors would not give those, and the polynomials' own squares do.
fn weight(node: f64) -> f64 {
    let (mut previous, mut current, mut squares) = (0.0, 1.0, 0.0);
    for degree in 0..NODES {
        squares += current * current;
        (previous, current) =
            (current, (node * current - coupling(degree) * previous) / coupling(degree + 1));
    }
    squares.recip()
}

impl Exact {
    /// u(t, x).
    pub fn at(&self, [t, x]: [f64; 2]) -> f64 {
        let spread = (4.0 * VISCOSITY * t).sqrt();
        let (mut numerator, mut denominator) = (0.0, 0.0);
        for &(node, weight) in &self.rule {
            let (sine, cosine) = (PI * (x - spread * node)).sin_cos();
            let term = weight * (-cosine / (2.0 * PI * VISCOSITY)).exp();
            numerator -= sine * term;
            denominator += term;
        }
        numerator / denominator
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_starts_from_the_sine_and_satisfies_the_equation() {
        let (exact, h) = (Exact::default(), 1e-5);
        assert!((exact.at([0.0, 0.3]) + (0.3 * PI).sin()).abs() < 1e-14);
        for [t, x] in [[0.2, 0.5], [0.6, 0.01], [0.95, -0.004], [1.0, -0.9]] {
            let [before, left, u, right, after] =
                [[t - h, x], [t, x - h], [t, x], [t, x + h], [t + h, x]]
                    .map(|point| exact.at(point));
            let diffusion = VISCOSITY * (left - 2.0 * u + right) / (h * h);
            let residual = (after - before + u * (right - left)) / (2.0 * h) - diffusion;
            assert!(residual.abs() < 1e-3, "{residual} at {t}, {x}");
        }
    }
}
