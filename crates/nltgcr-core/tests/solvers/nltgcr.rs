//! nlTGCR against the paper's algebra.

use nalgebra::{DMatrix, DVector};
use nltgcr_core::*;
use proptest::prelude::*;

use crate::support::*;

/// Algorithm 2 with nothing added.
fn undamped(window: usize) -> NlTgcrFullConfig {
    NlTgcrFullConfig::paper()
        .with_window(window)
        .with_update(Update::Nonlinear)
        .with_backtrack(false)
        .with_growth(1e12)
}

/// The point after this many iterations from zero.
fn after<P: Problem<Vec<f64>, Error: std::fmt::Debug>>(
    method: impl Into<Method>,
    problem: &mut P,
    size: usize,
    iterations: usize,
) -> Vec<f64> {
    use std::ops::ControlFlow::{Break, Continue};
    let mut solver = Solver::new(method, Goal::Solve, vec![0.0; size], Stop::at(0.0)).unwrap();
    solver
        .run(
            problem,
            |_, report| if report.iterations < iterations { Continue(()) } else { Break(()) },
        )
        .unwrap();
    solver.into_x()
}

/// Algorithm 2 as printed, on dense matrices, checking Proposition 4.3 at each iteration.
fn reference(
    f: impl Fn(&[f64]) -> DVector<f64>,
    jacobian: impl Fn(&[f64]) -> DMatrix<f64>,
    size: usize,
    window: usize,
    one_entry: bool,
) -> DVector<f64> {
    let (mut x, mut pairs) = (DVector::zeros(size), Vec::<(DVector<f64>, DVector<f64>)>::new());
    let mut previous: Option<(DVector<f64>, DVector<f64>)> = None;
    for _ in 0..6 {
        let r = -f(x.as_slice());
        let (mut p, mut v) = (r.clone(), jacobian(x.as_slice()) * &r);
        for (old_p, old_v) in &pairs {
            let beta = v.dot(old_v);
            (p, v) = (p - beta * old_p, v - beta * old_v);
        }
        pairs.push((&p / v.norm(), v.normalize()));
        pairs.drain(..pairs.len().saturating_sub(window));
        let (directions, images): (Vec<_>, Vec<_>) = pairs.iter().cloned().unzip();
        let (directions, images, last) =
            (DMatrix::from_columns(&directions), DMatrix::from_columns(&images), pairs.len() - 1);
        let mut y = images.tr_mul(&r);
        let linear = &r - &images * &y;
        assert!(images.tr_mul(&linear).norm() < 1e-10, "property 1");
        if let Some((old_r, old_linear)) = previous.replace((r.clone(), linear)) {
            let along = images.column(last).dot(&old_linear);
            assert!((along - images.column(last).dot(&old_r)).abs() < 1e-10, "property 3");
            let mut predicted = -images.tr_mul(&(old_linear - &r));
            predicted[last] += along;
            assert!((predicted - &y).norm() < 1e-10, "property 4");
        }
        if one_entry {
            y.rows_mut(0, last).fill(0.0);
        }
        x += directions * y;
    }
    x
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn it_follows_the_printed_algorithm_and_its_proposition(seed: u64, window in 1usize..6, one_entry: bool) {
        let mut random = Random::new(seed);
        let (a, b) = (random.general(12), random.vector(12));
        let f = |x: &[f64]| &a * column(x) + column(x).map(|x| x.powi(3)) - 3.0 * column(&b);
        let jacobian = |x: &[f64]| &a + DMatrix::from_diagonal(&column(x).map(|x| 3.0 * x * x));
        let expected = reference(f, jacobian, 12, window, one_entry);
        let frechet = || Function::equations(|x: &[f64], out| out.copy_from_slice(f(x).as_slice()));
        let exact = frechet().with_product(|x, p, out| multiply(&jacobian(x))(p, out));
        for (mut problem, tolerance) in [(exact, 1e-11), (frechet(), 1e-5)] {
            let x = after(undamped(window).with_one_entry(one_entry), &mut problem, 12, 6);
            prop_assert!(distance(&x, expected.as_slice()) < tolerance);
        }
    }

    #[test]
    fn on_a_linear_problem_every_update_follows_tgcr(seed: u64, window in 1usize..6, iterations in 1usize..9) {
        let mut random = Random::new(seed);
        let (a, b) = (random.general(15), random.vector(15));
        let expected = after(TgcrConfig::new().with_window(window), &mut LinearSystem::new(&b, multiply(&a)), 15, iterations);
        for update in [Update::Nonlinear, Update::Linearized, Update::Adaptive] {
            let mut problem = Function::equations(|x: &[f64], f| f.copy_from_slice((&a * column(x) - column(&b)).as_slice()));
            let x = after(undamped(window).with_update(update), &mut problem, 15, iterations);
            prop_assert!(distance(&x, &expected) < 1e-6, "{update:?}");
        }
    }

    #[test]
    fn on_a_symmetric_problem_one_pair_follows_the_full_window(seed: u64) {
        let mut random = Random::new(seed);
        let (symmetric, general, b) = (random.positive_definite(15), random.general(15), random.vector(15));
        let gap = |a: &DMatrix<f64>| {
            let [short, long] = [1, 15].map(|window| after(undamped(window), &mut LinearSystem::new(&b, multiply(a)), 15, 8));
            distance(&short, &long)
        };
        prop_assert!(gap(&symmetric) < 1e-11 && gap(&general) > 1e-6);
    }
}

