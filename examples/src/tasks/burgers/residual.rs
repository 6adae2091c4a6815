//! The model u = t (1 - x²) net(t, x) - sin(pi x), and how far it is from solving the equation.
//!
//! It meets the initial and boundary conditions by its form.

use std::f64::consts::PI;

use burn::tensor::Tensor;
use nltgcr_jet::{Derivative, Jet, d};

use super::exact::VISCOSITY;
use crate::tasks::network::{Perceptron, Place};

/// The inputs' columns.
const T: usize = 0;
const X: usize = 1;

/// The equation has u_t and u_xx only in one sum, so that sum is what is carried.
fn derivatives() -> [Derivative; 2] {
    [d(X), d(T) - VISCOSITY * d(X) * d(X)]
}

/// Points (t, x), with the parts of the model that have no weights.
#[derive(Clone)]
pub struct Points {
    pub inputs: Tensor<2>,
    envelope: Jet<Tensor<2>>,
    start: Jet<Tensor<2>>,
}

impl Points {
    pub fn new(points: &[[f64; 2]], place: &Place) -> Self {
        let inputs = place.rows(points.iter().copied());
        let [t, x] = [T, X].map(|column| Jet::new(inputs.clone(), derivatives()).column(column));
        Self { inputs, envelope: t * (1.0 - &x * &x), start: -(x * PI).sin() }
    }

    /// u.
    pub fn solution(&self, model: &Perceptron) -> Tensor<2> {
        self.envelope.value() * model.jet(self.inputs.clone(), []).value() + self.start.value()
    }

    /// u_t + u u_x - viscosity u_xx.
    pub fn residual(&self, model: &Perceptron) -> Tensor<2> {
        let u = &self.envelope * model.jet(self.inputs.clone(), derivatives()) + &self.start;
        let [u_x, linear_part] = u.derivatives();
        linear_part + u.value() * u_x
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
