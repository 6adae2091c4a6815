//! Data-parallel ranks whose devices round differently. Two threads stand in for them.

use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use nltgcr_core::vector::{Layout, Parameter, Pass, Precision, Vector, Weights};
use nltgcr_core::{Function, NestedConfig, Peers, Rule, Step, Trainer};
use nltgcr_tch::{Momentum, Wrap};
use nltgcr_tests::{alone, numbers, rules};

#[derive(Debug)]
struct Pair {
    rank: usize,
    outgoing: Sender<Vec<f64>>,
    incoming: Mutex<Receiver<Vec<f64>>>,
}

impl Peers for Pair {
    fn rank(&self) -> usize {
        self.rank
    }

    fn size(&self) -> usize {
        2
    }

    fn sum(&self, entries: &mut [f64]) {
        self.outgoing.send(entries.to_vec()).unwrap();
        let others = self.incoming.lock().unwrap().recv_timeout(Duration::from_secs(60)).unwrap();
        assert_eq!(others.len(), entries.len(), "the ranks have taken different branches");
        entries.iter_mut().zip(others).for_each(|(entry, other)| *entry += other);
    }

    fn sum_f32(&self, _: &mut [f32]) {
        unreachable!("these tests are in f64");
    }
}

fn on_two_ranks<T: Send>(work: impl Fn(Arc<dyn Peers>) -> T + Sync) -> [T; 2] {
    let ((up, from_below), (down, from_above)) = (channel(), channel());
    let ranks = [(0, up, from_above), (1, down, from_below)]
        .map(|(rank, outgoing, incoming)| Pair { rank, outgoing, incoming: incoming.into() });
    let work = &work;
    std::thread::scope(|scope| {
        let threads = ranks.map(|pair| scope.spawn(move || work(Arc::new(pair))));
        threads.map(|thread| thread.join().unwrap())
    })
}

/// The factors by which a device gets its inner products and its first entries wrong.
#[derive(Clone, Copy)]
struct Errors {
    dots: f64,
    entries: f64,
}

const EXACT: Errors = Errors { dots: 1.0, entries: 1.0 };

struct OnDevice(Vec<f64>, Errors);

impl Vector for OnDevice {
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
        let errors = vectors[0].1;
        let mut plain: Vec<_> = vectors.iter().map(|vector| vector.0.clone()).collect();
        Vector::run(&mut plain, pass);
        for (vector, mut new) in vectors.iter_mut().zip(plain) {
            if new != vector.0 {
                new[0] *= errors.entries;
            }
            vector.0 = new;
        }
        pass.results_mut().iter_mut().for_each(|dot| *dot *= errors.dots);
    }
    fn copy_from(&mut self, source: &Self) {
        self.0.clone_from(&source.0);
    }
    fn entries(&self) -> Vec<f64> {
        self.0.clone()
    }
    fn assign(&mut self, entries: &mut dyn Iterator<Item = f64>) {
        self.0.assign(entries);
    }
}

impl Weights for OnDevice {
    fn normalize_columns(&mut self, layout: &Layout) {
        self.0.normalize_columns(layout);
    }
}

/// Each rank's reports and weights, step by step. The second rank's device has the errors.
fn train(rule: Rule, errors: Errors) -> [Vec<(Step, Vec<f64>)>; 2] {
    on_two_ranks(|peers| {
        let layout = Layout::from_iter([Parameter::new("weight", [3, 4], 0)]);
        let mut x = OnDevice(numbers(0, 12), if peers.rank() == 0 { EXACT } else { errors });
        let (targets, rank) = (numbers(1 + peers.rank(), 12), peers.rank() as f64);
        let mut batch = Function::objective(|x: &[f64], gradient: &mut [f64]| {
            let terms = (0..12).map(|i| {
                let (weight, gap) = (1.0 + i as f64, x[i] - targets[i]);
                gradient[i] = weight * gap.sinh();
                weight * gap.cosh()
            });
            terms.sum()
        })
        .with_inner_step(|rate, x, gradient, next| {
            let rate = rate * (1.0 + rank * (errors.entries - 1.0));
            (0..12).for_each(|i| next[i] = x[i] - rate * gradient[i]);
        });
        let rate = if matches!(rule, Rule::FullBatch(_)) { 1.0 } else { 0.05 };
        let mut trainer = Trainer::new(rule).with_peers(peers);
        (0..12)
            .map(|_| (trainer.step(rate, &mut x, &layout, &mut batch).unwrap(), x.entries()))
            .collect()
    })
}

#[test]
fn one_ranks_inner_products_decide_for_all() {
    for rule in rules() {
        let [first, second] = train(rule, Errors { dots: 1.001, ..EXACT });
        assert!(first == second && first == train(rule, EXACT)[0], "{rule:?}");
    }
}

#[test]
fn every_step_ends_with_the_same_weights_on_all_ranks() {
    for rule in rules() {
        for entries in [1.0 + f64::EPSILON, 1.0 + 1e-12] {
            let [first, second] = train(rule, Errors { entries, ..EXACT });
            assert!(first == second && first[11].0.loss < first[0].0.loss, "{rule:?}");
        }
    }
}

#[test]
fn the_variables_get_the_first_ranks_inner_step() {
    let _alone = alone();
    let [first, second] = on_two_ranks(|peers| {
        let x = vec![tch::Tensor::from_slice(&numbers(0, 3)).set_requires_grad(true)];
        let inner = Momentum::new(0.9 + 1e-9 * peers.rank() as f64);
        let mut optimizer = NestedConfig::new().wrap(&x, inner).with_peers(peers);
        for _ in 0..3 {
            optimizer.step(0.1, || x[0].cosh().sum(tch::Kind::Double)).unwrap();
        }
        Vec::<f64>::try_from(&x[0]).unwrap()
    });
    assert!(first == second && first != numbers(0, 3));
}
