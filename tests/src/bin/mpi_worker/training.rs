//! Data-parallel training.

use std::sync::Arc;

use nltgcr_core::*;
use nltgcr_mpi::World;
use nltgcr_tests::{
    Adapter, Fault, Recipe, SAMPLES, Subject, gap, has_fixed_loss, rules, soaps, subject,
};

use crate::share;

fn assert_same_on_all_ranks(world: &World, values: &[f64]) {
    let mut first: Vec<f64> =
        values.iter().map(|&value| if world.rank() == 0 { value } else { 0.0 }).collect();
    world.sum(&mut first);
    assert_eq!(first, values);
}

fn step(
    subject: &mut dyn Subject,
    world: &World,
    fault: &mut dyn FnMut() -> Fault,
) -> nltgcr_tests::Stepped {
    let parts: Vec<_> =
        Some(share(world, SAMPLES)).filter(|part| !part.is_empty()).into_iter().collect();
    subject.step_with(&parts, fault)
}

pub fn data_parallel(world: &Arc<World>) {
    let (alone, last) =
        (Recipe { double: true, plain_inner: true, ..Recipe::default() }, world.size() - 1);
    let together = Recipe { peers: Some(world.clone()), ..alone.clone() };
    for (adapter, rule) in [Adapter::Flex, Adapter::Tch, Adapter::TchExact]
        .into_iter()
        .flat_map(|adapter| rules().into_iter().map(move |rule| (adapter, rule)))
    {
        let [mut single, mut shared] =
            [&alone, &together].map(|recipe| subject(adapter, rule, recipe));
        for _ in 0..3 {
            let before = shared.values();
            for fault in [Fault::Error, Fault::NanLoss, Fault::NanGradient] {
                let is_fixed = has_fixed_loss(rule);
                if is_fixed && fault != Fault::Error {
                    continue;
                }
                let error = step(&mut *shared, world, &mut || {
                    if world.rank() == last { fault } else { Fault::None }
                })
                .unwrap_err();
                let is_expected = match (fault, &error) {
                    (Fault::Error, Error::Rank { rank, cause, .. }) => {
                        let own = (world.rank() == last).then_some(&Error::Closure("fault"));
                        assert_eq!(error.to_string().ends_with("fault"), own.is_some());
                        *rank == last && cause.as_deref() == own
                    }
                    (Fault::NanLoss, Error::NonFinite(Quantity::Loss)) => true,
                    (Fault::NanGradient, Error::NonFinite(Quantity::Gradient)) => true,
                    _ => false,
                };
                assert!(is_expected, "{fault:?} gave {error:?} with {adapter:?} {rule:?}");
                assert_eq!(shared.values(), before, "{adapter:?} {rule:?}");
            }
            let loss = step(&mut *shared, world, &mut || Fault::None).unwrap().loss;
            assert!((loss - single.train(1).loss).abs() < 1e-6, "{adapter:?} {rule:?}");
        }
        assert!(gap(&single.values(), &shared.values()) < 2e-5, "{adapter:?} {rule:?}");
        assert_same_on_all_ranks(
            world,
            &shared.values().into_values().flatten().collect::<Vec<_>>(),
        );
    }
}

pub fn soap_is_the_same_on_any_number_of_ranks(world: &Arc<World>) {
    for adapter in [Adapter::Flex, Adapter::Tch] {
        for (rule, alone) in soaps(&Recipe { double: true, ..Recipe::default() }) {
            let together = Recipe { peers: Some(world.clone()), ..alone.clone() };
            let [mut single, mut shared] =
                [&alone, &together].map(|recipe| subject(adapter, rule, recipe));
            single.train(8);
            (0..8).for_each(|_| _ = step(&mut *shared, world, &mut || Fault::None).unwrap());
            assert!(gap(&single.values(), &shared.values()) < 2e-5, "{adapter:?} {alone:?}");
            assert_same_on_all_ranks(world, &shared.values()["weight"]);
        }
    }
}

pub fn dropout_and_f32_keep_the_weights_identical(world: &Arc<World>) {
    for adapter in [Adapter::Flex, Adapter::Tch] {
        let mut shared = subject(
            adapter,
            rules()[0],
            &Recipe { stateful: true, peers: Some(world.clone()), ..Recipe::default() },
        );
        (0..5).for_each(|_| _ = step(&mut *shared, world, &mut || Fault::None).unwrap());
        assert_same_on_all_ranks(world, &shared.values()["weight"]);
    }
}

pub fn mismatched_ranks_are_refused(world: &Arc<World>) {
    let step = |rate, first: f64| {
        let (mut x, layout) =
            (vec![first], [vector::Parameter::new("x", [1], 0)].into_iter().collect());
        let mut batch = Function::objective(|x: &[f64], gradient| {
            gradient[0] = 1.0;
            x[0]
        });
        Trainer::new(NlTgcrConfig::new())
            .with_peers(world.clone())
            .step(rate, &mut x, &layout, &mut batch)
    };
    assert_eq!(step(0.1, world.rank() as f64).is_ok(), world.size() == 1);
    assert!(matches!(
        step(if world.rank() == 0 { f64::NAN } else { 0.1 }, 1.0),
        Err(Error::Rank { rank: 0, .. })
    ));
}

/// The other ranks are left waiting for its gradient.
pub fn panic_on_the_first_rank(world: &Arc<World>) {
    let recipe = Recipe { peers: Some(world.clone()), ..Recipe::default() };
    let fault = if world.rank() == 0 { Fault::Panic } else { Fault::None };
    step(&mut *subject(Adapter::Tch, rules()[0], &recipe), world, &mut || fault).unwrap();
}
