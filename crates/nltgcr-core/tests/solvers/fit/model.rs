//! A tanh network with one hidden layer and its gradient by hand, as an adapter would offer it.

use std::convert::Infallible;

use nltgcr_core::adapter::{
    self, Answer, Conditions, Evaluator, Facts, Model, ModelLoss, OpenModel, Opened, Purpose,
};
use nltgcr_core::vector::{Layout, Parameter, Scalar};
use nltgcr_core::*;

use crate::support::{Random, narrow, widen};

pub type Fit<'a, T = f64, P = ()> = adapter::Fit<'a, Vec<T>, Net<T>, P>;

pub fn new_fit<'a, T: Scalar>(config: FitConfig) -> Fit<'a, T> {
    adapter::Fit::new(config, Trainer::new)
}

/// Rows of inputs, each with its target.
#[derive(Clone, Debug)]
pub struct Table(pub Vec<(Vec<f64>, f64)>);

impl Table {
    pub fn new(
        random: &mut Random,
        [rows, inputs]: [usize; 2],
        noise: f64,
        target: impl Fn(&[f64]) -> f64,
    ) -> Self {
        let row = |_| {
            let x: Vec<f64> = random.vector(inputs).iter().map(|x| x * 3f64.sqrt()).collect();
            // The sum of three has a variance of 1.
            let y = target(&x) + noise * random.vector(3).iter().sum::<f64>();
            (x, y)
        };
        Self((0..rows).map(row).collect())
    }

    /// A training and a validation set of one input, without noise.
    pub fn of_curve(seed: u64, curve: fn(f64) -> f64) -> [Self; 2] {
        let random = &mut Random::new(seed);
        [(); 2].map(|()| Self::new(random, [30, 1], 0.0, |x| curve(x[0])))
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Net<T = f64> {
    pub weights: Vec<T>,
    inputs: usize,
    width: usize,
}

impl<T: Scalar> Net<T> {
    pub fn new(seed: u64, inputs: usize, width: usize) -> Self {
        let mut weights = Random::new(seed).vector((inputs + 2) * width + 1);
        let (hidden, output) = weights.split_at_mut((inputs + 1) * width);
        hidden.iter_mut().for_each(|weight| *weight /= (inputs as f64).sqrt());
        output.iter_mut().for_each(|weight| *weight /= (width as f64).sqrt());
        Self { weights: narrow(&weights), inputs, width }
    }

    pub fn error(&self, table: &Table) -> f64 {
        self.error_and_gradient(table).0
    }

    /// The mean squared error. Each unit's output is rounded to the weights' type.
    pub fn error_and_gradient(&self, Table(rows): &Table) -> (f64, Vec<f64>) {
        let (weights, inputs, width) = (widen(&self.weights), self.inputs, self.width);
        let [bias, output, last] = [inputs, inputs + 1, inputs + 2].map(|count| count * width);
        let (mut error, mut gradient) = (0.0, vec![0.0; weights.len()]);
        let (round, mut hidden) = (|value: f64| T::from_f64(value).to_f64(), vec![0.0; width]);
        for (x, y) in rows {
            for (unit, value) in hidden.iter_mut().enumerate() {
                let sum: f64 =
                    x.iter().zip(&weights[unit * inputs..]).map(|(x, weight)| x * weight).sum();
                *value = round((sum + weights[bias + unit]).tanh());
            }
            let sum: f64 =
                hidden.iter().zip(&weights[output..]).map(|(value, weight)| value * weight).sum();
            let residual = round(sum + weights[last]) - y;
            let slope = 2.0 * residual / rows.len() as f64;
            error += residual * residual / rows.len() as f64;
            gradient[last] += slope;
            for (unit, value) in hidden.iter().enumerate() {
                let inner = slope * weights[output + unit] * (1.0 - value * value);
                gradient[output + unit] += slope * value;
                gradient[bias + unit] += inner;
                gradient[unit * inputs..].iter_mut().zip(x).for_each(|(own, x)| *own += inner * x);
            }
        }
        (round(error), gradient)
    }
}

impl<T: Scalar> Model for Net<T> {
    type Weights = Vec<T>;
    type View = Self;

    fn view(&self) -> &Self {
        self
    }

    fn weights(&self) -> Result<(Vec<T>, Layout), InputError> {
        let Self { inputs, width, .. } = *self;
        let shapes = [
            ("hidden", vec![width, inputs]),
            ("bias", vec![width]),
            ("output", vec![1, width]),
            ("offset", vec![1]),
        ];
        Ok((
            self.weights.clone(),
            shapes.into_iter().map(|(name, shape)| Parameter::new(name, shape, 0)).collect(),
        ))
    }

    fn buffers(&self) -> Vec<Vec<f64>> {
        Vec::new()
    }

    fn restore(&mut self, weights: &Vec<T>, _: &[Vec<f64>]) -> Result<(), InputError> {
        self.weights.clone_from(weights);
        Ok(())
    }

    fn draw_seed(&self) -> u64 {
        Random::new(0).vector(1)[0].to_bits()
    }

    fn seed(&self, _: u64) {}
}

type Evaluated<E> = Result<(f64, Vec<f64>), E>;
type Closure<'a, T, P, E> = dyn FnMut(&Net<T>, &P) -> Evaluated<E> + 'a;

pub struct Loss<'a, T, P, E>(Box<Closure<'a, T, P, E>>);

pub fn try_loss<'a, T, P, E>(
    closure: impl FnMut(&Net<T>, &P) -> Evaluated<E> + 'a,
) -> Loss<'a, T, P, E> {
    Loss(Box::new(closure))
}

