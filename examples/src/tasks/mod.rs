//! The training experiments: their models, batches and metrics.

pub mod cifar;
pub mod cora;
pub(crate) mod fit;
pub(crate) mod spiral;

use burn::module::{Module, Param};
use burn::nn::Linear;
use burn::tensor::{Device, Tensor, TensorData};
use rand::{Rng, RngExt};

use crate::cli::Choice::{self, *};

/// The optimizers of the full comparison.
const COMPARED: &[Choice] =
    &[Nltgcr, Normalized, Adam, NestedAdam, Muon, NestedMuon, Adamw, Momentum, Adahessian];

/// A fully connected layer's first weights, drawn on the host so that every backend gets the same.
struct Layer {
    inputs: usize,
    outputs: usize,
    /// Stored as inputs by outputs.
    weight: Vec<f32>,
    bias: Option<Vec<f32>>,
}

impl Layer {
    /// PyTorch's default: uniform within one over the root of the inputs.
    fn new(inputs: usize, outputs: usize, random: &mut impl Rng) -> Self {
        let bound = (inputs as f32).sqrt().recip();
        Self {
            inputs,
            outputs,
            weight: uniform(inputs * outputs, bound, random),
            bias: Some(uniform(outputs, bound, random)),
        }
    }

    fn on_burn(self, device: &Device) -> Linear {
        let weight =
            Param::from_data(TensorData::new(self.weight, [self.inputs, self.outputs]), device);
        Linear { weight, bias: self.bias.map(|bias| Param::from_data(bias.as_slice(), device)) }
    }

    #[cfg(feature = "tch")]
    fn on_tch(self, path: &tch::nn::Path) -> tch::nn::Linear {
        let weight = tch::Tensor::from_slice(&self.weight)
            .view([self.inputs as i64, self.outputs as i64])
            .tr();
        let bs = self.bias.map(|bias| path.var_copy("bias", &tch::Tensor::from_slice(&bias)));
        tch::nn::Linear { ws: path.var_copy("weight", &weight), bs }
    }
}

fn uniform(count: usize, bound: f32, random: &mut impl Rng) -> Vec<f32> {
    (0..count).map(|_| random.random_range(-bound..=bound)).collect()
}

/// Linear layers with tanh between them.
#[derive(Module, Debug)]
pub(crate) struct Perceptron {
    layers: Vec<Linear>,
}

impl Perceptron {
    fn new(layers: Vec<Layer>, device: &Device) -> Self {
        Self {
            layers: layers
                .into_iter()
                .map(|layer| layer.on_burn(&device.clone().autodiff()))
                .collect(),
        }
    }

    fn forward(&self, input: Tensor<2>) -> Tensor<2> {
        let layers = self.layers.iter().enumerate();
        layers.fold(input, |x, (index, layer)| layer.forward(if index == 0 { x } else { x.tanh() }))
    }
}
