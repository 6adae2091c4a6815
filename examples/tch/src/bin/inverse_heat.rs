//! An inverse problem: find the diffusivity D in u_t = D u_xx from noisy measurements of u.
//!
//! A network stands for u, and D is one more variable. The loss is exact, so we advise `Fit`.

use std::convert::Infallible;
use std::f64::consts::PI;
use std::path::PathBuf;

use anyhow::Result;
use clap::Parser;
use nltgcr_tch::prelude::*;
use tch::kind::FLOAT_CPU;
use tch::nn::{self, Module};
use tch::{Device, Reduction, Tensor};

const TRUE_DIFFUSIVITY: f64 = 0.1;
const NOISE: f64 = 0.05;

/// Recovers a diffusivity of 0.1 from 200 measurements.
#[derive(Parser)]
struct Options {
    /// Saves the run to this file as it goes, and resumes from it. Another problem needs another file.
    #[arg(long)]
    checkpoint: Option<PathBuf>,
    #[arg(long, default_value_t = 1500)]
    evaluations: usize,
    #[arg(long, default_value_t = 0)]
    seed: i64,
}

/// Rows of (x, t), uniform in the unit square.
fn draw(count: i64) -> Tensor {
    Tensor::rand([count, 2], FLOAT_CPU)
}

fn columns(points: &Tensor) -> [Tensor; 2] {
    [0, 1].map(|column| points.narrow(1, column, 1))
}

/// The rod's temperature, which starts at sin(pi x) + sin(2 pi x) and is held at 0 at both ends.
fn exact(x: &Tensor, t: &Tensor) -> Tensor {
    let mode = |k: f64| (x * k).sin() * (t * (-TRUE_DIFFUSIVITY * k * k)).exp();
    mode(PI) + mode(2.0 * PI)
}

/// Points, and the temperatures that were measured there.
fn measure(count: i64) -> (Tensor, Tensor) {
    let points = draw(count);
    let [x, t] = columns(&points);
    (points, exact(&x, &t) + Tensor::randn([count, 1], FLOAT_CPU) * NOISE)
}

struct Heat {
    network: nn::Sequential,
    /// The logarithm keeps D positive.
    log_diffusivity: Tensor,
}

impl Heat {
    fn new(root: &nn::Path) -> Self {
        let layer = |name, from, to| nn::linear(root / name, from, to, Default::default());
        let network = nn::seq()
            .add(layer("first", 2, 20))
            .add_fn(Tensor::tanh)
            .add(layer("second", 20, 20))
            .add_fn(Tensor::tanh)
            .add(layer("last", 20, 1));
        Self { network, log_diffusivity: root.zeros("log_diffusivity", &[1]) }
    }

    /// It has the right start and ends, whatever the network's weights.
    fn temperature(&self, points: &Tensor) -> Tensor {
        let [x, t] = columns(points);
        (&x * PI).sin() + (&x * 2.0 * PI).sin() + t * &x * (1.0 - &x) * self.network.forward(points)
    }

    /// The mean square of u_t - D u_xx.
    fn residual(&self, points: &Tensor) -> Tensor {
        let points = points.detach().set_requires_grad(true);
        let slopes =
            |of: Tensor| columns(&Tensor::run_backward(&[of.sum(None)], &[&points], true, true)[0]);
        let [u_x, u_t] = slopes(self.temperature(&points));
        let [u_xx, _] = slopes(u_x);
        (u_t - self.log_diffusivity.exp() * u_xx).square().mean(None)
    }

    fn misfit(&self, (points, measured): &(Tensor, Tensor)) -> Tensor {
        self.temperature(points).mse_loss(measured, Reduction::Mean)
    }
}

fn main() -> Result<()> {
    let options = Options::parse();
    tch::manual_seed(options.seed);
    let (measured, held_out, other_points) = (measure(160), measure(40), draw(1000));
    let store = nn::VarStore::new(Device::Cpu);
    let heat = Heat::new(&store.root());

    let mut fit = Fit::new(FitConfig::new().with_budget(options.evaluations))
        .redraw(100, |_| [draw(250), draw(250)])
        .validate(|| heat.misfit(&held_out) + heat.residual(&other_points))
        .progress();
    if let Some(path) = options.checkpoint {
        fit = fit.checkpoint(path);
    }
    let report = fit.run_accumulating(&store, |parts, loss| {
        // Each part is differentiated and freed before the next is made.
        parts.iter().for_each(|points| loss.add_weighted(heat.residual(points), 0.5));
        loss.add_weighted(heat.misfit(&measured), 1.0);
        Ok::<_, Infallible>(())
    })?;

    println!("{report}");
    println!("diffusivity {:.5}", heat.log_diffusivity.exp().double_value(&[0]));
    Ok(())
}
