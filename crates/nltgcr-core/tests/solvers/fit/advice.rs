//! What a report says when something is wrong, and that it says nothing when all is well.

use std::cell::Cell;
use std::time::Duration;

use nltgcr_core::vector::{Precision, Scalar};
use nltgcr_core::*;

use super::model::*;
use crate::support::{Random, in_f32_and_f64};

/// Two terms, of which the second has no gradient, as a residual has that is made with `backward`.
fn with_a_detached_term<T: Scalar>(net: &Net<T>, [first, second]: &[Table; 2]) -> (f64, Vec<f64>) {
    let (error, gradient) = net.error_and_gradient(first);
    (error + net.error(second), gradient)
}

fn a_term_without_a_gradient_is_named_on_fixed_and_on_redrawn_points<T: Scalar>() {
    for (seed, redraws) in (0..6).zip([false, true].repeat(3)) {
        let terms = [f64::sin, f64::cos].map(|curve| Table::of_curve(seed, curve)[0].clone());
        let fit = new_fit::<T>(FitConfig::new().with_budget(200));
        let mut fit = if redraws { fit.redraw(50, |_, _| ()) } else { fit };
        let report = fit
            .run(&mut Net::new(seed, 1, 6), &mut loss(|net, ()| with_a_detached_term(net, &terms)));
        let text = report.unwrap().to_string();
        assert!(
            text.contains("gradient does not match") && text.contains("by the inputs"),
            "{text}"
        );
        assert!(!text.contains("f64") && !text.contains("TF32"), "{text}");
    }
}

fn a_right_gradient_is_never_blamed_and_the_advice_fits_the_float_type<T: Scalar>() {
    let mut stalls = 0;
    for seed in 0..8 {
        let table = Table::new(&mut Random::new(seed), [5, 1], 0.0, |x| x[0].sin());
        let mut net = Net::<T>::new(seed, 1, 14);
        let mut report = new_fit(FitConfig::new()).run(&mut net, &mut error_on(&table)).unwrap();
        assert!(!report.is_gradient_wrong && report.loss < 1e-6, "{report}");
        let objective = &mut crate::support::objective::<T>(|x| {
            let mut other = net.clone();
            other.weights = crate::support::narrow(x);
            other.error_and_gradient(&table)
        });
        let check = check_gradient(objective, &net.weights).unwrap();
        assert!(check.passed(), "{check}");

        if report.stall == Some(Stall::Rounding) {
            stalls += 1;
            let (is_f32, text) = (T::PRECISION == Precision::F32, report.to_string());
            assert_eq!(
                (text.contains("use f64"), text.contains("TF32")),
                (is_f32, false),
                "{text}"
            );
            report.is_on_gpu = true;
            assert_eq!(report.to_string().contains("TF32"), is_f32);
        }
    }
    assert!(stalls > 0, "no seed has reached the test");
}

in_f32_and_f64!(
    a_term_without_a_gradient_is_named_on_fixed_and_on_redrawn_points,
    a_right_gradient_is_never_blamed_and_the_advice_fits_the_float_type,
);

#[test]
fn a_gradient_that_goes_wrong_late_is_found_at_the_stall() {
    let ([train, _], is_late) = (Table::of_curve(0, f64::sin), Cell::new(false));
    let mut fit = new_fit(FitConfig::new()).observe(|_, report| {
        is_late.set(report.steps > 10);
        std::ops::ControlFlow::Continue(())
    });
    let loss = &mut loss(|net: &Net, ()| {
        let (error, gradient) = net.error_and_gradient(&train);
        (error, gradient.iter().map(|slope| if is_late.get() { -slope } else { *slope }).collect())
    });
    let report = fit.run(&mut Net::new(0, 1, 6), loss).unwrap();
    assert_eq!(report.stall, Some(Stall::WrongGradient), "{report}");
}

fn fault_of(validation: impl FnMut(&Net) -> f64, train: &Table) -> FitReport {
    let mut fit =
        new_fit(FitConfig::new().with_budget(400).with_weight_decay(0.0)).validate(validation);
    fit.run(&mut Net::new(0, 1, 12), &mut error_on(train)).unwrap()
}

