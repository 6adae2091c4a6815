//! What every deterministic method promises.

use std::cell::Cell;
use std::ops::ControlFlow;
use std::panic::{AssertUnwindSafe, catch_unwind};

use nltgcr_core::*;
use proptest::prelude::*;

use crate::support::*;

fn start() -> Vec<f64> {
    (0..30).map(|index| 1.0 + f64::from(index).sin()).collect()
}

fn new_solver(method: Method) -> Solver<Vec<f64>> {
    Solver::new(method, Goal::Minimize, start(), Stop::at(1e-10).with_budget(3000)).unwrap()
}

fn finish<P: Problem<Vec<f64>, Error: std::fmt::Debug>>(
    solver: &mut Solver<Vec<f64>>,
    problem: &mut P,
) -> Report {
    solver.run(problem, |_, _| ControlFlow::Continue(())).unwrap()
}

#[test]
fn a_failed_step_can_be_retried_with_the_same_result() {
    for method in minimizers() {
        let mut undisturbed = new_solver(method);
        let evaluations = finish(&mut undisturbed, &mut Function::objective(chain)).evaluations;
        for failing in 1..=evaluations.min(120) {
            let calls = Cell::new(0);
            let mut problem = Function::try_objective(|x: &[f64], gradient| {
                calls.set(calls.get() + 1);
                gradient.fill(f64::NAN);
                if calls.get() == failing { Err("out of memory") } else { Ok(chain(x, gradient)) }
            });
            let mut solver = new_solver(method);
            assert_eq!(
                solver.run(&mut problem, |_, _| ControlFlow::Continue(())),
                Err(Error::Closure("out of memory"))
            );
            finish(&mut solver, &mut problem);
            assert_eq!(solver.x(), undisturbed.x(), "{method:?}, failing at {failing}");
        }
    }
}

#[cfg(feature = "checkpoint")]
#[test]
fn a_run_saved_at_every_step_is_bit_identical() {
    fn check<P: Problem<Vec<f64>, Error: std::fmt::Debug>>(method: Method, problem: &mut P) {
        let (mut undisturbed, mut solver) = (new_solver(method), new_solver(method));
        let expected = finish(&mut undisturbed, problem);
        while solver.step(problem).unwrap().outcome.is_none() {
            let mut bytes = Vec::new();
            solver.save_to(&mut bytes).unwrap();
            solver = new_solver(method);
            solver.load_from(bytes.as_slice()).unwrap();
        }
        assert_eq!((solver.x(), solver.report()), (undisturbed.x(), expected), "{method:?}");
    }
    let halve = |r: &[f64], out: &mut [f64]| {
        out.iter_mut()
            .zip(r)
            .zip(2..)
            .for_each(|((out, r), weight)| *out = r / f64::from(weight).sqrt())
    };
    for method in minimizers() {
        check(method, &mut Function::objective(chain));
        check(method, &mut Function::objective(chain).with_preconditioner(halve));
    }
    let a = Random::new(0).positive_definite(30);
    for method in linear_solvers() {
        check(method, &mut LinearSystem::new(&vec![1.0; 30], multiply(&a)));
    }
}

#[cfg(feature = "checkpoint")]
#[test]
fn a_run_resumes_from_a_file() {
    let (folder, method) = (tempfile::tempdir().unwrap(), LbfgsConfig::new().into());
    let (mut first, mut second) = (new_solver(method), new_solver(method));
    let (path, problem) = (folder.path().join("run"), &mut Function::objective(chain));
    (0..5).for_each(|_| _ = first.step(problem).unwrap());
    assert!(second.load(&path).unwrap_err().to_string().contains(path.to_str().unwrap()));
    first.save(&path).unwrap();
    second.load(&path).unwrap();
    assert_eq!((second.x(), second.report()), (first.x(), first.report()));
}

#[cfg(feature = "checkpoint")]
#[test]
fn a_report_of_nan_survives_json() {
    let mut problem = Function::objective(|_: &[f64], _| f64::NAN);
    let report = minimize(LbfgsConfig::new(), &mut problem, &mut start(), Stop::new()).unwrap();
    let read: Report = serde_json::from_str(&serde_json::to_string(&report).unwrap()).unwrap();
    assert!(read.outcome == Some(Outcome::NonFinite) && read.residual.is_nan());
}

#[test]
fn a_panic_in_the_closure_leaves_the_last_good_point() {
    for method in minimizers() {
        let (mut calls, mut failing, mut panicking) = (0, start(), start());
        let mut problem = |x: &[f64], gradient: &mut [f64]| {
            calls += 1;
            if calls % 9 == 0 { Err("out of bounds") } else { Ok(chain(x, gradient)) }
        };
        minimize(method, &mut Function::try_objective(&mut problem), &mut failing, Stop::new())
            .unwrap_err();
        let mut problem = Function::objective(|x, gradient| problem(x, gradient).unwrap());
        let run = || minimize(method, &mut problem, &mut panicking, Stop::new());
        assert!(catch_unwind(AssertUnwindSafe(run)).is_err());
        assert_eq!(panicking, failing, "{method:?}");
    }
}

#[test]
fn an_observer_stops_a_run_at_an_evaluated_point() {
    for method in minimizers() {
        let mut solver = new_solver(method);
        let observer = |_: &Vec<f64>, report: &Report| {
            if report.iterations < 3 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        };
        let report = solver.run(&mut Function::objective(chain), observer).unwrap();
        assert_eq!((report.outcome, report.estimate), (Some(Outcome::Stopped), None));
        assert_eq!(report.value, Some(chain(solver.x(), &mut start())));
        assert!(report.value < Some(chain(&start(), &mut start())));
    }
}

