//! The checks that `tests/mpi.rs` runs on every rank.

use std::ops::Range;
use std::sync::Arc;

use nltgcr_core::*;
use nltgcr_mpi::{Sharded, Synchronized, World};
use nltgcr_tests::{Adapter, Fault, Recipe, SAMPLES, Subject, gap, numbers, rules, subject};

const SIZE: usize = 41;

/// Uneven on purpose. With three ranks, the middle one has nothing.
fn share(world: &World, count: usize) -> Range<usize> {
    let cuts = [vec![0, count], vec![0, 3, count], vec![0, 3, 3, count]]
        .into_iter()
        .nth(world.size() - 1)
        .unwrap();
    cuts[world.rank()]..cuts[world.rank() + 1]
}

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

fn data_parallel(world: &Arc<World>) {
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
                let is_fixed = matches!(rule, Rule::FullBatch(config) if config.fixed_loss);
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

fn dropout_and_f32_keep_the_weights_identical(world: &Arc<World>) {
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

fn mismatched_ranks_are_refused(world: &Arc<World>) {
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

/// A separable objective on the entries from `first` on, so that shards need no halo.
fn separable(first: usize, x: &[f64], gradient: &mut [f64]) -> f64 {
    let term = |((x, slope), index): ((&f64, &mut f64), usize)| {
        let weight = 1.0 + index as f64 / 4.0;
        *slope = weight * (x - 1.0).sinh();
        weight * ((x - 1.0).cosh() - 1.0)
    };
    x.iter().zip(gradient).zip(first..).map(term).sum()
}

fn sharded_solvers(world: &Arc<World>) {
    let (own, start, stop) = (share(world, SIZE), numbers(0, SIZE), Stop::at(1e-9));
    let shard = |whole: &[f64]| Sharded::new(world, whole[own.clone()].to_vec());
    let compare = |(single, expected): (Report, Vec<f64>), (report, x): (Report, Sharded<f64>)| {
        assert!(
            report.converged() && report.evaluations.abs_diff(single.evaluations) <= 3,
            "{report:?} {single:?}"
        );
        assert!(
            x.local()
                .iter()
                .zip(&expected[own.clone()])
                .all(|(x, expected)| (x - expected).abs() < 1e-7)
        );
    };
    for rule in rules() {
        let Rule::FullBatch(FullBatchConfig { method, .. }) = rule else { continue };
        let (mut whole, mut x) = (start.clone(), shard(&start));
        let single = minimize(
            method,
            &mut Function::objective(|x: &[f64], gradient| separable(0, x, gradient)),
            &mut whole,
            stop,
        )
        .unwrap();
        let local = Function::objective(|x: &[f64], gradient| separable(own.start, x, gradient));
        compare(
            (single, whole),
            (minimize(method, &mut Synchronized::new(world, local), &mut x, stop).unwrap(), x),
        );

        let mut calls = 0;
        let failing = Function::try_objective(|x: &[f64], gradient| {
            calls += 1;
            if calls == 4 && world.rank() == 0 {
                Err("fault")
            } else {
                Ok(separable(own.start, x, gradient))
            }
        });
        let Err(Error::Closure(error)) =
            minimize(method, &mut Synchronized::new(world, failing), &mut shard(&start), stop)
        else {
            panic!("no error")
        };
        assert_eq!((error.rank, error.cause), (0, (world.rank() == 0).then_some("fault")));
        let poisoned = Function::objective(|x: &[f64], gradient| {
            separable(own.start, x, gradient) + if world.rank() == 0 { f64::NAN } else { 0.0 }
        });
        assert_eq!(
            minimize(method, &mut Synchronized::new(world, poisoned), &mut shard(&start), stop)
                .unwrap()
                .outcome,
            Some(Outcome::NonFinite)
        );
    }

    let scale = |first: usize| {
        move |x: &[f64], out: &mut [f64]| {
            out.iter_mut()
                .zip(x)
                .zip(first + 1..)
                .for_each(|((out, x), weight)| *out = weight as f64 * x)
        }
    };
    for method in
        [Method::from(CgConfig::new()), PlanarCgConfig::new().into(), TgcrConfig::new().into()]
    {
        let (mut whole, mut x) = (vec![0.0; SIZE], shard(&[0.0; SIZE]));
        let (mut single, mut local) = (
            LinearSystem::new(&start, scale(0)),
            LinearSystem::new(&shard(&start), scale(own.start)),
        );
        compare(
            (solve(method, &mut single, &mut whole, stop).unwrap(), whole.clone()),
            (solve(method, &mut local, &mut x, stop).unwrap(), x.clone()),
        );

        let single = Equalities::new([(vec![1.0; SIZE], 2.0)])
            .unwrap()
            .minimize(method, &mut single, &mut whole, stop)
            .unwrap();
        let report = Equalities::new([(shard(&[1.0; SIZE]), 2.0)])
            .unwrap()
            .minimize(method, &mut local, &mut x, stop)
            .unwrap();
        compare((single, whole), (report, x));
    }
}

fn halos_reach_the_neighbours(world: &World) {
    let (rank, mut below, mut above) = (world.rank() as f64, [-1.0], [-1.0]);
    world.exchange_halo([&[rank], &[rank + 0.5]], [&mut below, &mut above]);
    let is_last = world.rank() + 1 == world.size();
    assert_eq!(
        [below[0], above[0]],
        [if rank == 0.0 { -1.0 } else { rank - 0.5 }, if is_last { -1.0 } else { rank + 1.0 }]
    );
}

fn main() {
    let world = World::init().unwrap();
    data_parallel(&world);
    dropout_and_f32_keep_the_weights_identical(&world);
    mismatched_ranks_are_refused(&world);
    sharded_solvers(&world);
    halos_reach_the_neighbours(&world);
    println!("all checks held");
}