#[test]
fn a_validation_that_cannot_work_is_named() {
    let [train, held_out] = Table::of_curve(0, f64::sin);
    let first = Net::<f64>::new(0, 1, 12);
    let r_squared = |net: &Net| 1.0 - 2.0 * net.error(&held_out);
    let faults = [
        fault_of(|net| if *net == first { 1.0 } else { f64::NAN }, &train),
        fault_of(|_| f64::NAN, &train),
        fault_of(|_| first.error(&held_out), &train),
        fault_of(r_squared, &train),
        fault_of(|net| net.error(&held_out), &train),
    ];
    use ValidationFault::*;
    let expected = [Some(NotFinite), Some(NotFinite), Some(Constant), Some(Opposed), None];
    assert_eq!(faults.map(|report| report.validation_fault), expected);
    assert!(faults[3].to_string().contains("`validate_score`"));

    let (mut net, mut fit) =
        (first.clone(), new_fit(FitConfig::new().with_budget(400)).validate_score(r_squared));
    let report = fit.run(&mut net, &mut error_on(&train)).unwrap();
    assert_eq!((report.validation_score, report.validation_fault), (Some(r_squared(&net)), None));
    assert!(report.validation_score > Some(0.999) && report.validation_loss.is_none(), "{report}");
}

#[test]
fn a_false_solution_is_named_by_its_gap() {
    // It falls with the training loss at first, and then slowly rises, as the error between too few points does.
    let [train, _] = Table::of_curve(0, f64::sin);
    let report = fault_of(
        |net| net.error(&train) + 1e-4 * (1e-4 / net.error(&train)).ln().max(0.0) + 0.02,
        &train,
    );
    let Some(ValidationFault::Gap { loss, validation_loss, .. }) = report.validation_fault else {
        panic!("{report}");
    };
    assert!(loss < 1e-5 && validation_loss > 1e-2 && report.loss > 10.0 * loss, "{report}");
    assert!(report.to_string().contains("false solution"));
}

/// It counts evaluations and not seconds, so a busy machine can only lower its figure.
#[test]
fn no_test_for_a_minimum_runs_on_past_the_time_limit() {
    let table = Table::new(&mut Random::new(0), [40, 39], 0.3, |x| x[0]);
    // A convex loss of few enough weights that the test measures its whole Hessian.
    let bowl = |net: &Net, (): &()| {
        let terms = net.weights.iter().zip(&table.0[0].0).map(|(weight, centre)| weight - centre);
        let terms: Vec<f64> = terms.chain(net.weights[39..].iter().copied()).collect();
        (terms.iter().map(|term| term * term).sum(), terms.iter().map(|term| 2.0 * term).collect())
    };
    let new_net = || Net::new(0, 39, 1);
    let untimed = new_fit(FitConfig::new()).run(&mut new_net(), &mut loss(bowl)).unwrap();
    assert!(untimed.outcome == Some(Outcome::Converged) && untimed.evaluations > 70, "{untimed}");

    let pause = Duration::from_millis(5);
    let slow = &mut loss(|net, points| {
        std::thread::sleep(pause);
        bowl(net, points)
    });
    let timed =
        new_fit(FitConfig::new().with_time_limit(35 * pause)).run(&mut new_net(), slow).unwrap();
    assert!(timed.outcome == Some(Outcome::TimeSpent) && timed.evaluations <= 45, "{timed}");
}

#[test]
fn on_redrawn_points_in_f32_a_run_that_gains_no_more_ends_early() {
    let table =
        |seed| Table::new(&mut crate::support::Random::new(seed), [60, 1], 0.0, |x| x[0].sin());
    let mut draws = 0..;
    let (mut net, config) = (Net::<f32>::new(0, 1, 8), FitConfig::new().with_budget(40_000));
    let mut fit = new_fit(config).redraw(100, |_, _| table(draws.next().unwrap()));
    let report = fit.run(&mut net, &mut loss(|net, table| net.error_and_gradient(table))).unwrap();
    assert_eq!(
        (report.outcome, report.stall),
        (Some(Outcome::Stalled), Some(Stall::Rounding)),
        "{report}"
    );
    assert!(
        net.error(&table(u64::MAX / 2)) < 1e-8 && report.to_string().contains("use f64"),
        "{report}"
    );

    fit.extend(500);
    let later = fit.run(&mut net, &mut loss(|net, table| net.error_and_gradient(table))).unwrap();
    assert_eq!(later.evaluations, report.evaluations + 500);
}

/// Its iterations would cost several of the window's, and gain no more.
#[test]
fn a_large_dense_matrix_waits_for_as_long_as_the_window_gains_quickly() {
    let table = Table::new(&mut crate::support::Random::new(0), [60, 2], 0.0, |x| {
        (2.0 * x[0]).sin() * (2.0 * x[1]).cos()
    });
    let losses = [None, Some(2_500)].map(|limit| {
        let config = FitConfig::new()
            .with_method(KronLbfgsConfig::adaptive().with_dense_limit(limit))
            .with_budget(500);
        new_fit(config).run(&mut Net::<f64>::new(0, 2, 260), &mut error_on(&table)).unwrap()
    });
    assert!(losses[0].steps > 320 && losses[0].loss == losses[1].loss, "{losses:?}");
}