#[test]
fn bad_settings_and_unsuited_problems_are_named() {
    let message = |method: Method, stop| {
        let mut x = start();
        let error = minimize(method, &mut Function::objective(chain), &mut x, stop).unwrap_err();
        assert_eq!(x, start());
        error.to_string()
    };
    assert!(
        message(LbfgsConfig::new().with_window(0).into(), Stop::new()).contains("`window` is 0")
    );
    assert!(
        message(NlTgcrFullConfig::new().with_window(usize::MAX).into(), Stop::new())
            .contains("`window`")
    );
    assert!(
        message(BealePowellConfig::new().with_threshold(f64::NAN).into(), Stop::new())
            .contains("`threshold` is NaN")
    );
    assert!(message(LbfgsConfig::new().into(), Stop::at(-1.0)).contains("`tolerance`"));
    assert!(message(LbfgsConfig::new().into(), Stop::new().with_budget(0)).contains("`budget`"));
    assert!(message(CgConfig::new().into(), Stop::new()).contains("LinearSystem"));
    let mut equations = Function::equations(|x: &[f64], f| f.copy_from_slice(x));
    assert!(matches!(
        solve(LbfgsConfig::new(), &mut equations, &mut start(), Stop::new()),
        Err(Error::Input(InputError::Unsuited { .. }))
    ));
}

#[test]
fn a_problem_without_variables_is_solved() {
    for method in minimizers() {
        assert!(
            minimize(method, &mut Function::objective(chain), &mut Vec::new(), Stop::new())
                .unwrap()
                .converged()
        );
    }
}

#[test]
fn newton_on_planar_cg_leaves_a_saddle_that_the_gradient_leads_into() {
    let mut saddle = objective::<f64>(|x| {
        (
            x[0] * x[0] + (x[1] * x[1] - 1.0).powi(2),
            vec![2.0 * x[0], 4.0 * x[1] * (x[1] * x[1] - 1.0)],
        )
    });
    let mut value = |config: NewtonConfig, start: [f64; 2]| {
        minimize(
            config,
            &mut saddle,
            &mut start.to_vec(),
            Stop::new().with_absolute_tolerance(1e-8),
        )
        .unwrap()
        .value
        .unwrap()
    };
    let planar = NewtonConfig::new().with_inner(InnerSolver::PlanarCg);
    assert!((value(NewtonConfig::new(), [1.0, 0.0]) - 1.0).abs() < 1e-12);
    assert!(value(planar, [1.0, 0.0]) < 1e-12);
    assert!(value(planar.with_doubt_start(true), [0.0, 0.0]) < 1e-12);
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn every_minimiser_matches_a_dense_solve(seed: u64, size in 1usize..12) {
        let mut random = Random::new(seed);
        let (a, b) = (random.positive_definite(size), random.vector(size));
        let expected = a.clone().lu().solve(&column(&b)).unwrap();
        for method in minimizers() {
            let mut x = random.vector(size);
            let report = minimize(method, &mut quadratic(&a, &b), &mut x, Stop::at(1e-11)).unwrap();
            prop_assert!(report.converged() && distance(&x, expected.as_slice()) < 1e-9, "{method:?} {report:?}");
        }
    }

    #[test]
    fn every_root_finder_solves_a_nonsymmetric_system_and_a_fixed_point(seed: u64, size in 1usize..12) {
        let mut random = Random::new(seed);
        let (a, b) = (random.general(size), random.vector(size));
        let residual = |x: &[f64]| &a * column(x) + 0.5 * column(x).map(f64::sin) - column(&b);
        for method in root_finders() {
            let equations = Function::equations(|x: &[f64], f| f.copy_from_slice(residual(x).as_slice()));
            let map = Function::fixed_point(|x: &[f64], g| g.copy_from_slice((column(x) - 0.05 * residual(x)).as_slice()));
            for mut problem in [equations, map] {
                let mut x = vec![0.0; size];
                let report = solve(method, &mut problem, &mut x, Stop::at(1e-10)).unwrap();
                prop_assert!(report.converged() && residual(&x).norm() < 1e-9, "{method:?} {report:?}");
            }
        }
    }

    #[test]
    fn conjugate_gradients_take_conjugate_steps_and_end_in_n(seed: u64, size in 2usize..9) {
        let mut random = Random::new(seed);
        let (a, b) = (random.positive_definite(size), random.vector(size));
        let classic = NonlinearCgConfig::new().with_line_search(LineSearch::Accurate);
        let methods: [Method; 3] = [classic.into(), classic.with_formula(Formula::FletcherReeves).into(), BealePowellConfig::new().with_line_search(LineSearch::Accurate).into()];
        for method in methods {
            let mut points = Vec::new();
            let mut solver = Solver::new(method, Goal::Minimize, vec![0.0; size], Stop::at(1e-5)).unwrap();
            let report = solver.run(&mut quadratic(&a, &b), |x, _| {
                points.push(column(x));
                ControlFlow::Continue(())
            }).unwrap();
            let steps: Vec<_> = points.windows(2).map(|pair| &pair[1] - &pair[0]).collect();
            prop_assert!(report.converged() && report.iterations <= size, "{method:?} {report:?}");
            prop_assert!(worst_conjugacy(&a, &steps) < 1e-4);
        }
    }
}
