//! A small network with its gradient by hand, in f32.

use nalgebra::DMatrix;
use nltgcr_core::vector::{Layout, Parameter};

use crate::support::{Random, narrow};

const WIDTHS: [usize; 4] = [2, 20, 20, 1];
const SAMPLES: usize = 48;

pub struct Network {
    is_relu: bool,
    inputs: DMatrix<f32>,
    targets: DMatrix<f32>,
}

impl Network {
    pub fn new(is_relu: bool) -> Self {
        let inputs = Random::new(1).matrix(2, SAMPLES).cast::<f32>();
        let targets =
            DMatrix::from_fn(1, SAMPLES, |_, j| (2.0 * inputs[(0, j)] * inputs[(1, j)]).sin());
        Self { is_relu, inputs, targets }
    }

    pub fn layout() -> Layout {
        let layer = |pair: &[usize]| {
            [Parameter::new("weight", [pair[1], pair[0]], 0), Parameter::new("bias", [pair[1]], 0)]
        };
        WIDTHS.windows(2).flat_map(layer).collect()
    }

    /// With ReLU, the first two units of each hidden layer start dead.
    pub fn weights(&self, seed: u64) -> Vec<f32> {
        let mut weights: Vec<f32> = narrow(&Random::new(seed).vector(Self::layout().size()));
        weights.iter_mut().for_each(|weight| *weight *= 0.4);
        if self.is_relu {
            [40, 41, 460, 461].into_iter().for_each(|bias| weights[bias] = -50.0);
        }
        weights
    }

    /// The mean squared error. With a `mask`, that unit of the last hidden layer is dropped.
    pub fn loss(&self, mut weights: &[f32], mut gradient: &mut [f32], mask: Option<usize>) -> f64 {
        let (mut layers, mut values) = (Vec::new(), vec![self.inputs.clone()]);
        for (index, pair) in WIDTHS.windows(2).enumerate() {
            let weight = DMatrix::from_row_slice(
                pair[1],
                pair[0],
                weights.split_off(..pair[0] * pair[1]).unwrap(),
            );
            let bias = weights.split_off(..pair[1]).unwrap();
            values.push((&weight * &values[index]).map_with_location(|unit, _, sum| {
                match sum + bias[unit] {
                    sum if index == 2 => sum,
                    _ if index == 1 && mask == Some(unit) => 0.0,
                    sum if self.is_relu => sum.max(0.0),
                    sum => sum.tanh(),
                }
            }));
            layers.push(weight);
        }
        let error = values.pop().unwrap() - &self.targets;
        let mut slopes = &error * (2.0 / SAMPLES as f32);
        for (weight, input) in layers.iter().zip(&values).rev() {
            let start = gradient.len() - weight.len() - weight.nrows();
            let (of_weight, of_bias) =
                gradient.split_off_mut(start..).unwrap().split_at_mut(weight.len());
            of_weight.copy_from_slice((input * slopes.transpose()).as_slice());
            of_bias.copy_from_slice(slopes.column_sum().as_slice());
            slopes = weight.tr_mul(&slopes).zip_map(input, |slope, value| match value {
                0.0 => 0.0,
                _ if self.is_relu => slope,
                _ => slope * (1.0 - value * value),
            });
        }
        f64::from(error.norm_squared()) / SAMPLES as f64
    }
}
