//! The gradient checker fails wrong gradients, and never a right one.

use nltgcr_core::vector::Scalar;
use nltgcr_core::*;

use crate::support::*;

fn check<T: Scalar>(function: impl FnMut(&[f64]) -> (f64, Vec<f64>), x: &[f64]) -> GradientCheck {
    check_gradient(&mut objective(function), &narrow::<T>(x)).unwrap()
}

/// u = sum of a_k sin(k t) is to solve u'' = -1, with u'' taken by differences of this step.
fn residual_by_differences<T: Scalar>(a: &[f64], h: f64) -> (f64, Vec<f64>) {
    let second = |u: &dyn Fn(f64) -> f64, t: f64| {
        let [left, middle, right] = [t - h, t, t + h].map(|t| T::from_f64(u(t)).to_f64());
        (left - 2.0 * middle + right) / (h * h)
    };
    let u = |t: f64| a.iter().zip(1..).map(|(a, k)| a * (f64::from(k) * t).sin()).sum();
    let (mut value, mut gradient) = (0.0, vec![0.0; a.len()]);
    for t in (1..10).map(|index| 0.3 * f64::from(index)) {
        let residual = second(&u, t) + 1.0;
        value += residual * residual;
        for (slope, k) in gradient.iter_mut().zip(1..) {
            *slope += 2.0 * residual * second(&|t| (f64::from(k) * t).sin(), t);
        }
    }
    (value, gradient)
}

fn noise_and_kinks_fail_no_right_gradient<T: Scalar>() {
    for seed in 0..200 {
        let (random, size) = (&mut Random::new(seed), 1 + seed as usize % 7);
        let x: Vec<f64> =
            random.vector(size).iter().map(|x| x * 10f64.powi(seed as i32 % 4 - 2)).collect();
        for h in [1e-1, 1e-2, 1e-3, 1e-4, 1e-5] {
            let found = check::<T>(|a| residual_by_differences::<T>(a, h), &x);
            assert!(found.passed(), "seed {seed}, h = {h}: {found}");
        }
        // Hinges at every distance from x, and one exactly on it.
        let rounded = widen(&narrow::<T>(&x));
        let hinges: Vec<_> = (0..40)
            .map(|index| {
                (
                    random.vector(size),
                    random.vector(1)[0] * 0.5f64.powi(index) * f64::from(index.min(1)),
                )
            })
            .collect();
        let kinked = |at: &[f64]| {
            let (mut value, mut gradient) = (0.0, vec![0.0; size]);
            for ((normal, offset), sign) in hinges.iter().zip([1.0, -1.0].repeat(20)) {
                let side = normal
                    .iter()
                    .zip(at)
                    .zip(&rounded)
                    .map(|((n, at), x)| n * (at - x))
                    .sum::<f64>()
                    + offset;
                value += sign * side.max(0.0);
                gradient
                    .iter_mut()
                    .zip(normal)
                    .for_each(|(slope, n)| *slope += sign * f64::from(side > 0.0) * n);
            }
            (value, gradient)
        };
        let found = check::<T>(kinked, &x);
        assert!(found.passed(), "seed {seed}: {found}");
    }
}

fn the_verdict_says_which_of_three_it_is<T: Scalar>() {
    let right = check::<T>(rosenbrock, &[-1.2, 1.0]);
    assert_eq!(right.to_string(), "the gradient matches the loss");
    let halved = |x: &[f64]| (rosenbrock(x).0, vec![rosenbrock(x).1[0], 0.5 * rosenbrock(x).1[1]]);
    assert!(check::<T>(halved, &[-1.2, 1.0]).to_string().contains("does not match"));
    let drowned = check::<T>(|x| (1e20 + x[0], vec![1.0]), &[1.0]);
    assert!(drowned.passed() && drowned.to_string().starts_with("cannot tell"), "{drowned}");
    // The longest steps leave the logarithm's domain.
    assert!(check::<T>(|x| (x[0].ln() + x[1], vec![x[0].recip(), 1.0]), &[1e-3, 1e3]).passed());
}

in_f32_and_f64!(noise_and_kinks_fail_no_right_gradient, the_verdict_says_which_of_three_it_is);
