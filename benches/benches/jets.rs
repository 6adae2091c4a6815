//! A physics-informed loss and its gradient on tch: by jets, and by nested `run_backward`.

use nltgcr_benches::{is_quick, median, milliseconds, table, timed};
use nltgcr_jet::{Derivative, Jet, d, laplacian};
use tch::kind::FLOAT_CPU;
use tch::{Device, Tensor, nn};

const POINTS: i64 = 2_000;
const WIDTH: i64 = 50;

/// The slopes of `of` by each input, with their graph.
fn slopes(of: &Tensor, points: &Tensor) -> Tensor {
    Tensor::run_backward(&[of.sum(None)], &[points], true, true).remove(0)
}

/// An equation: each input's factor on the slope, and on the second derivative.
type Factors = Vec<[f64; 2]>;

fn nested(layers: &[nn::Linear], points: &Tensor, factors: &Factors) -> Tensor {
    let points = points.detach().set_requires_grad(true);
    let u = layers[1..].iter().fold(points.apply(&layers[0]), |z, layer| z.tanh().apply(layer));
    let first = slopes(&u, &points);
    let terms = factors.iter().zip(0..).map(|(&[of_slope, of_second], input)| {
        let slope = first.narrow(1, input, 1);
        if of_second == 0.0 {
            slope * of_slope
        } else {
            slopes(&slope, &points).narrow(1, input, 1) * of_second
        }
    });
    terms.reduce(|sum, term| sum + term).expect("there is an input")
}

fn by_jets(layers: &[nn::Linear], points: &Tensor, derivative: Derivative) -> Tensor {
    let first = Jet::new(points.shallow_clone(), [derivative]).linear(&layers[0]);
    let [residual] =
        layers[1..].iter().fold(first, |z, layer| z.tanh().linear(layer)).derivatives();
    residual
}

fn main() {
    tch::set_num_threads(1);
    table(
        "The mean squared residual and its gradient, at 2,000 points of a tanh network with three layers of 50, in f32",
        &["equation", "nested `run_backward`", "jets", "times faster"],
    );
    let equations: [(&str, Derivative, Factors); 5] = [
        ("u_t + 40 u_x", d(1) + 40.0 * d(0), vec![[40.0, 0.0], [1.0, 0.0]]),
        ("u_t - 0.1 u_xx", d(1) - 0.1 * laplacian([0]), vec![[0.0, -0.1], [1.0, 0.0]]),
        ("u_tt - 4 u_xx", laplacian([1]) - 4.0 * laplacian([0]), vec![[0.0, -4.0], [0.0, 1.0]]),
        ("A Laplacian of 2 inputs", laplacian(0..2), vec![[0.0, 1.0]; 2]),
        ("A Laplacian of 5 inputs", laplacian(0..5), vec![[0.0, 1.0]; 5]),
    ];
    for (name, derivative, factors) in equations {
        let (store, inputs) = (nn::VarStore::new(Device::Cpu), factors.len() as i64);
        let layers = [(inputs, WIDTH), (WIDTH, WIDTH), (WIDTH, WIDTH), (WIDTH, 1)]
            .map(|(from, to)| nn::linear(store.root(), from, to, Default::default()));
        let (points, variables) =
            (Tensor::rand([POINTS, inputs], FLOAT_CPU), store.trainable_variables());
        let ways: [&dyn Fn() -> Tensor; 2] = [&|| nested(&layers, &points, &factors), &|| {
            by_jets(&layers, &points, derivative.clone())
        }];
        assert!(ways[0]().allclose(&ways[1](), 1e-3, 1e-3, false), "{name}");

        let time = |way: &dyn Fn() -> Tensor| {
            timed(|| Tensor::run_backward(&[way().square().mean(None)], &variables, false, false)).1
        };
        // In turns, so that a busy moment slows both.
        let rounds: Vec<_> =
            (0..if is_quick() { 1 } else { 101 }).map(|_| ways.map(time)).collect();
        let [nested, jets] =
            [0, 1].map(|way| median(rounds.iter().map(|round| round[way]).collect()));
        println!(
            "| {name} | {} | {} | {:.1} |",
            milliseconds(nested),
            milliseconds(jets),
            nested / jets
        );
    }
}
