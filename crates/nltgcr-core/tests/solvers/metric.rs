//! The methods with a learned metric, and their dense peer.

use std::ops::ControlFlow;

use nltgcr_core::vector::{
    Layout, Parameter, Pass, Pieces, Precision, Shards, Vector, run_on_host,
};
use nltgcr_core::*;

use crate::network::Network;
use crate::support::{Random, column, distance, quadratic};

fn with_metric() -> [Method; 3] {
    [
        KronLbfgsConfig::new().into(),
        KronBealePowellConfig::new().into(),
        KronNlTgcrConfig::new().into(),
    ]
}

/// Steps past any outcome until the evaluations are spent. Returns the last loss, and the resets.
fn train(
    rule: impl Into<Rule>,
    x: &mut Vec<f32>,
    budget: usize,
    mut loss: impl FnMut(u64, &[f32], &mut [f32]) -> f64,
) -> (f64, usize) {
    let (mut trainer, layout) = (Trainer::new(rule), Network::layout());
    let (mut spent, mut last, mut resets) = (0, f64::NAN, 0);
    while spent < budget {
        let number = trainer.steps();
        let batch = &mut Function::objective(|x: &[f32], gradient| loss(number, x, gradient));
        let step = trainer.step(1.0, x, &layout, batch).unwrap();
        (spent, resets) = (spent + step.evaluations.max(1), resets + step.metric_resets);
        last = step.loss_after.unwrap();
    }
    assert!(x.iter().all(|weight| weight.is_finite()));
    (last, resets)
}

fn fixed(method: impl Into<Method>) -> FullBatchConfig {
    FullBatchConfig::new().with_method(method).with_fixed_loss(true)
}

#[test]
fn the_metric_ends_far_below_the_same_window_without_it() {
    let network = Network::new(false);
    for seed in 0..3 {
        let [with, without] =
            [fixed(KronLbfgsConfig::new()), fixed(LbfgsConfig::new())].map(|rule| {
                train(rule, &mut network.weights(seed), 800, |_, x, g| network.loss(x, g, None)).0
            });
        assert!(with < 0.02 * without, "{with} against {without}");
    }
}

#[test]
fn ten_thousand_evaluations_with_dead_units_and_at_the_floor_lose_nothing() {
    for (method, is_relu) in
        with_metric().into_iter().flat_map(|method| [(method, true), (method, false)])
    {
        let network = Network::new(is_relu);
        let loss = |_, x: &[f32], gradient: &mut [f32]| network.loss(x, gradient, None);
        let (early, _) = train(fixed(method), &mut network.weights(0), 300, loss);
        let mut x = network.weights(0);
        let (late, _) = train(fixed(method), &mut x, 10_000, loss);
        assert!(late <= early && late < 1e-3, "{method:?}: {early}, then {late}");
        assert_eq!(network.loss(&x, &mut x.clone(), None), late);
        assert!(!is_relu || x[40] < -1.0, "the unit has come to life");
    }
}

#[test]
fn dropout_does_no_harm() {
    let network = Network::new(true);
    for method in with_metric().into_iter().chain([SsBroydenConfig::new().into()]) {
        let mut x = network.weights(0);
        let before = network.loss(&x, &mut x.clone(), None);
        train(method, &mut x, 10_000, |step, x, g| {
            network.loss(x, g, Some((step * step / 7 % 20) as usize))
        });
        let after = network.loss(&x, &mut x.clone(), None);
        assert!(after < 0.5 * before, "{method:?}: {before}, then {after}");
    }
}

#[test]
fn a_gradient_of_zero_moves_nothing_and_spoils_nothing() {
    let network = Network::new(false);
    for method in with_metric() {
        let (mut x, mut frozen, mut last_step) = (network.weights(0), None, 0);
        let (last, resets) = train(method, &mut x, 400, |step, x, gradient| {
            let loss = network.loss(x, gradient, None);
            if (20..40).contains(&step) {
                gradient.fill(0.0);
            }
            // A step's first evaluation is at the weights. The others may be probes.
            if (20..=40).contains(&step) && std::mem::replace(&mut last_step, step) != step {
                assert_eq!(x, *frozen.get_or_insert_with(|| x.to_vec()));
            }
            loss
        });
        assert!(frozen.is_some() && last < 1e-3 && resets == 0, "{method:?}: {last}");
    }
}

#[test]
fn a_metric_that_finds_no_step_is_reset_and_counted() {
    let network = Network::new(false);
    for method in with_metric() {
        // For two steps the gradient points uphill.
        let (last, resets) = train(method, &mut network.weights(0), 600, |step, x, gradient| {
            let loss = network.loss(x, gradient, None);
            gradient
                .iter_mut()
                .filter(|_| (20..22).contains(&step))
                .for_each(|slope| *slope = -*slope);
            loss
        });
        assert!(resets == 1 && last < 1e-3, "{method:?}: {resets} resets, {last}");
    }
}

