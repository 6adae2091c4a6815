//! Solvers on sharded vectors.

use std::sync::Arc;

use nltgcr_core::*;
use nltgcr_mpi::{Sharded, Synchronized, World};
use nltgcr_tests::{numbers, rules};

use crate::share;

const SIZE: usize = 41;

/// A separable objective on the entries from `first` on, so that shards need no halo.
fn separable(first: usize, x: &[f64], gradient: &mut [f64]) -> f64 {
    let term = |((x, slope), index): ((&f64, &mut f64), usize)| {
        let weight = 1.0 + index as f64 / 4.0;
        *slope = weight * (x - 1.0).sinh();
        weight * ((x - 1.0).cosh() - 1.0)
    };
    x.iter().zip(gradient).zip(first..).map(term).sum()
}

pub fn sharded_solvers(world: &Arc<World>) {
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
        if matches!(
            method,
            Method::KronLbfgs(_)
                | Method::KronBealePowell(_)
                | Method::KronNlTgcr(_)
                | Method::SsBroyden(_)
        ) {
            let error = Solver::new(method, Goal::Minimize, x, stop).unwrap_err();
            assert!(error.to_string().contains("sharded"), "{error}");
            continue;
        }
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

pub fn shards_that_are_cut_differently_are_refused(world: &Arc<World>) {
    let b = Sharded::new(world, vec![1.0; share(world, SIZE).len()]);
    let mut x = Sharded::new(world, vec![0.0; world.share(SIZE).len()]);
    let mut system = LinearSystem::new(&b, |x: &[f64], out: &mut [f64]| out.copy_from_slice(x));
    let is_refused = |result| matches!(result, Err(Error::Input(InputError::Length { .. })));
    assert_eq!(
        is_refused(solve(CgConfig::new(), &mut system, &mut x, Stop::new())),
        world.size() > 1
    );
    let constrained = Equalities::new([(b, 1.0)]).unwrap().minimize(
        CgConfig::new(),
        &mut system,
        &mut x,
        Stop::new(),
    );
    assert_eq!(is_refused(constrained), world.size() > 1);
}

/// x y + (x⁴ + y⁴) / 4 from (1, 1) leads straight into a saddle. Only a probe whose two entries
/// differ can leave it, and they are on different ranks.
pub fn newton_leaves_a_saddle(world: &Arc<World>) {
    let own = world.share(2);
    let part = Function::objective(|local: &[f64], gradient| {
        let mut x = [0.0; 2];
        x[own.clone()].copy_from_slice(local);
        world.sum(&mut x);
        gradient.copy_from_slice(&[x[1] + x[0].powi(3), x[0] + x[1].powi(3)][own.clone()]);
        local.iter().map(|own| x[0] * x[1] / 2.0 + own.powi(4) / 4.0).sum()
    });
    let method = NewtonConfig::new().with_inner(InnerSolver::PlanarCg);
    let mut x = Sharded::new(world, vec![1.0; own.len()]);
    let report =
        minimize(method, &mut Synchronized::new(world, part), &mut x, Stop::new()).unwrap();
    assert!((report.value.unwrap() + 0.5).abs() < 1e-10, "{report:?}");
}

pub fn sharded_checkpoints_load_on_all_ranks_or_none(world: &Arc<World>) {
    let (own, folder) = (world.share(42), tempfile::tempdir().unwrap());
    let new = |length| {
        let x = Sharded::new(world, vec![0.0; length]);
        Solver::new(LbfgsConfig::new(), Goal::Minimize, x, Stop::new()).unwrap()
    };
    let local = Function::objective(|x: &[f64], gradient| separable(own.start, x, gradient));
    let (mut solver, mut problem) = (new(own.len()), Synchronized::new(world, local));
    let [early, late] = ["early", "late"].map(|name| {
        (0..3).for_each(|_| _ = solver.step(&mut problem).unwrap());
        solver.save(folder.path().join(name)).unwrap();
        folder.path().join(name)
    });
    let mut resumed = new(own.len());
    resumed.load(&late).unwrap();
    assert_eq!(resumed.step(&mut problem), solver.step(&mut problem));

    let missing = folder.path().join("no/file");
    let first_rank_gets = |path| if world.rank() == 0 { path } else { &late };
    assert!(resumed.save(first_rank_gets(&missing)).is_err());
    assert!(resumed.load(first_rank_gets(&missing)).is_err());
    if world.size() > 1 {
        assert!(resumed.load(first_rank_gets(&early)).is_err());
        let mut firsts = Vec::new();
        solver.save_to(&mut firsts).unwrap();
        assert!(resumed.load_from(from_first_rank(world, &firsts).as_slice()).is_err());
    }
    assert_eq!((resumed.x().local(), resumed.report()), (solver.x().local(), solver.report()));
}

fn from_first_rank(world: &World, bytes: &[u8]) -> Vec<u8> {
    let own = if world.rank() == 0 { bytes } else { &[] };
    let mut length = [own.len() as f64];
    world.sum(&mut length);
    let mut all: Vec<f64> = own.iter().map(|&byte| byte.into()).collect();
    all.resize(length[0] as usize, 0.0);
    world.sum(&mut all);
    all.into_iter().map(|byte| byte as u8).collect()
}
