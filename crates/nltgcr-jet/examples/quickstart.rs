//! A network's slope and Laplacian, and their gradient by its weights.

use burn::nn::LinearConfig;
use burn::prelude::*;
use burn::tensor::Distribution;
use nltgcr_jet::{Jet, d, laplacian};

fn main() {
    let device = Device::flex().autodiff();
    let [hidden, output] =
        [(2, 16), (16, 1)].map(|(from, to)| LinearConfig::new(from, to).init(&device));
    let network = |x: Jet<Tensor<2>>| x.linear(&hidden).tanh().linear(&output);
    let points = Tensor::<2>::random([100, 2], Distribution::Default, &device);

    let u = network(Jet::new(points.clone(), [d(0), laplacian([0, 1])]));
    let [u_x, u_laplacian] = u.derivatives();
    let residual = u_laplacian - u.value() * u_x;
    let gradients = residual.square().mean().backward();
    let gradient = hidden.weight.val().grad(&gradients).expect("the residual depends on it");
    println!("the gradient by the first weights: {gradient}");

    // The same function predicts, and then computes no derivative.
    println!("the mean prediction: {}", network(points.into()).value().mean());
}
