//! The biconjugate gradient method, which Shariff compares with.

use nalgebra::{DMatrix, DVector};

/// Solves from zero, and returns x with the iterations taken. Each takes two products.
pub fn solve(
    a: &DMatrix<f64>,
    b: &DVector<f64>,
    tolerance: f64,
    most_iterations: usize,
) -> (DVector<f64>, usize) {
    let mut x = DVector::zeros(b.len());
    let [mut residual, mut shadow, mut direction, mut shadow_direction] =
        [(); 4].map(|()| b.clone());
    let mut weight = shadow.dot(&residual);
    for iteration in 0..most_iterations {
        let image = a * &direction;
        let step = weight / shadow_direction.dot(&image);
        if residual.norm() <= tolerance * b.norm() || !step.is_finite() {
            return (x, iteration);
        }
        x += step * &direction;
        residual -= step * image;
        shadow -= step * a.tr_mul(&shadow_direction);
        let previous = std::mem::replace(&mut weight, shadow.dot(&residual));
        direction = &residual + weight / previous * direction;
        shadow_direction = &shadow + weight / previous * shadow_direction;
    }
    (x, most_iterations)
}
