//! Solver checkpoints that release 0.1.0 wrote. They must never be written again.

use std::path::Path;

use nltgcr_core::*;
use serde_json::Value;

use crate::support::{chain, objective, rosenbrock};

/// The `state` in a checkpoint's header.
fn state(bytes: &[u8]) -> Value {
    let length = u64::from_le_bytes(*bytes[12..].first_chunk().unwrap()) as usize;
    serde_json::from_slice::<Value>(&bytes[36..][..length]).unwrap()["state"].take()
}

/// Whether `new` has all of `old`, under the same names. A config's defaults may have moved.
fn keeps(old: &Value, new: &Value) -> bool {
    match old {
        Value::Object(old) => {
            old.iter().all(|(name, old)| name == "config" || keeps(old, &new[name]))
        }
        _ => old == new,
    }
}

fn check<P: Problem<Vec<f64>, Error: std::fmt::Debug>>(
    name: &str,
    method: Method,
    problem: &mut P,
    size: usize,
) {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/solver-1");
    let stored = std::fs::read(folder.join(name)).unwrap();
    let goal = if problem.kind() == Kind::Objective { Goal::Minimize } else { Goal::Solve };
    let mut solver = Solver::new(method, goal, vec![0.0; size], Stop::at(1e-9)).unwrap();
    solver.load_from(stored.as_slice()).unwrap_or_else(|error| panic!("{name}: {error}"));

    let mut again = Vec::new();
    solver.save_to(&mut again).unwrap();
    assert!(keeps(&state(&stored), &state(&again)), "{name}: {}", state(&again));
    let report = solver.run(problem, |_, _| std::ops::ControlFlow::Continue(())).unwrap();
    assert!(report.converged(), "{name}: {report:?}");
}

#[test]
fn every_method_continues_from_its_released_file() {
    let newton = |inner| NewtonConfig::new().with_inner(inner).into();
    let minimizers: [(&str, Method); 10] = [
        ("nltgcr-secant", NlTgcrFullConfig::new().into()),
        ("nltgcr-paper", NlTgcrFullConfig::paper().into()),
        ("beale-powell", BealePowellConfig::new().into()),
        ("nonlinear-cg", NonlinearCgConfig::new().into()),
        ("lbfgs", LbfgsConfig::new().into()),
        ("anderson", AndersonConfig::new().into()),
        ("nesterov", NesterovConfig::new().into()),
        ("newton-cg", newton(InnerSolver::Cg)),
        ("newton-planar", newton(InnerSolver::PlanarCg)),
        ("newton-gmres", newton(InnerSolver::Gmres(4))),
    ];
    for (name, method) in minimizers {
        check(name, method, &mut objective::<f64>(rosenbrock), 2);
    }
    check("nltgcr-deflated", NlTgcrFullConfig::new().into(), &mut Function::objective(chain), 60);

    let b = vec![1.0; 12];
    let system = &mut LinearSystem::new(&b, |x: &[f64], out: &mut [f64]| {
        (0..12).for_each(|i| out[i] = (i + 1) as f64 * x[i]);
    });
    check("cg", CgConfig::new().into(), system, 12);
    check("planar-cg", PlanarCgConfig::new().into(), system, 12);
    check("tgcr", TgcrConfig::new().into(), system, 12);
}
