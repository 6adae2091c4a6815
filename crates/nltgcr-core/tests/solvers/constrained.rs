//! Shariff's theorems, against dense algebra.

use std::cell::RefCell;

use nalgebra::DMatrix;
use nltgcr_core::*;
use proptest::prelude::*;

use crate::support::*;

fn equalities(rows: &DMatrix<f64>, values: &[f64]) -> Equalities<Vec<f64>> {
    Equalities::new(
        rows.row_iter().map(|row| row.iter().copied().collect()).zip(values.iter().copied()),
    )
    .unwrap()
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn directions_are_feasible_and_conjugate_and_end_in_n_minus_m(seed: u64, free in 0usize..7, count in 1usize..5) {
        let (mut random, size) = (Random::new(seed), free + count);
        let (g, w, rows, values) = (random.positive_definite(size), random.vector(size), random.matrix(count, size), random.vector(count));
        let mut kkt = g.clone().resize(size + count, size + count, 0.0);
        kkt.view_mut((size, 0), (count, size)).copy_from(&rows);
        kkt.view_mut((0, size), (size, count)).copy_from(&rows.transpose());
        let expected = kkt.lu().solve(&column(&[w.clone(), values.clone()].concat())).unwrap();

        let seen = RefCell::new(Vec::new());
        let mut problem = LinearSystem::new(&w, |p: &[f64], out: &mut [f64]| {
            seen.borrow_mut().push(column(p));
            multiply(&g)(p, out);
        });
        let mut x = random.vector(size);
        let report = equalities(&rows, &values).minimize(CgConfig::new(), &mut problem, &mut x, Stop::at(1e-10)).unwrap();
        prop_assert!(report.converged() && report.iterations <= free, "{report:?}");
        prop_assert!(distance(&x, &expected.as_slice()[..size]) < 1e-8 * expected.norm());
        let directions = &seen.borrow()[1..=report.iterations];
        prop_assert!(directions.iter().all(|d| (&rows * d).norm() < 1e-9 * d.norm()));
        prop_assert!(worst_conjugacy(&g, directions) < 1e-7);
    }

    #[test]
    fn a_general_objective_is_only_ever_evaluated_on_the_constraints(seed: u64) {
        let mut random = Random::new(seed);
        let (rows, values) = (random.matrix(3, 40), random.vector(3));
        let mut problem = Function::objective(|x: &[f64], gradient| {
            assert!((&rows * column(x) - column(&values)).norm() < 1e-13);
            chain(x, gradient)
        });
        let (mut x, mut gradient) = (random.vector(40), vec![0.0; 40]);
        let report = equalities(&rows, &values).minimize(BealePowellConfig::new(), &mut problem, &mut x, Stop::at(1e-10)).unwrap();
        prop_assert!(report.converged() && report.value == Some(chain(&x, &mut gradient)), "{report:?}");
        let normals = rows.transpose().qr().q();
        prop_assert!((column(&gradient) - &normals * normals.tr_mul(&column(&gradient))).norm() < 1e-8);
    }

    #[test]
    fn one_projector_solves_every_right_hand_side_in_one_iteration(seed: u64, size in 1usize..20) {
        let mut random = Random::new(seed);
        let a = random.matrix(size, size);
        for epsilon in [1e-10, 1e-20] {
            let mut solver = ProjectionSolver::new(a.transpose().as_slice(), size, epsilon).unwrap();
            for _ in 0..3 {
                let (b, mut x) = (random.vector(size), vec![0.0; size]);
                let report = solver.solve(&b, &mut x, Stop::new()).unwrap();
                prop_assert!(report.converged() && report.iterations == 1, "{report:?}");
                prop_assert!((&a * column(&x) - column(&b)).norm() < 1e-7);
            }
        }
    }

    #[test]
    fn the_direct_inverse_matches_lu(seed: u64, size in 1usize..10) {
        let a = Random::new(seed).general(size);
        let inverse = invert(a.transpose().as_slice(), size).unwrap();
        prop_assert!((DMatrix::from_row_slice(size, size, &inverse.entries) - a.try_inverse().unwrap()).norm() < 1e-12);
        prop_assert!(inverse.residual < 1e-12);
    }
}

#[test]
fn singular_and_malformed_matrices_are_never_solved() {
    let singular = [1.0, 2.0, 2.0, 4.0];
    assert!(matches!(invert(&singular, 2), Err(InputError::Singular { row: 1, .. })));
    assert!(matches!(invert(&singular, 3), Err(InputError::Length { expected: 9, found: 4, .. })));
    assert!(matches!(
        ProjectionSolver::new(&[f64::NAN], 1, 1.0),
        Err(InputError::NonFinite { .. })
    ));
    for epsilon in [1e-20, 1e-10, 1.0] {
        let mut x = [0.0f64; 2];
        let report = ProjectionSolver::new(&singular, 2, epsilon)
            .unwrap()
            .solve(&[1.0, 0.0], &mut x, Stop::new())
            .unwrap();
        assert!(
            !report.converged()
                && x.iter().all(|x| x.is_finite())
                && report.relative_residual <= 1.0,
            "{report:?}"
        );
    }
}

#[test]
fn the_general_solver_works_in_f32() {
    let mut x = [0.0f32; 2];
    let report = ProjectionSolver::new(&[0.0f32, 2.0, 1.0, 1.0], 2, 1e-10)
        .unwrap()
        .solve(&[4.0, 3.0], &mut x, Stop::new())
        .unwrap();
    assert!(report.converged() && distance(&widen(&x), &[1.0, 2.0]) < 1e-5);
}

#[test]
fn the_inverse_reports_what_it_loses_on_a_hilbert_matrix() {
    let hilbert = DMatrix::from_fn(7, 7, |row, column| ((row + column + 1) as f64).recip());
    let inverse = invert(hilbert.as_slice(), 7).unwrap();
    let residual = (&hilbert * DMatrix::from_row_slice(7, 7, &inverse.entries)
        - DMatrix::identity(7, 7))
    .norm();
    assert!(residual > 1e-8 && (inverse.residual / residual - 1.0).abs() < 0.1);
}