/// A vector as a user wrote one before there was a metric. It may claim to be a shard.
struct Plain(Vec<f64>, Option<(Alone, [usize; 1])>);

#[derive(Clone, Copy, Debug)]
struct Alone;

impl Peers for Alone {
    fn rank(&self) -> usize {
        0
    }
    fn size(&self) -> usize {
        1
    }
    fn sum(&self, _: &mut [f64]) {}
    fn sum_f32(&self, _: &mut [f32]) {}
}

impl Pieces<f64> for Plain {
    fn pieces(&self) -> impl Iterator<Item = &[f64]> {
        self.0.pieces()
    }
    fn pieces_mut(&mut self) -> impl Iterator<Item = &mut [f64]> {
        self.0.pieces_mut()
    }
}

impl Vector for Plain {
    type View = [f64];

    fn view(&self) -> &[f64] {
        &self.0
    }
    fn view_mut(&mut self) -> &mut [f64] {
        &mut self.0
    }
    fn dimension(&self) -> usize {
        self.0.len()
    }
    fn shards(&self) -> Option<Shards<'_>> {
        self.1.as_ref().map(|(peers, lengths)| Shards::new(peers, lengths))
    }
    fn precision(&self) -> Precision {
        Precision::F64
    }
    fn zeros(&self) -> Self {
        Self(self.0.zeros(), self.1)
    }
    fn placeholder(&self) -> Self {
        Self(Vec::new(), self.1)
    }
    fn run(vectors: &mut [Self], pass: &mut Pass) {
        run_on_host(vectors, pass);
    }
    fn copy_from(&mut self, source: &Self) {
        self.0.copy_from(&source.0);
    }
    fn entries(&self) -> Vec<f64> {
        self.0.clone()
    }
    fn assign(&mut self, entries: &mut dyn Iterator<Item = f64>) {
        self.0.assign(entries);
    }
}

#[test]
fn every_shape_and_block_size_reaches_the_answer_on_any_vector() {
    let shapes: [(&[usize], usize); 6] =
        [(&[3, 2, 2, 1], 0), (&[2, 3, 2], 1), (&[], 0), (&[0, 3], 0), (&[7], 0), (&[5, 2], 1)];
    let layout: Layout =
        shapes.into_iter().map(|(shape, axis)| Parameter::new("", shape, axis)).collect();
    let (random, size) = (&mut Random::new(3), layout.size());
    let (a, b) = (random.positive_definite(size), random.vector(size));
    let answer = a.clone().lu().solve(&column(&b)).unwrap();
    for block in [1, 2, 3, 64] {
        fn run<V: Vector<View = [f64]>>(
            method: Method,
            x: V,
            layout: &Layout,
            problem: &mut Function<[f64]>,
        ) -> Vec<f64> {
            let mut solver =
                Solver::with_layout(method, Goal::Minimize, x, layout, Stop::at(1e-9)).unwrap();
            assert!(solver.run(problem, |_, _| ControlFlow::Continue(())).unwrap().converged());
            solver.x().entries()
        }
        let method =
            KronLbfgsConfig::new().with_metric(MetricConfig::new().with_block(block)).into();
        let native = run(method, vec![0.0; size], &layout, &mut quadratic(&a, &b));
        assert_eq!(
            native,
            run(method, Plain(vec![0.0; size], None), &layout, &mut quadratic(&a, &b))
        );
        assert!(distance(&native, answer.as_slice()) < 1e-8);
    }
}

#[test]
fn what_cannot_work_is_refused_with_its_cause() {
    for method in with_metric().into_iter().chain([SsBroydenConfig::new().into()]) {
        let shard = Plain(vec![0.0; 3], Some((Alone, [3])));
        let error = Solver::new(method, Goal::Minimize, shard, Stop::new()).err().unwrap();
        assert!(error.to_string().contains("sharded"), "{error}");
    }
    // Its matrix would take 8 TB.
    let error =
        Solver::new(SsBroydenConfig::new(), Goal::Minimize, vec![0f32; 1_000_000], Stop::new());
    assert!(matches!(error, Err(InputError::TooLarge { variables: 1_000_000, limit: 10_000, .. })));
    let error = Solver::with_layout(
        KronLbfgsConfig::new(),
        Goal::Minimize,
        vec![0.0; 3],
        &Network::layout(),
        Stop::new(),
    );
    assert!(matches!(error, Err(InputError::Length { found: 3, .. })));
    let bad = KronLbfgsConfig::new().with_metric(MetricConfig::new().with_block(0));
    assert!(matches!(Method::from(bad).check(), Err(InputError::Setting { name: "block", .. })));
}

