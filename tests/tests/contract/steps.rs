//! What a step promises.

use std::panic::{AssertUnwindSafe, catch_unwind};

use nltgcr_core::{Error, Quantity, Rule};
use nltgcr_tests::*;

use crate::for_each_pair;

fn double() -> Recipe {
    Recipe { double: true, plain_inner: true, ..Recipe::default() }
}

fn bits(values: &[f64]) -> Vec<u64> {
    values.iter().map(|value| value.to_bits()).collect()
}

#[test]
fn it_trains_and_leaves_frozen_and_unused_parameters_alone() {
    for_each_pair(|adapter, rule| {
        for double in [false, true] {
            let mut subject = subject(adapter, rule, &Recipe { double, ..Recipe::default() });
            let (before, first) = (subject.values(), subject.train(1).loss);
            let (last, after) = (subject.train(30).loss, subject.values());
            assert!(last < 0.9 * first, "the loss went from {first} to {last}");
            assert!(
                ["frozen", "unused"].iter().all(|name| bits(&before[name]) == bits(&after[name]))
            );
            assert!(["weight", "bias", "tied"].iter().all(|name| before[name] != after[name]));
        }
    });
}

#[test]
fn all_adapters_agree_with_slices_in_f64() {
    for_each_pair(|adapter, rule| {
        let [mut reference, mut subject] =
            [Adapter::Slices, adapter].map(|adapter| subject(adapter, rule, &double()));
        let is_normalized = matches!(rule, Rule::NlTgcr(_));
        if adapter == Adapter::TchExact && is_normalized {
            // Its probe is long on purpose, so the exact product is another method. The core's
            // tests pin that one down.
            return;
        }
        assert_eq!(reference.train(3).evaluations, subject.train(3).evaluations);
        // A Fréchet difference keeps half of the digits.
        let tolerance = if is_normalized || matches!(rule, Rule::Nested(_)) { 1e-12 } else { 2e-5 };
        let gap = gap(&reference.values(), &subject.values());
        assert!(gap < tolerance, "they differ by {gap}");
    });
}

#[test]
fn micro_batches_and_strides_do_not_change_the_result() {
    for_each_pair(|adapter, rule| {
        let [mut whole, mut parts] = [(); 2].map(|()| subject(adapter, rule, &double()));
        let mut strided = subject(adapter, rule, &Recipe { strided: true, ..double() });
        for _ in 0..3 {
            let loss =
                parts.step_with(&[0..1, 1..6, 6..SAMPLES], &mut || Fault::None).unwrap().loss;
            assert!(
                (loss - whole.train(1).loss).abs() < 1e-6
                    && (loss - strided.train(1).loss).abs() < 1e-6
            );
        }
        assert!(
            gap(&whole.values(), &parts.values()) < 2e-5
                && gap(&whole.values(), &strided.values()) < 2e-5
        );
    });
}

#[test]
fn batch_norm_is_updated_once_a_step() {
    for_each_pair(|adapter, rule| {
        let mut subject = subject(adapter, rule, &Recipe::stateful(rule));
        for expected in [0.2, 0.38, 0.542] {
            subject.train(1);
            assert!(
                subject.values()["mean"].iter().all(|mean| (mean - expected).abs() < 1e-6),
                "{:?}",
                subject.values()["mean"]
            );
        }
    });
}

#[test]
fn a_step_has_one_dropout_mask_and_the_next_has_another() {
    for_each_pair(|adapter, rule| {
        let (mut subject, mut earlier) = (
            subject(adapter, rule, &Recipe { width: 8, stateful: true, ..Recipe::default() }),
            Vec::new(),
        );
        if has_fixed_loss(rule) {
            subject.train(1);
            let before = subject.values();
            let error = subject.step_with(&[0..SAMPLES], &mut || Fault::None).unwrap_err();
            return assert!(
                error.to_string().contains("`fixed_loss` needs") && subject.values() == before
            );
        }
        for _ in 0..4 {
            let (evaluations, masks) = (subject.train(1).evaluations, subject.masks());
            assert!(
                masks.len() == evaluations
                    && masks.iter().all(|mask| *mask == masks[0])
                    && !earlier.contains(&masks[0])
            );
            earlier.push(masks[0].clone());
        }
    });
}

