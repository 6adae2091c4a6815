//! The mini-batch rules against their definitions.

use nalgebra::{DMatrix, DVector};
use nltgcr_core::vector::{Layout, Parameter};
use nltgcr_core::*;
use proptest::prelude::*;

use crate::support::*;

fn layout() -> Layout {
    [Parameter::new("weight", [3, 2], 0), Parameter::new("bias", [3], 0)].into_iter().collect()
}

fn normalize(gradient: DVector<f64>, normalization: Normalization) -> DVector<f64> {
    let groups: &[&[usize]] = match normalization {
        Normalization::Columns => &[&[0, 2, 4], &[1, 3, 5], &[6, 7, 8]],
        Normalization::Global => &[&[0, 1, 2, 3, 4, 5, 6, 7, 8]],
        _ => &[],
    };
    let norm = |index: usize| {
        groups
            .iter()
            .find(|group| group.contains(&index))
            .map_or(1.0, |group| gradient.select_rows(*group).norm())
    };
    DVector::from_fn(9, |index, _| gradient[index] / norm(index))
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn the_mini_batch_method_follows_its_recurrence(seed: u64, window in 1usize..4, variant in 0usize..3, is_unit: bool, is_exact: bool, momentum in prop::sample::select(vec![0.0, 0.5])) {
        let normalization = [Normalization::Columns, Normalization::Global, Normalization::None][variant];
        let config = NlTgcrConfig::new().with_window(window).with_restart_period(4).with_weight_decay(0.1).with_momentum(momentum)
            .with_normalization(normalization).with_step_rule(if is_unit { StepRule::Unit } else { StepRule::Newton });
        let (mut random, mut trainer) = (Random::new(seed), Trainer::new(config));
        let mut x = random.vector(9);
        let (mut pairs, mut velocity) = (Vec::<[DVector<f64>; 2]>::new(), DVector::<f64>::zeros(9));
        for step in 0..6 {
            let (a, b, start) = (random.positive_definite(9), random.vector(9), column(&x));
            let gradient = |x: &DVector<f64>| &a * x - column(&b) + momentum * &velocity;
            let r = -normalize(gradient(&start), normalization);
            let reach = if variant == 2 { 1.0 } else { r.norm() / start.norm() };
            let (mut p, mut v) = (r.clone(), (normalize(gradient(&(&start + reach * &r)), normalization) + &r) / reach);
            pairs.retain(|_| step != 4);
            for [old_p, old_v] in &pairs {
                let beta = v.dot(old_v);
                (p, v) = (p - beta * old_p, v - beta * old_v);
            }
            pairs.push([&p / v.norm(), v.normalize()]);
            pairs.drain(..pairs.len().saturating_sub(window));
            let d: DVector<f64> = pairs.iter().map(|[p, v]| v.dot(&r) * p).sum();
            let d = if is_unit { d.dot(&r).signum() * d.normalize() } else { d };
            velocity = gradient(&start);

            let mut batch = if is_exact { quadratic(&a, &b).with_product(|_, p, out| multiply(&a)(p, out)) } else { quadratic(&a, &b) };
            let report = trainer.step(0.2, &mut x, &layout(), &mut batch).unwrap();
            prop_assert_eq!((report.evaluations, report.curvature), (2, Curvature::Kept));
            prop_assert!(report.reductions <= 3 && distance(&x, (0.98 * start + 0.2 * d).as_slice()) < 1e-5, "step {step}");
        }
    }
}

#[test]
fn a_probe_that_changes_nothing_falls_back_on_the_gradient() {
    let (mut x, layout) = (vec![0.0], [Parameter::new("x", [1], 0)].into_iter().collect());
    let step = Trainer::new(NlTgcrConfig::new())
        .step(0.5, &mut x, &layout, &mut objective(|x| (-x[0], vec![-1.0])))
        .unwrap();
    assert_eq!((x, step.curvature), (vec![0.5], Curvature::Rejected));
}

