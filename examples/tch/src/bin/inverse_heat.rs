//! An inverse problem: find the diffusivity D in u_t = D u_xx from noisy measurements of u.
//!
//! A network stands for u, and D is one more variable. The loss is exact, so we advise `Fit`.

use std::f64::consts::PI;
use std::path::PathBuf;

use anyhow::Result;
use clap::Parser;
use nltgcr_jet::{Jet, d};
use nltgcr_tch::prelude::*;
use tch::kind::FLOAT_CPU;
use tch::{Device, Tensor, nn};

const TRUE_DIFFUSIVITY: f64 = 0.1;
const NOISE: f64 = 0.05;
/// The points' columns.
const X: usize = 0;
const T: usize = 1;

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

/// The rod's temperature, which starts at sin(pi x) + sin(2 pi x) and is held at 0 at both ends.
fn exact(x: &Tensor, t: &Tensor) -> Tensor {
    let mode = |k: f64| (x * k).sin() * (t * (-TRUE_DIFFUSIVITY * k * k)).exp();
    mode(PI) + mode(2.0 * PI)
}

/// Points, and the temperatures that were measured there.
fn measure(count: i64) -> (Tensor, Tensor) {
    let points = draw(count);
    let [x, t] = [0, 1].map(|column| points.narrow(1, column, 1));
    (points, exact(&x, &t) + Tensor::randn([count, 1], FLOAT_CPU) * NOISE)
}

struct Heat {
    layers: [nn::Linear; 3],
    /// The logarithm keeps D positive.
    log_diffusivity: Tensor,
}

impl Heat {
    fn new(root: &nn::Path) -> Self {
        let layer = |name, from, to| nn::linear(root / name, from, to, Default::default());
        let layers = [layer("first", 2, 20), layer("second", 20, 20), layer("last", 20, 1)];
        Self { layers, log_diffusivity: root.zeros("log_diffusivity", &[1]) }
    }

    /// It has the right start and ends, whatever the network's weights.
    fn temperature(&self, points: Jet<Tensor>) -> Jet<Tensor> {
        let ([first, second, last], x, t) = (&self.layers, points.column(X), points.column(T));
        let network = points.linear(first).tanh().linear(second).tanh().linear(last);
        (&x * PI).sin() + (&x * (2.0 * PI)).sin() + t * &x * (1.0 - &x) * network
    }

    fn terms(&self, points: &Tensor, (places, measured): &(Tensor, Tensor)) -> Terms {
        let u = self.temperature(Jet::new(points.shallow_clone(), [d(T), d(X) * d(X)]));
        let [u_t, u_xx] = u.derivatives();
        // The measurements are noisy, so their misfit must not gain weight.
        Terms::new().with("equation", u_t - self.log_diffusivity.exp() * u_xx).with_weighted(
            "measurements",
            self.temperature(places.into()).value() - measured,
            1.0,
        )
    }
}

fn main() -> Result<()> {
    let options = Options::parse();
    tch::manual_seed(options.seed);
    let (measured, held_out, other_points) = (measure(160), measure(40), draw(1000));
    let store = nn::VarStore::new(Device::Cpu);
    let heat = Heat::new(&store.root());

    let mut fit = Fit::new(FitConfig::new().with_budget(options.evaluations))
        .redraw(100, |_| draw(500))
        .validate(|| heat.terms(&other_points, &held_out))
        .progress();
    if let Some(path) = options.checkpoint {
        fit = fit.checkpoint(path);
    }
    let report = fit.run_residuals(&store, |points| heat.terms(points, &measured))?;

    println!("{report}");
    println!("diffusivity {:.5}", heat.log_diffusivity.exp().double_value(&[0]));
    Ok(())
}
