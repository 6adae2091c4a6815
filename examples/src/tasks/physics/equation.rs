//! The three equations of Rathore et al. (2024), with t in [0, 1].

use std::f64::consts::{PI, TAU};

use burn::tensor::Tensor;
use nltgcr_jet::d;

use crate::tasks::network::Perceptron;

const CONVECTION_SPEED: f64 = 40.0;
const REACTION_RATE: f64 = 5.0;
const WAVE_SPEED: f64 = 2.0;

/// The inputs' columns.
const X: usize = 0;
pub const T: usize = 1;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Equation {
    Convection,
    Reaction,
    Wave,
}

impl Equation {
    pub fn name(self) -> &'static str {
        match self {
            Self::Convection => "convection",
            Self::Reaction => "reaction",
            Self::Wave => "wave",
        }
    }

    pub fn formula(self) -> &'static str {
        match self {
            Self::Convection => "u_t + 40 u_x = 0",
            Self::Reaction => "u_t = 5 u (1 - u)",
            Self::Wave => "u_tt = 4 u_xx",
        }
    }

    /// x runs from 0 to this.
    pub fn length(self) -> f64 {
        if self == Self::Wave { 1.0 } else { TAU }
    }

    /// The exact u(x, t). At t = 0 it is the initial condition.
    pub fn solution(self, [x, t]: [f64; 2]) -> f64 {
        match self {
            Self::Convection => (x - CONVECTION_SPEED * t).sin(),
            Self::Reaction => {
                let bump = (-(x - PI).powi(2) / (2.0 * (PI / 4.0).powi(2))).exp();
                let grown = bump * (REACTION_RATE * t).exp();
                grown / (grown + 1.0 - bump)
            }
            Self::Wave => {
                let mode = |k: f64| (k * PI * x).sin() * (k * PI * WAVE_SPEED * t).cos();
                mode(1.0) + mode(5.0) / 2.0
            }
        }
    }

    /// How far the network is from solving the equation, at each row (x, t) of `points`.
    pub fn residual(self, model: &Perceptron, points: Tensor<2>) -> Tensor<2> {
        let linear_part = match self {
            Self::Convection => d(T) + CONVECTION_SPEED * d(X),
            Self::Reaction => d(T),
            // This is u_tt - 4 u_xx, in one product where that has two.
            Self::Wave => (d(T) + WAVE_SPEED * d(X)) * (d(T) - WAVE_SPEED * d(X)),
        };
        let u = model.jet(points, [linear_part]);
        let ([linear_part], u) = (u.derivatives(), u.value());
        match self {
            Self::Reaction => linear_part - (u.clone() - u.square()) * REACTION_RATE,
            _ => linear_part,
        }
    }
}

#[cfg(test)]
mod tests {
    use burn::module::Module;

    use super::*;
    use crate::cli::{Backend, Precision};
    use crate::tasks::network::{Layer, Place, entries};
    use crate::training::{Stream, random};

    const ALL: [Equation; 3] = [Equation::Convection, Equation::Reaction, Equation::Wave];
    const POINT: [f64; 2] = [0.7, 0.35];

    /// The equation as the paper writes it, by central differences.
    fn by_differences(equation: Equation, u: impl Fn([f64; 2]) -> f64) -> f64 {
        let ([x, t], h) = (POINT, 1e-4);
        let [before, left, middle, right, after] =
            [[x, t - h], [x - h, t], [x, t], [x + h, t], [x, t + h]].map(u);
        let (u_t, u_x) = ((after - before) / (2.0 * h), (right - left) / (2.0 * h));
        let [u_tt, u_xx] = [before + after, left + right].map(|sum| (sum - 2.0 * middle) / (h * h));
        match equation {
            Equation::Convection => u_t + 40.0 * u_x,
            Equation::Reaction => u_t - 5.0 * middle * (1.0 - middle),
            Equation::Wave => u_tt - 4.0 * u_xx,
        }
    }

    #[test]
    fn each_solution_satisfies_its_equation() {
        for equation in ALL {
            let residual = by_differences(equation, |point| equation.solution(point));
            assert!(residual.abs() < 1e-3, "{equation:?}: {residual}");
        }
    }

    #[test]
    fn each_residual_matches_differences_of_the_network() {
        let place = Place::new(Backend::Flex, Precision::F64).unwrap();
        let layers = Layer::stack(&[2, 5, 5, 5, 1], &mut random(0, Stream::Weights));
        let model = Perceptron::placed(layers, &place).valid();
        for equation in ALL {
            let u = |point| entries(model.forward(place.rows([point])))[0];
            let found = entries(equation.residual(&model, place.rows([POINT])))[0];
            assert!((found - by_differences(equation, u)).abs() < 1e-6, "{equation:?}");
        }
    }
}
