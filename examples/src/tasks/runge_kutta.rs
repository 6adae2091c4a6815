//! The integrator that the Neural ODEs are differentiated through.

use std::ops::{Add, Mul};

/// The classical Runge-Kutta method, for either framework's tensors. `share` makes another
/// handle to a tensor. The result has `points` states, the first of which is `start`.
pub fn integrate<T>(
    start: T,
    (points, step): (usize, f64),
    slope: impl Fn(T) -> T,
    share: fn(&T) -> T,
) -> Vec<T>
where
    T: Add<Output = T> + Mul<f64, Output = T>,
{
    let advance = |z: &T| {
        let ahead = |k: &T, fraction: f64| slope(share(z) + share(k) * (fraction * step));
        let k1 = slope(share(z));
        let k2 = ahead(&k1, 0.5);
        let k3 = ahead(&k2, 0.5);
        let k4 = ahead(&k3, 1.0);
        share(z) + (k1 + (k2 + k3) * 2.0 + k4) * (step / 6.0)
    };
    let mut states = vec![start];
    while states.len() < points {
        states.push(advance(&states[states.len() - 1]));
    }
    states
}
