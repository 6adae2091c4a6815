//! The linear recurrences against dense algebra.

use std::cell::RefCell;
use std::ops::ControlFlow;

use nalgebra::DMatrix;
use nltgcr_core::*;
use proptest::prelude::*;

use crate::support::*;

fn indefinite(random: &mut Random, size: usize) -> DMatrix<f64> {
    random.symmetric(
        (0..size).map(|index| (1.0 + 0.3 * index as f64) * if index % 2 == 0 { 1.0 } else { -1.0 }),
    )
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn gcr_minimises_the_residual_over_the_krylov_space(seed: u64, steps in 1usize..6) {
        let mut random = Random::new(seed);
        let (a, b) = (random.general(12), random.vector(12));
        let images: Vec<_> = std::iter::successors(Some(&a * column(&b)), |image| Some(&a * image.normalize())).take(steps).collect();
        let basis = DMatrix::from_columns(&images).qr().q();
        let least = (column(&b) - &basis * basis.tr_mul(&column(&b))).norm();
        let stop = Stop::at(0.0).with_budget(steps + 2);
        let report = solve(TgcrConfig::new(), &mut LinearSystem::new(&b, multiply(&a)), &mut vec![0.0; 12], stop).unwrap();
        prop_assert!(report.iterations == steps && (report.residual - least).abs() < 1e-9);
    }

    /// A high threshold makes most steps planar, and so tests each of the three formulas for q.
    #[test]
    fn planar_cg_takes_conjugate_directions_and_ends_in_n(seed: u64, size in 2usize..11, threshold in 0.05..0.6) {
        let mut random = Random::new(seed);
        let (a, b) = (indefinite(&mut random, size), random.vector(size));
        let directions = RefCell::new(Vec::new());
        let mut system = LinearSystem::new(&b, |p: &[f64], out: &mut [f64]| {
            directions.borrow_mut().push(column(p));
            multiply(&a)(p, out);
        });
        let mut solver = Solver::new(PlanarCgConfig::new().with_threshold(threshold), Goal::Solve, vec![0.0; size], Stop::at(1e-7)).unwrap();
        let mut by_step = Vec::new();
        let report = solver.run(&mut system, |_, report| {
            let step = directions.take();
            by_step.extend(report.estimate.map(|_| step));
            ControlFlow::Continue(())
        }).unwrap();
        prop_assert!(report.converged() && report.products <= size, "{report:?}");
        prop_assert!(distance(solver.x(), a.clone().lu().solve(&column(&b)).unwrap().as_slice()) < 1e-6);
        for (index, step) in by_step.iter().enumerate() {
            for (new, old) in step.iter().flat_map(|new| by_step[..index].iter().flatten().map(move |old| (new, old))) {
                prop_assert!(worst_conjugacy(&a, &[old.clone(), new.clone()]) < 1e-6);
            }
        }
        let (direction, curvature) = solver.negative_curvature().unwrap();
        let direction = column(direction);
        prop_assert!(curvature < 0.0 && (direction.dot(&(&a * &direction)) / direction.norm_squared() - curvature).abs() < 1e-9);
    }

    #[test]
    fn every_linear_solver_ends_in_n_on_a_definite_system(seed: u64, size in 1usize..11) {
        let mut random = Random::new(seed);
        let (a, b) = (random.positive_definite(size), random.vector(size));
        for method in linear_solvers() {
            let mut x = random.vector(size);
            let report = solve(method, &mut LinearSystem::new(&b, multiply(&a)), &mut x, Stop::at(1e-9)).unwrap();
            prop_assert!(report.converged() && report.iterations <= size && (&a * column(&x) - column(&b)).norm() < 1e-8);
        }
    }
}

/// Eigenvalues ±[1, condition], spaced geometrically, with b.Ab = 0.
fn balanced(condition: f64, method: impl Into<Method>, budget: usize) -> (Report, f64) {
    let eigenvalue = |index: usize| {
        condition.powf((index / 2) as f64 / 249.0)
            * if index.is_multiple_of(2) { 1.0 } else { -1.0 }
    };
    let eigenvalues: Vec<f64> = (0..500).map(eigenvalue).collect();
    let multiply = |x: &[f64], out: &mut [f64]| {
        (0..500).for_each(|index| out[index] = eigenvalues[index] * x[index])
    };
    let (b, mut x, mut image) = (vec![1.0; 500], vec![0.0; 500], vec![0.0; 500]);
    let report = solve(
        method,
        &mut LinearSystem::new(&b, multiply),
        &mut x,
        Stop::at(1e-10).with_budget(budget),
    )
    .unwrap();
    multiply(&x, &mut image);
    (report, distance(&image, &b) / 500f64.sqrt())
}

#[test]
fn planar_cg_solves_what_breaks_plain_cg() {
    assert_eq!(balanced(100.0, CgConfig::new(), 2000).0.outcome, Some(Outcome::Breakdown));
    let (report, residual) = balanced(100.0, PlanarCgConfig::new(), 2000);
    assert!(report.converged() && residual <= 1e-10, "{report:?}");
}

#[test]
fn planar_cg_never_returns_a_blown_up_iterate() {
    for threshold in [1e-8, 1e-4, 1e-2, 0.5] {
        let (report, residual) =
            balanced(1e4, PlanarCgConfig::new().with_threshold(threshold), 20_000);
        assert!(
            residual <= 1.0 && (report.relative_residual / residual - 1.0).abs() < 1e-3,
            "{report:?}"
        );
    }
}