#[test]
fn a_probe_into_nan_is_shortened() {
    let (mut x, layout) = (vec![0.02], [Parameter::new("x", [1], 0)].into_iter().collect());
    let mut barrier = objective(|x| (100.0 * x[0] - x[0].ln(), vec![100.0 - 1.0 / x[0]]));
    let step =
        Trainer::new(NlTgcrConfig::new()).step(0.005, &mut x, &layout, &mut barrier).unwrap();
    assert!(step.evaluations > 2 && (x[0] - 0.015f64).abs() < 1e-12);
}

#[test]
fn an_update_that_would_overflow_is_refused() {
    let descend = |rate: f64, x: &[f32], gradient: &[f32], next: &mut [f32]| {
        (0..9).for_each(|i| next[i] = x[i] - rate as f32 * gradient[i])
    };
    for rule in [
        Rule::from(NlTgcrConfig::new()),
        NestedConfig::new().into(),
        AdaHessianConfig::new().into(),
    ] {
        let mut x = vec![1.0f32; 9];
        let mut batch = objective::<f32>(|x| (1.0, x.to_vec())).with_inner_step(descend);
        assert_eq!(
            Trainer::new(rule).step(1e300, &mut x, &layout(), &mut batch),
            Err(Error::NonFinite(Quantity::Update))
        );
        assert_eq!(x, [1.0; 9]);
    }
}

/// Gradient descent, nested, on a stiff quadratic with noise in each batch.
fn nested_run(config: NestedConfig, noise: f64) -> (Vec<f64>, Vec<Step>) {
    let a =
        DMatrix::from_diagonal(&column(&[1.0, 1.0, 1.0, 0.01, 0.01, 0.01, 0.003, 0.003, 0.003]));
    let (mut random, mut trainer, mut x) = (Random::new(5), Trainer::new(config), vec![1.0; 9]);
    let steps = (0..200).map(|_| {
        let b: Vec<f64> = random.vector(9).iter().map(|entry| noise * entry).collect();
        let mut batch = quadratic(&a, &b).with_inner_step(|rate, x, gradient, next| {
            (0..9).for_each(|i| next[i] = x[i] - rate * gradient[i])
        });
        trainer.step(0.5, &mut x, &layout(), &mut batch).unwrap()
    });
    let steps = steps.collect();
    (x, steps)
}

#[test]
fn nesting_gains_on_exact_gradients() {
    let ((alone, _), (nested, steps)) =
        (nested_run(NestedConfig::new().with_window(0), 0.0), nested_run(NestedConfig::new(), 0.0));
    assert!(column(&nested).norm() < 1e-3 * column(&alone).norm());
    assert!(
        steps.iter().any(|step| step.curvature == Curvature::Kept)
            && steps.iter().all(|step| step.reductions <= 3)
    );
}

#[test]
fn nesting_switches_off_on_noise_and_changes_nothing() {
    let ((alone, _), (nested, steps)) =
        (nested_run(NestedConfig::new().with_window(0), 1.0), nested_run(NestedConfig::new(), 1.0));
    let checks: Vec<usize> = (0..)
        .zip(&steps)
        .filter(|(_, step)| step.curvature != Curvature::NotTried)
        .map(|(index, _)| index)
        .collect();
    assert!(checks.iter().all(|&index| steps[index].curvature == Curvature::Noisy));
    assert_eq!((nested, checks), (alone, vec![10, 30, 70, 150]));
}

#[test]
fn adahessian_takes_a_newton_step_on_a_diagonal_quadratic() {
    let a = DMatrix::from_diagonal(&column(&[1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0, 9.0]));
    let mut x = vec![1.0; 9];
    Trainer::new(AdaHessianConfig::new())
        .step(1.0, &mut x, &layout(), &mut quadratic(&a, &[0.0; 9]))
        .unwrap();
    assert!(column(&x).norm() < 2e-4);
}