#[test]
fn the_exact_inverse_as_preconditioner_solves_in_one_iteration() {
    let a = Random::new(3).general(20);
    let (inverse, b) = (a.clone().try_inverse().unwrap(), vec![1.0; 20]);
    let updates = [Update::Nonlinear, Update::Linearized]
        .map(|update| NlTgcrFullConfig::new().with_update(update).into());
    for method in
        [Method::from(TgcrConfig::new()), CgConfig::new().into()].into_iter().chain(updates)
    {
        let mut system =
            LinearSystem::new(&b, multiply(&a)).with_preconditioner(multiply(&inverse));
        let report = solve(method, &mut system, &mut vec![0.0; 20], Stop::at(1e-10)).unwrap();
        assert!(report.converged() && report.iterations == 1, "{method:?} {report:?}");
    }
}

#[test]
fn solving_finds_the_saddle_that_minimising_avoids() {
    let mut problem = objective::<f64>(|x| (x[0].cos(), vec![-x[0].sin()]));
    let (mut root, mut minimum) = (vec![0.1], vec![0.1]);
    solve(NlTgcrFullConfig::new(), &mut problem, &mut root, Stop::new()).unwrap();
    minimize(NlTgcrFullConfig::new(), &mut problem, &mut minimum, Stop::new()).unwrap();
    assert!(root[0].abs() < 1e-8 && minimum[0].cos() < -0.999_999);
}

#[test]
fn the_first_step_adapts_by_equation_55() {
    // The product claims a fifth of the true curvature, so a step longer than 0.4 goes uphill.
    let mut trials = Vec::new();
    let mut problem = Function::objective(|x: &[f64], gradient| {
        trials.push(x[0]);
        gradient[0] = x[0];
        0.5 * x[0] * x[0]
    })
    .with_product(|_, p, out| out[0] = 0.2 * p[0]);
    minimize(
        NlTgcrFullConfig::paper().with_update(Update::Nonlinear),
        &mut problem,
        &mut vec![1.0],
        Stop::new().with_budget(10),
    )
    .unwrap();
    drop(problem);
    let steps: Vec<f64> = trials[1..7]
        .iter()
        .map(|trial| (1.0 - trial) / 5.0)
        .chain([(1.0 - trials[7] / trials[6]) / 5.0])
        .collect();
    assert!(
        distance(&steps, &[0, 1, 2, 3, 4, 5, 1].map(|power| 0.8f64.powi(power))) < 1e-12,
        "{steps:?}"
    );
}
