//! `least_squares`, and the covariance of its parameters.

use nalgebra::DVector;
use nltgcr_core::vector::Scalar;
use nltgcr_core::*;

use crate::support::{Random, is_f32, narrow, widen};

fn residuals<'a, T: Scalar>(
    count: usize,
    function: impl Fn(&[f64]) -> Vec<f64> + 'a,
) -> Residuals<'a, T> {
    Residuals::new(count, move |x: &[T], r: &mut [T]| {
        r.copy_from_slice(&narrow(&function(&widen(x))))
    })
}

fn fitted<T: Scalar>(start: &[f64], function: impl Fn(&[f64]) -> Vec<f64>) -> (Report, Vec<f64>) {
    let (mut x, count) = (narrow::<T>(start), function(start).len());
    let report = least_squares(&mut residuals(count, function), &mut x, Stop::new()).unwrap();
    (report, widen(&x))
}

fn rosenbrock(x: &[f64]) -> Vec<f64> {
    vec![10.0 * (x[1] - x[0] * x[0]), 1.0 - x[0]]
}

fn finds_a_decay_in_any_units<T: Scalar>() {
    for [height, time] in [[1.0, 1.0], [1e-9, 1e7], [1e8, 1e-6]] {
        let model = |x: &[f64], t: f64| x[0] * (-x[1] * t * time).exp() + x[2];
        let truth = [5.0 * height, 0.3 / time, height];
        let misfits =
            |x: &[f64]| (0..20).map(f64::from).map(|t| model(x, t) - model(&truth, t)).collect();
        for start in [[height, 1.0 / time, 0.0], [500.0 * height, 0.01 / time, -30.0 * height]] {
            let (report, x) = fitted::<T>(&start, misfits);
            let tolerance = if is_f32::<T>() { 1e-4 } else { 1e-10 };
            let is_found =
                x.iter().zip(truth).all(|(x, truth)| (x / truth - 1.0).abs() < tolerance);
            assert!(report.converged() && is_found, "{start:?}: {report:?} at {x:?}");
        }
    }
}

#[test]
fn a_decay_is_found_in_any_units_and_from_a_bad_start() {
    finds_a_decay_in_any_units::<f32>();
    finds_a_decay_in_any_units::<f64>();
}

#[test]
fn many_overlapping_peaks_keep_their_places() {
    let peaks = |x: &[f64], t: f64| -> f64 {
        let bell = |&[height, place, width]: &[f64; 3]| {
            height * (-0.5 * ((t - place) / width).powi(2)).exp()
        };
        x.as_chunks().0.iter().map(bell).sum()
    };
    let places = || (0..20).map(f64::from);
    let truth: Vec<f64> = places().flat_map(|k| [1.0 + k.sin() / 2.0, k + 0.5, 0.25]).collect();
    let start: Vec<f64> = places().flat_map(|k| [1.0, k + 0.35, 0.4]).collect();
    let times = || (0..400).map(|i| f64::from(i) / 20.0);
    let (report, x) =
        fitted::<f64>(&start, |x| times().map(|t| peaks(x, t) - peaks(&truth, t)).collect());
    assert!(
        report.converged() && x.iter().zip(truth).all(|(x, truth)| (x - truth).abs() < 1e-8),
        "{report:?}"
    );
}

#[test]
fn a_maximum_a_saddle_or_a_plateau_is_no_success() {
    let (report, x) = fitted::<f64>(&[0.0], |x| vec![x[0] * x[0] - 1.0, 1e-3 * x[0]]);
    assert!(report.converged() && (x[0].abs() - 1.0).abs() < 1e-5, "{report:?} at {x:?}");

    // From two equal rates, every step would keep them equal.
    let pair = |x: &[f64], t: f64| (-x[0] * t).exp() + (-x[1] * t).exp();
    let (report, _) = fitted::<f64>(&[1.0, 1.0], |x| {
        (1..9).map(f64::from).map(|t| pair(x, t) - pair(&[0.1, 2.0], t)).collect()
    });
    assert!(report.value < Some(1e-20), "{report:?}");

    let (report, _) = fitted::<f64>(&[1e4, 0.0], |x| vec![(-x[0]).exp() - 0.5, x[1] - 1.0]);
    assert_eq!(report.outcome, Some(Outcome::Stalled));
}

