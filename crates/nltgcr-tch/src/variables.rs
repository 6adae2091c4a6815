//! The tensors that a user hands to an optimizer.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use nltgcr_core::InputError;
use tch::Tensor;
use tch::nn::{self, VarStore};

use crate::memory::{Address, is_expanded, start};
use crate::parameters::{Candidate, Parameters, is_complex};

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

impl Variables {
    /// A second handle to the same tensors.
    pub(crate) fn share(&self) -> Self {
        match &self.0 {
            Source::Store(store) => Self(Source::Store(store.clone())),
            Source::List(list) => list.into(),
        }
    }

    /// Sorts them for a step, in which the buffers among `others` are protected too.
    pub(crate) fn parameters(&self, others: &[Self]) -> Result<Parameters, InputError> {
        let foreign: Vec<_> = others.iter().flat_map(Self::possible_buffers).collect();
        self.inspect(|all| Parameters::new(all, &foreign))
    }

    /// Buffers and frozen parameters whose entries can be read and written as real numbers.
    pub(crate) fn untrained(&self) -> Vec<Tensor> {
        self.inspect(|all| {
            let dense =
                all.iter().filter(|candidate| candidate.start.is_some()).map(|own| own.tensor);
            let is_plain = |own: &&Tensor| {
                !(own.requires_grad() || is_expanded(own) || is_complex(own.kind()))
            };
            dense.filter(is_plain).map(Tensor::shallow_clone).collect()
        })
    }

    /// The number that `Path::set_group` gave each trainable variable. A list has none.
    pub(crate) fn group_numbers(&self) -> HashMap<Address, usize> {
        let Source::Store(store) = &self.0 else { return HashMap::new() };
        let store = store.lock().unwrap_or_else(PoisonError::into_inner);
        let trainable = store.trainable_variables.iter();
        trainable.filter_map(|variable| Some((start(&variable.tensor)?, variable.group))).collect()
    }

    fn possible_buffers(&self) -> Vec<Tensor> {
        self.inspect(|all| {
            let buffers = all.iter().filter(|candidate| candidate.may_be_buffer);
            buffers.map(|candidate| candidate.tensor.shallow_clone()).collect()
        })
    }

    pub(crate) fn inspect<T>(&self, look: impl FnOnce(Vec<Candidate>) -> T) -> T {
        match &self.0 {
            Source::List(list) => {
                look(list.iter().map(|(name, tensor)| Candidate::new(name, tensor)).collect())
            }
            Source::Store(store) => {
                look(candidates(&store.lock().unwrap_or_else(PoisonError::into_inner)))
            }
        }
    }
}

fn candidates(store: &nn::Variables) -> Vec<Candidate<'_>> {
    let trainable = store.trainable_variables.iter();
    let order: HashMap<_, _> =
        trainable.filter_map(|variable| start(&variable.tensor)).zip(0..).collect();
    let place = |candidate: &Candidate| order.get(&candidate.start?).copied();
    let named = store.named_variables.iter();
    let mut all: Vec<_> = named.map(|(name, tensor)| Candidate::new(name, tensor)).collect();
    // The order of creation comes first. Names settle the rest, as the map has no order.
    all.sort_by_cached_key(|candidate| (place(candidate).unwrap_or(usize::MAX), candidate.name));
    for candidate in &mut all {
        candidate.may_be_buffer = place(candidate).is_none();
    }
    all
}
