//! A physics-informed network solves Poisson's equation on the unit square, with u = 0 on its edge.

use std::f64::consts::PI;

use burn::nn::{Linear, LinearConfig};
use burn::{prelude::*, tensor::Distribution};
use nltgcr_burn::prelude::*;
use nltgcr_jet::{Jet, laplacian};

fn network([first, second, last]: &[Linear; 3], x: Jet<Tensor<2>>) -> Jet<Tensor<2>> {
    x.linear(first).tanh().linear(second).tanh().linear(last)
}

fn main() -> anyhow::Result<()> {
    let device = Device::flex().autodiff();
    device.seed(0);
    let draw = |rows: usize| Tensor::<2>::random([rows, 2], Distribution::Default, &device);
    let exact = |points: &Tensor<2>| (points.clone() * PI).sin().prod_dim(1);
    let side = |step: usize| [0.0, 1.0].map(|end| [end, step as f64 / 49.0]);
    let edge: Vec<f64> = (0..50).flat_map(side).flat_map(|[x, y]| [x, y, y, x]).collect();
    let edge = Tensor::<1>::from_floats(&edge[..], &device).reshape([-1, 2]);

    let terms = |model: &[Linear; 3], points: &Tensor<2>| {
        let u = network(model, Jet::new(points.clone(), [laplacian([0, 1])]));
        let [u_laplacian] = u.derivatives();
        Terms::new()
            .with("equation", u_laplacian + exact(points) * (2.0 * PI * PI))
            .with("edge", network(model, Jet::from(&edge)).value())
    };
    let sizes = [(2, 20), (20, 20), (20, 1)];
    let mut model = sizes.map(|(from, to)| LinearConfig::new(from, to).init(&device));
    let mut fit = Fit::new(FitConfig::new().with_budget(1_500)).redraw(100, |_, _| draw(500));
    println!("{}", fit.run_residuals(&mut model, terms)?);

    let test = draw(10_000);
    let error = network(&model, Jet::from(&test)).value() - exact(&test);
    println!("largest error: {:.1e}", error.abs().max().into_scalar::<f32>());
    Ok(())
}
