//! SOAP on a model's weights and gradient as two whole vectors, which is how a trainer has them.

use std::collections::HashSet;

use super::blocks::matrix_shape;
use super::config::SoapConfig;
use crate::base::error::Error;
use crate::first_order::optimizer::FirstOrderOptimizer;
use crate::first_order::traits::Variable;
use crate::vector::blocks::array::{ArrayMut, ArrayRef, Place};
use crate::vector::blocks::matrix::{Matrix, NoDevice};
use crate::vector::{Layout, Parameter, Scalar, Vector};

/// One parameter of a vector: its own memory, or a matrix on its device.
pub type Lent<'a, M> = Place<&'a mut [f32], &'a mut [f64], M>;

/// A vector that lends its parameters one by one. On a device they are matrices of type `M`.
pub trait Arrays<M> {
    /// The parameters, which have these numbers of rows and columns.
    fn lend(&mut self, shapes: &[[usize; 2]]) -> Vec<Lent<'_, M>>;

    /// Takes new values for all the matrices that it has lent.
    fn take_back(&mut self, matrices: Vec<M>);
}

/// Lends a slice of either float type.
pub fn lend_slice<T: Scalar, M: Matrix>(entries: &mut [T]) -> Lent<'_, M> {
    match ArrayMut::<M>::of(entries) {
        Place::F32(entries) => Place::F32(entries),
        Place::F64(entries) => Place::F64(entries),
        Place::Device(_) => unreachable!("a slice is in main memory"),
    }
}

impl Arrays<NoDevice> for Vec<f64> {
    fn lend(&mut self, shapes: &[[usize; 2]]) -> Vec<Lent<'_, NoDevice>> {
        let mut rest = self.as_mut_slice();
        let next = |[rows, columns]: &[usize; 2]| rest.split_off_mut(..rows * columns);
        shapes.iter().filter_map(next).map(Place::F64).collect()
    }

    fn take_back(&mut self, _: Vec<NoDevice>) {}
}

#[derive(Clone, Copy)]
pub enum Rates<'a> {
    /// One rate, and one clip over the whole gradient.
    Shared(f64),
    /// Each parameter is clipped by itself, and has its rate in the list, unless that is empty.
    Separate(f64, &'a [f64]),
}

pub type OnHost = FirstOrderOptimizer<SoapConfig, NoDevice>;

/// SOAP's state, whatever the type of its matrices.
pub trait SoapOn<V>: Send {
    /// Moves `x`, except in the parameters that are marked as not `used`. After an error, nothing
    /// has changed.
    fn step(
        &mut self,
        rates: Rates,
        vectors: [&mut V; 2],
        layout: &Layout,
        used: &[bool],
    ) -> Result<(), Error>;

    /// A copy in main memory.
    #[cfg_attr(
        not(feature = "checkpoint"),
        allow(dead_code, reason = "only `Fit` and checkpoints use it")
    )]
    fn on_host(&self) -> OnHost;

    /// Takes these settings and states. They follow the gradient to its device at the next step.
    #[cfg_attr(
        not(feature = "checkpoint"),
        allow(dead_code, reason = "only `Fit` and checkpoints use it")
    )]
    fn replace(&mut self, optimizer: OnHost);
}

impl<V: Arrays<M>, M: Matrix> SoapOn<V> for FirstOrderOptimizer<SoapConfig, M> {
    fn step(
        &mut self,
        rates: Rates,
        [x, gradient]: [&mut V; 2],
        layout: &Layout,
        used: &[bool],
    ) -> Result<(), Error> {
        let parameters = layout.parameters();
        let shapes: Vec<_> = parameters.iter().map(|own| matrix_shape(own.shape())).collect();
        let (mut weights, mut gradients) = (x.lend(&shapes), gradient.lend(&shapes));
        let (mut names, mut variables) = (HashSet::new(), Vec::new());
        for (index, (x, gradient)) in weights.iter_mut().zip(&mut gradients).enumerate() {
            let parameter = &parameters[index];
            // Only on slices can names repeat.
            let key =
                (!names.insert(parameter.name())).then(|| format!("{index}: {}", parameter.name()));
            if parameter.size() > 0 && used.get(index) != Some(&false) {
                let (x, gradient) = (borrow(x), borrow(gradient));
                variables.push(Tensor { index, parameter, key, x, gradient });
            }
        }
        self.check_groups(&variables)?;
        match rates {
            Rates::Shared(rate) => self.step(rate, &mut variables)?,
            Rates::Separate(rate, rates) => self.step_separately(&mut variables, |own| {
                rates.get(own.index).copied().unwrap_or(rate)
            })?,
        }
        let on_device = |lent| if let Place::Device(matrix) = lent { Some(matrix) } else { None };
        let matrices: Vec<M> = weights.into_iter().filter_map(on_device).collect();
        if !matrices.is_empty() {
            x.take_back(matrices);
        }
        Ok(())
    }

    fn on_host(&self) -> OnHost {
        self.copied_to_host()
    }

    fn replace(&mut self, optimizer: OnHost) {
        *self = optimizer.copied_to_host();
    }
}

/// For a kind of vector that lends no arrays: each step copies it to the host and back.
pub struct ByCopying(pub OnHost);

impl<V: Vector> SoapOn<V> for ByCopying {
    fn step(
        &mut self,
        rates: Rates,
        [x, gradient]: [&mut V; 2],
        layout: &Layout,
        used: &[bool],
    ) -> Result<(), Error> {
        let mut entries = x.entries();
        SoapOn::step(&mut self.0, rates, [&mut entries, &mut gradient.entries()], layout, used)?;
        x.assign(&mut entries.into_iter());
        Ok(())
    }

    fn on_host(&self) -> OnHost {
        self.0.clone()
    }

    fn replace(&mut self, optimizer: OnHost) {
        self.0 = optimizer;
    }
}

fn borrow<'a, M>(lent: &'a mut Lent<M>) -> ArrayMut<'a, M> {
    match lent {
        Place::F32(entries) => Place::F32(entries),
        Place::F64(entries) => Place::F64(entries),
        Place::Device(matrix) => Place::Device(matrix),
    }
}

struct Tensor<'a, M> {
    index: usize,
    parameter: &'a Parameter,
    /// What its state is stored under, if not its name.
    key: Option<String>,
    x: ArrayMut<'a, M>,
    gradient: ArrayMut<'a, M>,
}

impl<M: Matrix> Variable<M> for Tensor<'_, M> {
    fn name(&self) -> &str {
        self.parameter.name()
    }

    fn key(&self) -> &str {
        self.key.as_deref().unwrap_or(self.name())
    }

    fn shape(&self) -> &[usize] {
        self.parameter.shape()
    }

    fn gradient(&self) -> ArrayRef<'_, M> {
        self.gradient.view()
    }

    fn update(&mut self, change: impl FnOnce(ArrayMut<M>)) {
        change(self.x.view_mut());
    }
}