/// Jennrich and Sampson's problem. The larger exponential hides the other parameter in f32.
#[test]
fn a_slope_that_rounding_hides_is_not_taken_from_far_away() {
    let misfits = |x: &[f64]| {
        let at = |i: f64| 2.0 + 2.0 * i - (i * x[0]).exp() - (i * x[1]).exp();
        (1..=10).map(f64::from).map(at).collect()
    };
    for factor in (20..50).map(|tenths| f64::from(tenths) / 10.0) {
        let (report, _) = fitted::<f32>(&[0.3 * factor, 0.4 * factor], misfits);
        // The minimum is 124.36. With one exponential gone there is a plateau at 259.58.
        let highest = if report.converged() { 124.4 } else { 260.0 };
        assert!(report.value < Some(highest), "from {factor}: {report:?}");
    }
}

/// Beale's problem. From far away the run comes to a valley at a loss above 7, which leads below 0.46.
#[test]
fn a_narrow_valley_is_followed_in_f32() {
    let misfits = |x: &[f64]| {
        let at = |(y, i): (f64, i32)| y - x[0] * (1.0 - x[1].powi(i));
        [1.5, 2.25, 2.625].into_iter().zip(1..).map(at).collect()
    };
    let slopes = |x: &[f32], j: &mut [f32]| {
        for (row, i) in j.chunks_mut(2).zip(1..) {
            row.copy_from_slice(&[x[1].powi(i) - 1.0, x[0] * i as f32 * x[1].powi(i - 1)]);
        }
    };
    for start in (1..=15).map(|step| 20.0 * step as f32) {
        let mut problem = residuals::<f32>(3, misfits).with_jacobian(slopes);
        let report = least_squares(&mut problem, &mut [start; 2], Stop::new()).unwrap();
        assert!(report.value < Some(0.46), "from {start}: {report:?}");
    }
}

#[test]
fn a_wrong_jacobian_is_found_out() {
    let line = |x: &[f64]| vec![x[0] - 1.0, x[0] + x[1], x[1] - 4.0];
    for (slope, outcome) in [
        (1.0, Outcome::Converged),
        (0.5, Outcome::LineSearchFailed),
        (-1.0, Outcome::LineSearchFailed),
    ] {
        let mut problem = residuals::<f64>(3, line)
            .with_jacobian(|_, j| j.copy_from_slice(&[1.0, 0.0, 1.0, slope, 0.0, 1.0]));
        assert_eq!(
            least_squares(&mut problem, &mut [0.0; 2], Stop::new()).unwrap().outcome,
            Some(outcome)
        );
    }
}

#[test]
fn every_budget_holds_and_the_value_is_that_of_x() {
    for budget in 1..40 {
        let (mut x, mut calls) = ([-1.2, 1.0], 0);
        let count = |x: &[f64], r: &mut [f64]| {
            calls += 1;
            r.copy_from_slice(&rosenbrock(x));
        };
        let report =
            least_squares(&mut Residuals::new(2, count), &mut x, Stop::new().with_budget(budget))
                .unwrap();
        assert!(calls == report.evaluations && calls <= budget);
        assert_eq!(report.value, Some(rosenbrock(&x).iter().map(|r| r * r).sum()));
    }
}

#[test]
fn bad_input_is_refused_or_left_untouched() {
    let (report, x) = fitted::<f64>(&[2.0], |_| vec![f64::NAN]);
    assert_eq!((report.outcome, x), (Some(Outcome::NonFinite), vec![2.0]));
    // The first step leaves the domain.
    let (report, x) = fitted::<f64>(&[1.0], |x| vec![x[0].ln() + 5.0]);
    assert!(report.converged() && (x[0].ln() + 5.0).abs() < 1e-10);

    let refusal = |count, x: &mut [f64]| {
        least_squares(&mut Residuals::new(count, |_, _| ()), x, Stop::new()).unwrap_err()
    };
    assert!(matches!(
        refusal(1 << 50, &mut [0.0; 9]),
        Error::Input(InputError::JacobianTooLarge { .. })
    ));
    assert!(matches!(refusal(1, &mut [f64::NAN]), Error::Input(InputError::NonFinite { .. })));
    assert!(matches!(refusal(0, &mut [0.0]), Error::Input(InputError::Unsuited { .. })));
    let mut failing = Residuals::try_new(1, |_: &[f64], _| Err("no data"));
    assert_eq!(
        least_squares(&mut failing, &mut [0.0], Stop::new()),
        Err(Error::Closure("no data"))
    );
}

