//! The fully connected networks that the tasks share.

use anyhow::{Result, ensure};
use burn::module::{Module, Param};
use burn::nn::Linear;
use burn::tensor::activation::relu;
use burn::tensor::{DType, Device, Tensor, TensorData};
use nltgcr_jet::{Derivative, Jet};
use rand::{Rng, RngExt};
use rand_distr::StandardNormal;

use crate::cli::{Activation, Backend, Precision};
use crate::training::burn_session;

/// A fully connected layer's first weights, drawn on the host so that every backend gets the same.
pub struct Layer {
    pub inputs: usize,
    pub outputs: usize,
    /// Stored as inputs by outputs.
    pub weight: Vec<f32>,
    pub bias: Option<Vec<f32>>,
}

impl Layer {
    /// PyTorch's default: uniform within one over the root of the inputs.
    pub fn new(inputs: usize, outputs: usize, random: &mut impl Rng) -> Self {
        let bound = (inputs as f32).sqrt().recip();
        Self {
            inputs,
            outputs,
            weight: uniform(inputs * outputs, bound, random),
            bias: Some(uniform(outputs, bound, random)),
        }
    }

    /// Glorot and Bengio's normal weights, and zero biases.
    pub fn xavier(inputs: usize, outputs: usize, random: &mut impl Rng) -> Self {
        let deviation = (2.0 / (inputs + outputs) as f32).sqrt();
        let draw = |_| deviation * random.sample::<f32, _>(StandardNormal);
        let weight = (0..inputs * outputs).map(draw).collect();
        Self { inputs, outputs, weight, bias: Some(vec![0.0; outputs]) }
    }

    /// The layers of a network with these widths, from its inputs to its outputs.
    pub fn stack(widths: &[usize], random: &mut impl Rng) -> Vec<Self> {
        widths.windows(2).map(|pair| Self::new(pair[0], pair[1], random)).collect()
    }

    pub fn on_burn(self, device: &Device) -> Linear {
        let weight =
            Param::from_data(TensorData::new(self.weight, [self.inputs, self.outputs]), device);
        Linear { weight, bias: self.bias.map(|bias| Param::from_data(bias.as_slice(), device)) }
    }

    #[cfg(feature = "tch")]
    pub fn on_tch(self, path: &tch::nn::Path) -> tch::nn::Linear {
        let weight = tch::Tensor::from_slice(&self.weight)
            .view([self.inputs as i64, self.outputs as i64])
            .tr();
        let bs = self.bias.map(|bias| path.var_copy("bias", &tch::Tensor::from_slice(&bias)));
        tch::nn::Linear { ws: path.var_copy("weight", &weight), bs }
    }
}

pub fn uniform(count: usize, bound: f32, random: &mut impl Rng) -> Vec<f32> {
    (0..count).map(|_| random.random_range(-bound..=bound)).collect()
}

/// Linear layers, with an activation between them.
#[derive(Module, Debug)]
pub struct Perceptron {
    /// From the inputs to the outputs.
    pub layers: Vec<Linear>,
}

impl Perceptron {
    pub(crate) fn new(layers: Vec<Layer>, device: &Device) -> Self {
        Self {
            layers: layers
                .into_iter()
                .map(|layer| layer.on_burn(&device.clone().autodiff()))
                .collect(),
        }
    }

    /// [`new`](Self::new) in any float type.
    pub(crate) fn placed(layers: Vec<Layer>, place: &Place) -> Self {
        let widen = |values: Vec<f32>| values.into_iter().map(f64::from);
        let layers = layers.into_iter().map(|Layer { inputs, outputs, weight, bias }| Linear {
            weight: Param::from_tensor(place.tensor(widen(weight), [inputs, outputs]).autodiff()),
            bias: bias
                .map(|bias| Param::from_tensor(place.tensor(widen(bias), [outputs]).autodiff())),
        });
        Self { layers: layers.collect() }
    }

    /// With tanh.
    pub fn forward(&self, input: Tensor<2>) -> Tensor<2> {
        self.forward_with(Activation::Tanh, input)
    }

    /// [`forward`](Self::forward), with these derivatives by the inputs.
    pub(crate) fn jet(
        &self,
        points: Tensor<2>,
        derivatives: impl IntoIterator<Item = Derivative>,
    ) -> Jet<Tensor<2>> {
        let first = Jet::new(points, derivatives).linear(&self.layers[0]);
        self.layers[1..].iter().fold(first, |z, layer| z.tanh().linear(layer))
    }

    pub(crate) fn forward_with(&self, activation: Activation, input: Tensor<2>) -> Tensor<2> {
        let activate = |x: Tensor<2>| match activation {
            Activation::Tanh => x.tanh(),
            Activation::Relu => relu(x),
        };
        let layers = self.layers.iter().enumerate();
        layers.fold(input, |x, (index, layer)| {
            layer.forward(if index == 0 { x } else { activate(x) })
        })
    }
}

/// Where a task's tensors live, and their float type.
#[derive(Clone)]
pub struct Place {
    pub device: Device,
    dtype: DType,
}

impl Place {
    pub fn new(backend: Backend, precision: Precision) -> Result<Self> {
        ensure!(
            precision == Precision::F32 || backend != Backend::Wgpu,
            "wgpu has no f64; use `--precision f32`, or another backend"
        );
        let dtype = if precision == Precision::F64 { DType::F64 } else { DType::F32 };
        Ok(Self { device: burn_session::device(backend)?, dtype })
    }

    pub fn tensor<const D: usize>(
        &self,
        entries: impl IntoIterator<Item = f64>,
        shape: [usize; D],
    ) -> Tensor<D> {
        let data = TensorData::new(entries.into_iter().collect::<Vec<_>>(), shape);
        Tensor::from_data(data, (&self.device, self.dtype))
    }

    /// A matrix with these rows.
    pub fn rows<const N: usize>(&self, rows: impl IntoIterator<Item = [f64; N]>) -> Tensor<2> {
        let rows: Vec<_> = rows.into_iter().collect();
        self.tensor(rows.as_flattened().iter().copied(), [rows.len(), N])
    }
}

/// The L2 norm of the error, over that of the exact values.
pub fn relative_error(values: Tensor<2>, exact: Tensor<2>) -> f64 {
    let squares = |values: Tensor<2>| burn_session::scalar(values.square().sum());
    (squares(values - exact.clone()) / squares(exact)).sqrt()
}

pub fn entries<const D: usize>(tensor: Tensor<D>) -> Vec<f64> {
    tensor.into_data().iter::<f64>().collect()
}