#[test]
fn ssbroyden_ends_far_below_a_long_window() {
    let network = Network::new(false);
    let [dense, limited] =
        [fixed(SsBroydenConfig::new()), fixed(LbfgsConfig::new().with_window(30))].map(|rule| {
            train(rule, &mut network.weights(0), 800, |_, x, g| network.loss(x, g, None)).0
        });
    assert!(dense < 0.02 * limited, "{dense} against {limited}");
}

#[test]
fn a_solver_can_still_be_shared_between_threads() {
    fn shareable<T: Send + Sync + std::panic::UnwindSafe>(value: T) -> T {
        value
    }
    assert!(
        shareable(Solver::new(KronLbfgsConfig::new(), Goal::Minimize, vec![0.0], Stop::new()).ok())
            .is_some()
    );
}

#[cfg(feature = "checkpoint")]
#[test]
fn a_metric_for_other_shapes_is_refused() {
    let [mut wide, mut tall] = [[2, 3], [3, 2]].map(|shape| {
        let layout = Layout::from_iter([Parameter::new("weight", shape, 0)]);
        Solver::with_layout(
            KronLbfgsConfig::new(),
            Goal::Minimize,
            vec![0.0; 6],
            &layout,
            Stop::new(),
        )
        .unwrap()
    });
    let mut file = Vec::new();
    wide.save_to(&mut file).unwrap();
    assert!(tall.load_from(file.as_slice()).unwrap_err().to_string().contains("[2, 3]"));
}

/// It compares the first trials, which are x plus the direction. The steps also have the lengths that
/// two searches find, from values that are by then mostly rounding.
#[test]
fn the_dense_finish_goes_on_from_the_direction_of_the_window() {
    let network = Network::new(false);
    for seed in 0..3 {
        let [limited, dense] = [None, Some(2_500)].map(|limit| {
            let method = KronLbfgsConfig::adaptive().with_dense_limit(limit);
            let (mut x, mut trainer) = (network.weights(seed), Trainer::new(fixed(method)));
            let mut after = |steps| {
                let mut first_trial = None;
                let mut batch = Function::objective(|x: &[f32], gradient| {
                    first_trial.get_or_insert_with(|| column(&x.to_vec().entries()));
                    network.loss(x, gradient, None)
                });
                (0..steps).for_each(|_| {
                    _ = trainer.step(1.0, &mut x, &Network::layout(), &mut batch).unwrap()
                });
                drop(batch);
                (first_trial.unwrap(), column(&x.entries()))
            };
            [after(300).1, after(1).0, after(20).1]
        });
        let [direction, dense_direction] = [&limited, &dense].map(|[x, trial, _]| trial - x);
        assert!(limited[0] == dense[0] && limited[2] != dense[2] && direction.norm() > 0.0);
        assert!((&direction - dense_direction).norm() < 0.01 * direction.norm(), "{seed}");
    }
}

#[cfg(feature = "checkpoint")]
#[test]
fn the_method_of_fit_resumes_bit_for_bit_in_every_phase() {
    let (network, layout, rule) =
        (Network::new(true), Network::layout(), fixed(KronLbfgsConfig::adaptive()));
    let batch = &mut Function::objective(|x: &[f32], gradient| network.loss(x, gradient, None));
    let (mut x, mut unbroken) = (network.weights(0), Trainer::new(rule));
    let (mut y, mut resumed) = (x.clone(), Trainer::new(rule));
    for step in 0..1500 {
        if step % 50 < 2 {
            let mut file = Vec::new();
            resumed.save_to(&mut file, &y, &layout, &[]).unwrap();
            resumed = Trainer::new(rule);
            resumed.load_from(file.as_slice(), &y, &layout, |_| Ok(())).unwrap();
        }
        let report = unbroken.step(1.0, &mut x, &layout, batch).unwrap();
        assert_eq!(
            (resumed.step(1.0, &mut y, &layout, batch).unwrap(), &y),
            (report, &x),
            "{step}"
        );
    }
}

#[test]
fn memory_that_cannot_be_had_is_an_error_that_names_the_window() {
    // The window would take 3.3 TB. The weights' own pages are never touched.
    let method = LbfgsConfig::new().with_window(1024);
    let error =
        Solver::new(method, Goal::Minimize, vec![0f32; 400_000_000], Stop::new()).err().unwrap();
    assert!(
        matches!(
            error,
            InputError::OutOfMemory { bytes: 3_283_200_000_000, window: Some(1024), .. }
        ),
        "{error}"
    );
    assert!(error.to_string().contains("`window` of 1024"));
}
