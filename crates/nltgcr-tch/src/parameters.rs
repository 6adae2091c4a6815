//! Finds the tensors to train.

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, Mutex, PoisonError};

use nltgcr_core::InputError;
use nltgcr_core::vector::{Layout, Parameter};
use tch::nn::{self, VarStore};
use tch::{COptimizer, Kind, Tensor};

use crate::framework;

/// What an optimizer trains: a `&VarStore`, or a slice of tensors, with or without names.
///
/// Tensors that require a gradient are trained, and that is looked up afresh at each step. A
/// store's untrainable variables are buffers, such as BatchNorm's statistics, which only the first
/// evaluation of a step may change. In a list, every tensor without a gradient counts as one.
#[derive(Debug)]
pub struct Variables(Source);

#[derive(Debug)]
enum Source {
    Store(Arc<Mutex<nn::Variables>>),
    List(Vec<(String, Tensor)>),
}

impl From<&VarStore> for Variables {
    fn from(store: &VarStore) -> Self {
        Self(Source::Store(store.variables_.clone()))
    }
}

impl From<&[Tensor]> for Variables {
    fn from(tensors: &[Tensor]) -> Self {
        Self(Source::List(
            tensors
                .iter()
                .enumerate()
                .map(|(index, tensor)| (index.to_string(), tensor.shallow_clone()))
                .collect(),
        ))
    }
}

impl From<&[(String, Tensor)]> for Variables {
    fn from(tensors: &[(String, Tensor)]) -> Self {
        Self(Source::List(
            tensors.iter().map(|(name, tensor)| (name.clone(), tensor.shallow_clone())).collect(),
        ))
    }
}

impl<'a, T> From<&'a Vec<T>> for Variables
where
    Self: From<&'a [T]>,
{
    fn from(tensors: &'a Vec<T>) -> Self {
        Self::from(tensors.as_slice())
    }
}

/// The variables as they are at one step.
pub(crate) struct Parameters {
    /// Those that require a gradient, each once.
    pub tensors: Vec<Tensor>,
    pub layout: Layout,
    pub buffers: Vec<Tensor>,
    /// Never steps. Its `zero_grad` is the only way in tch to make a gradient undefined again,
    /// which is how an unused parameter shows.
    eraser: COptimizer,
}

impl Variables {
    pub(crate) fn parameters(&self) -> Result<Parameters, InputError> {
        match &self.0 {
            Source::List(list) => {
                let dense = list.iter().filter(|(_, tensor)| is_dense(tensor));
                Parameters::new(
                    dense.clone().map(|(name, tensor)| (name.as_str(), tensor)),
                    dense.map(|(_, tensor)| tensor),
                )
            }
            Source::Store(store) => {
                let store = store.lock().unwrap_or_else(PoisonError::into_inner);
                let mut named: Vec<_> = store
                    .named_variables
                    .iter()
                    .filter(|(_, tensor)| is_dense(tensor))
                    .map(|(name, tensor)| (name.as_str(), tensor))
                    .collect();
                // The order of creation comes first. Names settle the rest, as the map has no order.
                let trainable = store.trainable_variables.iter().map(|variable| &variable.tensor);
                let order: HashMap<_, _> = trainable
                    .filter(|tensor| is_dense(tensor))
                    .map(Tensor::data_ptr)
                    .zip(0..)
                    .collect();
                named.sort_by_cached_key(|&(name, tensor)| {
                    (order.get(&tensor.data_ptr()).copied().unwrap_or(usize::MAX), name)
                });
                let others = named
                    .iter()
                    .map(|&(_, tensor)| tensor)
                    .filter(|tensor| !order.contains_key(&tensor.data_ptr()));
                Parameters::new(named.iter().copied(), others)
            }
        }
    }
}

/// A sparse tensor has no address to know it by, and is left alone.
fn is_dense(tensor: &Tensor) -> bool {
    tensor.defined() && !tensor.is_sparse()
}

impl Parameters {
    fn new<'a>(
        named: impl Iterator<Item = (&'a str, &'a Tensor)> + Clone,
        possible_buffers: impl Iterator<Item = &'a Tensor>,
    ) -> Result<Self, InputError> {
        let mut seen = HashSet::new();
        let trained: Vec<_> = named
            .clone()
            .filter(|(_, tensor)| {
                tensor.requires_grad() && tensor.numel() > 0 && seen.insert(tensor.data_ptr())
            })
            .collect();
        let &(first_name, first) = trained.first().ok_or(InputError::NoParameters)?;
        let (kind, device) = (first.kind(), first.device());
        let mut eraser = COptimizer::sgd(0.0, 0.0, 0.0, 0.0, false).map_err(framework)?;
        // A frozen tensor's old gradient must go too, or an inner optimizer would keep applying it.
        named
            .into_iter()
            .try_for_each(|(_, tensor)| eraser.add_parameters(tensor, 0))
            .map_err(framework)?;
        let mut names = HashSet::new();
        for &(name, tensor) in &trained {
            let problem = if !matches!(tensor.kind(), Kind::Float | Kind::Double) {
                format!(
                    "is {:?}, too coarse for differences of gradients; keep it in f32, or freeze it",
                    tensor.kind()
                )
            } else if tensor.kind() != kind {
                format!(
                    "is {:?}, but `{first_name}` is {kind:?}; use one float type",
                    tensor.kind()
                )
            } else if tensor.device() != device {
                format!(
                    "is on {:?}, but `{first_name}` is on {device:?}; use one device",
                    tensor.device()
                )
            } else if !names.insert(name) {
                "is the name of two tensors; give each its own".to_owned()
            } else {
                continue;
            };
            return Err(InputError::parameter(name, problem));
        }
        let shape = |tensor: &Tensor| {
            tensor.size().into_iter().map(|length| length as usize).collect::<Vec<_>>()
        };
        Ok(Self {
            layout: trained
                .iter()
                .map(|&(name, tensor)| Parameter::new(name, shape(tensor), 0))
                .collect(),
            tensors: trained.iter().map(|(_, tensor)| tensor.shallow_clone()).collect(),
            buffers: possible_buffers
                .filter(|tensor| !seen.contains(&tensor.data_ptr()))
                .map(Tensor::shallow_clone)
                .collect(),
            eraser,
        })
    }

    pub fn erase_gradients(&self) -> Result<(), InputError> {
        self.eraser.zero_grad().map_err(framework)
    }

    /// The parameters with their names.
    pub fn named(&self) -> impl Iterator<Item = (&str, &Tensor)> {
        self.layout.parameters().iter().map(Parameter::name).zip(&self.tensors)
    }
}

/// Copies values into variables in place, so that views of them stay valid.
pub(crate) fn write<'a>(pairs: impl Iterator<Item = (&'a Tensor, &'a Tensor)>) {
    let _guard = tch::no_grad_guard();
    pairs.for_each(|(variable, value)| variable.shallow_clone().copy_(value));
}