#[test]
fn a_linear_model_has_the_covariance_of_the_closed_form() {
    let random = &mut Random::new(0);
    let mut a = random.matrix(30, 4);
    a.column_mut(1).scale_mut(1e6);
    let b = DVector::from_vec(random.vector(30));
    let misfit =
        |x: &[f64]| -> Vec<f64> { (&a * DVector::from_column_slice(x) - &b).as_slice().into() };
    let (report, x) = fitted::<f64>(&[0.0; 4], misfit);
    let expected = a.tr_mul(&a).try_inverse().unwrap() * report.value.unwrap() / 26.0;
    let exact =
        residuals(30, misfit).with_jacobian(|_, j| j.copy_from_slice(a.transpose().as_slice()));
    for mut problem in [residuals::<f64>(30, misfit), exact] {
        let covariance = problem.covariance(&x).unwrap();
        for (i, j) in (0..16).map(|index| (index / 4, index % 4)) {
            let size = (expected[(i, i)] * expected[(j, j)]).sqrt();
            assert!((covariance.between(i, j).unwrap() - expected[(i, j)]).abs() < 1e-6 * size);
        }
    }
}

#[test]
fn two_standard_errors_cover_the_truth_as_often_as_they_should() {
    const TRIALS: usize = 1_000;
    let (random, truth, mut covered) = (&mut Random::new(1), [3.0, 0.4], [0; 2]);
    let model = |x: &[f64], i: usize| x[0] * i as f64 / (x[1] * 20.0 + i as f64);
    for _ in 0..TRIALS {
        // The sum of three has a variance of 1.
        let measured: Vec<f64> = (0..60)
            .map(|i| model(&truth, i) + 0.05 * random.vector(3).iter().sum::<f64>())
            .collect();
        let misfits = |x: &[f64]| (0..60).map(|i| model(x, i) - measured[i]).collect();
        let (_, x) = fitted::<f64>(&[1.0, 1.0], misfits);
        let errors = residuals::<f64>(60, misfits).covariance(&x).unwrap().standard_errors();
        (0..2).for_each(|k| {
            covered[k] += usize::from((x[k] - truth[k]).abs() < 2.0 * errors[k].unwrap())
        });
    }
    // It should be 950, give or take 7.
    assert!(covered.iter().all(|count| (922..978).contains(count)), "{covered:?}");
}

fn names_what_is_not_determined<T: Scalar>() {
    let noise = Random::new(2).vector(40);
    let misfits = |x: &[f64]| -> Vec<f64> {
        let at = |t: f64, noise: f64| {
            x[0] * x[1] * (-x[2] * t).exp() - 6.0 * (-0.1 * t).exp() + 0.01 * noise
        };
        (0..40).map(|i| at(i as f64, noise[i])).collect()
    };
    let (_, x) = fitted::<T>(&[1.0, 2.0, 0.5, 7.0], misfits);
    let covariance = residuals::<T>(40, misfits).covariance(&narrow(&x)).unwrap();
    assert_eq!(covariance.undetermined(), ["x[0]", "x[1]", "x[3]"], "{covariance}");

    let reduced = |y: &[f64]| misfits(&[y[0], 1.0, y[1]]);
    let expected =
        residuals::<f64>(40, reduced).covariance(&[x[0] * x[1], x[2]]).unwrap().standard_errors()
            [1]
        .unwrap();
    let [None, None, Some(error), None] = covariance.standard_errors()[..] else {
        panic!("{covariance}")
    };
    assert!((error / expected - 1.0).abs() < 0.01);
}

#[test]
fn parameters_that_the_data_cannot_tell_apart_are_named_and_get_no_figure() {
    names_what_is_not_determined::<f32>();
    names_what_is_not_determined::<f64>();
    let refusal = residuals::<f64>(2, rosenbrock).covariance(&[1.0, 1.0]).unwrap_err();
    assert!(refusal.to_string().contains("more residuals"));
}