pub fn loss<'a, T, P>(
    mut closure: impl FnMut(&Net<T>, &P) -> (f64, Vec<f64>) + 'a,
) -> Loss<'a, T, P, Infallible> {
    try_loss(move |net, points| Ok(closure(net, points)))
}

pub fn error_on<T: Scalar>(table: &Table) -> Loss<'_, T, (), Infallible> {
    loss(|net, ()| net.error_and_gradient(table))
}

struct Open<'a, T, P, E> {
    net: &'a mut Net<T>,
    closure: &'a mut Closure<'a, T, P, E>,
    points: &'a P,
}

impl<T: Scalar, P, E> ModelLoss<Net<T>, P, E> for Loss<'_, T, P, E> {
    fn open<'a>(
        &'a mut self,
        net: &'a mut Net<T>,
        points: &'a P,
        _: Conditions,
    ) -> Result<Opened<'a, Vec<T>, E>, InputError> {
        let (weights, layout) = net.weights()?;
        let model = Box::new(Open { net, closure: &mut *self.0, points });
        Ok(Opened { weights, layout, has_moved: false, model })
    }
}

impl<T: Scalar, P, E> Evaluator<Vec<T>, E> for Open<'_, T, P, E> {
    fn evaluate(&mut self, x: &Vec<T>, purpose: Purpose<Vec<T>>) -> Answer<E> {
        if !matches!(purpose, Purpose::Value | Purpose::Gradient(_)) {
            return Ok(None);
        }
        let net = Net { weights: x.clone(), ..*self.net };
        let (value, gradient) = (self.closure)(&net, self.points).map_err(Error::Closure)?;
        if let Purpose::Gradient(out) = purpose {
            *out = narrow(&gradient);
        }
        Ok(Some(value))
    }

    fn facts(&mut self) -> Facts<'_> {
        Facts::new(Kind::Objective)
    }
}

impl<T: Scalar, P, E> OpenModel<Vec<T>, E> for Open<'_, T, P, E> {
    fn commit(self: Box<Self>, weights: Vec<T>) -> Result<(), InputError> {
        self.net.restore(&weights, &[])
    }

    fn undo(self: Box<Self>, _: Vec<T>) -> Result<(), InputError> {
        Ok(())
    }
}

/// Fails unless the report's losses are those of this model.
#[track_caller]
pub fn assert_true<T: Scalar>(report: FitReport, net: &Net<T>, [train, held_out]: &[Table; 2]) {
    assert_eq!(report.loss, net.error(train), "{report}");
    assert!(report.validation_loss.is_none_or(|loss| loss == net.error(held_out)), "{report}");
}
