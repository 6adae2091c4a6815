//! The model u = t (1 - x²) net(t, x) - sin(pi x), and how far it is from solving the equation.
//!
//! It meets the initial and boundary conditions by its form. burn differentiates only once, so
//! the network's derivatives by t and x are carried through its layers by hand.

use std::f64::consts::PI;

use burn::nn::Linear;
use burn::tensor::Tensor;
use burn::tensor::activation::sigmoid;

use super::exact::VISCOSITY;
use crate::tasks::network::{Perceptron, Place};

/// A layer's values v with their derivatives. The equation has v_t and v_xx only in one sum, so
/// that sum is what is carried.
struct Jet {
    v: Tensor<2>,
    v_x: Tensor<2>,
    /// v_t - viscosity v_xx.
    heat: Tensor<2>,
}

impl Jet {
    /// The first layer's derivatives are the rows of its weight, at every point alike.
    fn first(layer: &Linear, inputs: Tensor<2>) -> Self {
        let [heat, v_x] = [0, 1].map(|row| layer.weight.val().narrow(0, row, 1));
        Self { v: layer.forward(inputs), v_x, heat }
    }

    fn linear(self, layer: &Linear) -> Self {
        let [v_x, heat] =
            [self.v_x, self.heat].map(|derivative| derivative.matmul(layer.weight.val()));
        Self { v: layer.forward(self.v), v_x, heat }
    }

    /// tanh' = 1 - tanh², and tanh'' = -2 tanh tanh'.
    fn tanh(self) -> Self {
        // This is tanh. In f64 on a CPU, burn's own takes half of an evaluation's time.
        let v = sigmoid(self.v * 2.0) * 2.0 - 1.0;
        let slope: Tensor<2> = 1.0 - v.clone().square();
        let bend = v.clone() * (self.v_x.clone().square() * (2.0 * VISCOSITY));
        Self { v, v_x: slope.clone() * self.v_x, heat: slope * (self.heat + bend) }
    }
}

/// Points (t, x), with what the model's form needs of them, each as a column.
#[derive(Clone)]
pub struct Points {
    pub inputs: Tensor<2>,
    /// e = t (1 - x²), e_x, and e_t - viscosity e_xx.
    envelope: [Tensor<2>; 3],
    /// The same of -sin(pi x).
    start: [Tensor<2>; 3],
}

impl Points {
    pub fn new(points: &[[f64; 2]], place: &Place) -> Self {
        let column =
            |entry: fn(f64, f64) -> f64| place.rows(points.iter().map(|&[t, x]| [entry(t, x)]));
        Self {
            inputs: place.rows(points.iter().copied()),
            envelope: [
                column(|t, x| t * (1.0 - x * x)),
                column(|t, x| -2.0 * t * x),
                column(|t, x| 1.0 - x * x + 2.0 * VISCOSITY * t),
            ],
            start: [
                column(|_, x| -(PI * x).sin()),
                column(|_, x| -PI * (PI * x).cos()),
                column(|_, x| -VISCOSITY * PI * PI * (PI * x).sin()),
            ],
        }
    }

    pub fn autodiff(self) -> Self {
        let [envelope, start] =
            [self.envelope, self.start].map(|three| three.map(Tensor::autodiff));
        Self { inputs: self.inputs.autodiff(), envelope, start }
    }

    /// u.
    pub fn solution(&self, model: &Perceptron) -> Tensor<2> {
        self.envelope[0].clone() * model.forward(self.inputs.clone()) + self.start[0].clone()
    }

    /// u_t + u u_x - viscosity u_xx.
    pub fn residual(&self, model: &Perceptron) -> Tensor<2> {
        let first = Jet::first(&model.layers[0], self.inputs.clone());
        let net = model.layers[1..].iter().fold(first, |jet, layer| jet.tanh().linear(layer));
        let ([e, e_x, e_heat], [start, start_x, start_heat]) =
            (self.envelope.clone(), self.start.clone());

        let u = e.clone() * net.v.clone() + start;
        let u_x = e_x.clone() * net.v.clone() + e.clone() * net.v_x.clone() + start_x;
        let u_heat = e_heat * net.v + e * net.heat - e_x * net.v_x * (2.0 * VISCOSITY) + start_heat;
        u_heat + u * u_x
    }
}

#[cfg(test)]
mod tests {
    use burn::module::Module;

    use super::*;
    use crate::cli::{Backend, Precision};
    use crate::tasks::network::{Layer, entries};
    use crate::training::{Stream, random};

    #[test]
    fn the_residual_matches_differences_of_the_solution() {
        let place = Place::new(Backend::Flex, Precision::F64).unwrap();
        let layers = Layer::stack(&[2, 5, 5, 1], &mut random(0, Stream::Weights));
        let (model, [t, x, h]) = (Perceptron::placed(layers, &place).valid(), [0.7, 0.4, 1e-4]);
        let points = Points::new(&[[t - h, x], [t, x - h], [t, x], [t, x + h], [t + h, x]], &place);
        let [before, left, u, right, after] = entries(points.solution(&model))[..] else {
            panic!()
        };
        let diffusion = VISCOSITY * (left - 2.0 * u + right) / (h * h);
        let expected = (after - before + u * (right - left)) / (2.0 * h) - diffusion;
        assert!((entries(points.residual(&model))[2] - expected).abs() < 1e-7);
    }
}