#[test]
fn a_failed_step_leaves_the_model_and_the_optimizer_as_they_were() {
    for_each_pair(|adapter, rule| {
        let is_fixed = has_fixed_loss(rule);
        let recipe = Recipe { stateful: !is_fixed, ..Recipe::default() };
        let mut undisturbed = subject(adapter, rule, &recipe);
        let mut subject = subject(adapter, rule, &recipe);
        for index in 0..6 {
            let (before, expected) = (subject.values(), undisturbed.train(1));
            // Both draw their seed from the same state of the generator.
            if index == 0 {
                subject = nltgcr_tests::subject(adapter, rule, &recipe);
            }
            for failing in 1..=expected.evaluations.min(6) {
                let mut calls = 0;
                let mut fault = || {
                    calls += 1;
                    if calls == failing { Fault::Error } else { Fault::None }
                };
                assert_eq!(
                    subject.step_with(&[0..SAMPLES], &mut fault),
                    Err(Error::Closure("fault"))
                );
                assert_eq!(subject.values(), before);
            }
            for (fault, quantity) in
                [(Fault::NanLoss, Quantity::Loss), (Fault::NanGradient, Quantity::Gradient)]
                    .into_iter()
                    .filter(|_| !is_fixed)
            {
                assert_eq!(
                    subject.step_with(&[0..SAMPLES], &mut || fault),
                    Err(Error::NonFinite(quantity))
                );
                assert_eq!(subject.values(), before);
            }
            assert_eq!(subject.train(1).loss, expected.loss);
            assert_eq!(subject.values(), undisturbed.values());
        }
    });
}

#[test]
fn a_panic_in_the_closure_leaves_the_model_whole_and_trainable() {
    for_each_pair(|adapter, rule| {
        let mut subject = subject(adapter, rule, &Recipe::stateful(rule));
        subject.train(2);
        for failing in [1, 2] {
            let (before, mut calls) = (subject.values(), 0);
            let mut fault = || {
                calls += 1;
                if calls == failing { Fault::Panic } else { Fault::None }
            };
            let step = AssertUnwindSafe(|| subject.step_with(&[0..SAMPLES], &mut fault));
            let has_panicked = catch_unwind(step).is_err();
            assert_eq!(has_panicked, calls >= failing);
            assert!(!has_panicked || subject.values() == before);
        }
        assert!(subject.train(1).loss.is_finite());
    });
}

#[test]
fn nan_after_the_first_evaluation_never_reaches_the_weights() {
    for_each_pair(|adapter, rule| {
        let mut subject = subject(adapter, rule, &Recipe::default());
        for fault in [Fault::NanLoss, Fault::NanGradient].repeat(3) {
            let (before, mut calls) = (subject.values(), 0);
            let result = subject.step_with(&[0..SAMPLES], &mut || {
                calls += 1;
                if calls > 1 { fault } else { Fault::None }
            });
            assert!(
                result.is_ok()
                    || (matches!(result, Err(Error::NonFinite(_))) && subject.values() == before)
            );
            assert!(subject.values().values().flatten().all(|value| value.is_finite()));
        }
    });
}

#[test]
#[ignore = "needs `scripts/test --long`"]
fn long_a_thousand_steps_at_the_noise_floor_stay_finite() {
    let _alone = alone();
    for (adapter, rule) in [Adapter::Flex, Adapter::Tch]
        .into_iter()
        .flat_map(|adapter| [0, 3, 7, 9].map(|index| (adapter, rules()[index])))
    {
        let mut subject = subject(adapter, rule, &Recipe::default());
        for _ in 0..1000 {
            subject.step_with(&[0..1], &mut || Fault::None).unwrap();
        }
        assert!(
            subject.values().values().flatten().all(|value| value.is_finite()),
            "{adapter:?} {rule:?}"
        );
    }
}
