//! Where a Gauss-Newton step's time goes, on the wave equation in f64, and how near its algebra comes to
//! faer's plain product.

use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, Par};
use nltgcr_benches::{is_quick, median, milliseconds, table, timed};
use nltgcr_core::{Jacobian, ThreadLimit};
use nltgcr_jet::{Jet, d};
use nltgcr_tch::prelude::*;
use tch::kind::DOUBLE_CPU;
use tch::{Device, Tensor, nn};

/// The median seconds of a step, and the shape of the last Jacobian.
fn step(width: i64, points: i64) -> (f64, [usize; 2]) {
    tch::manual_seed(0);
    let mut store = nn::VarStore::new(Device::Cpu);
    let sizes = [("a", 2, width), ("b", width, width), ("c", width, width), ("d", width, 1)];
    let layers =
        sizes.map(|(name, from, to)| nn::linear(store.root() / name, from, to, Default::default()));
    store.double();
    let network = |x: Jet<Tensor>| {
        layers[1..].iter().fold(x.linear(&layers[0]), |z, layer| z.tanh().linear(layer))
    };
    let x = Tensor::linspace(0.0, 1.0, 257, DOUBLE_CPU).view([-1, 1]);
    let start = Tensor::cat(&[&x, &x.zeros_like()], 1);
    let terms = |points: &Tensor| {
        let [wave] =
            network(Jet::new(points.shallow_clone(), [(d(1) + 2.0 * d(0)) * (d(1) - 2.0 * d(0))]))
                .derivatives();
        Terms::new()
            .with("equation", wave)
            .with("start", network((&start).into()).value() - (&x * 15.0).sin())
    };
    let mut fit = Fit::new(FitConfig::new()).redraw(100, |_| Tensor::rand([points, 2], DOUBLE_CPU));
    let (mut seconds, wanted) = (Vec::new(), if is_quick() { 2 } else { 30 });
    while seconds.len() < wanted {
        let before = fit.report().gauss_newton_steps;
        let (report, time) = timed(|| fit.step_residuals(&store, terms).unwrap());
        assert!(report.outcome.is_none(), "{report}");
        seconds.extend((report.gauss_newton_steps > before).then_some(time));
    }
    let weights = store.trainable_variables().iter().map(Tensor::numel).sum();
    (median(seconds), [fit.report().gauss_newton_rows, weights])
}

fn typical(mut work: impl FnMut()) -> f64 {
    median((0..if is_quick() { 1 } else { 9 }).map(|_| timed(&mut work).1).collect())
}

/// The seconds of the Gram matrix and its factor, and their multiplications.
fn algebra(shape @ [rows, columns]: [usize; 2]) -> [f64; 2] {
    let mut jacobian = Jacobian::default();
    jacobian.reshape(shape, rows < columns).unwrap();
    jacobian
        .entries_mut()
        .iter_mut()
        .enumerate()
        .for_each(|(index, entry)| *entry = (index as f64).sin());
    let seconds =
        typical(|| assert!(jacobian.form_gram() && jacobian.factor(std::iter::repeat(1.0))));
    let [short, long] = [rows.min(columns), rows.max(columns)].map(|side| side as f64);
    [seconds, short * short * (long / 2.0 + short / 6.0)]
}

/// faer's multiplications a second, with a square product on each of so many threads.
fn peak(threads: usize) -> f64 {
    let order = if is_quick() { 64 } else { 1_536 };
    let rate = || {
        let (a, mut product) =
            (Mat::from_fn(order, order, |i, j| ((i + j) as f64).sin()), Mat::zeros(order, order));
        (order as f64).powi(3)
            / typical(|| matmul(product.as_mut(), Accum::Replace, &a, &a, 1.0, Par::Seq))
    };
    std::thread::scope(|scope| {
        let workers: Vec<_> = (0..threads).map(|_| scope.spawn(rate)).collect();
        workers.into_iter().map(|worker| worker.join().unwrap()).sum()
    })
}

fn main() {
    let columns = [
        "threads",
        "Jacobian",
        "a step",
        "Gram matrix and factor",
        "their share",
        "their rate, of faer's",
    ];
    table("A Gauss-Newton step on tch", &columns);
    for threads in [1, rayon::current_num_threads()] {
        let _limit = ThreadLimit::new(threads);
        tch::set_num_threads(threads as i32);
        let (whole, shape @ [rows, weights]) =
            if is_quick() { step(10, 100) } else { step(50, 2_000) };
        let [seconds, work] = algebra(shape);
        let (times, [share, rate]) = (
            [whole, seconds].map(milliseconds).join(" | "),
            [seconds / whole, work / seconds / peak(threads)],
        );
        println!("| {threads} | {rows} x {weights} | {times} | {share:.2} | {rate:.2} |");
    }
}
