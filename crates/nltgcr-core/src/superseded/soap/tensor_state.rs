//! SOAP's state for one stack.

use std::sync::OnceLock;

use super::stack::Stack;
use crate::first_order::soap::config::SoapConfig;
use crate::first_order::soap::slices::Tensor;
use crate::first_order::state::ParameterState;
use crate::first_order::stepper::{Clipping, Stepper};
use crate::first_order::traits::FirstOrder;
use crate::vector::Parameter;
use crate::vector::blocks::array::{Array, Place};
use crate::vector::blocks::matrix::NoDevice;

/// What SOAP keeps for one tensor, which it sees as a stack of one matrix.
#[derive(Clone, Debug)]
pub struct TensorState<S> {
    pub(super) state: ParameterState<NoDevice>,
    /// One entry, of the float type and on the device of the parts.
    template: S,
    parts: OnceLock<Vec<S>>,
}

/// The parts cannot say that a side is not rotated, so the default block is the one that they had.
fn with_fixed_block(config: SoapConfig) -> SoapConfig {
    if config.block == SoapConfig::AUTOMATIC_BLOCK { config.with_block(256) } else { config }
}

/// A copy on the host, in f32 unless the stack holds more digits than that.
fn on_host<S: Stack>(stack: &S) -> Array<NoDevice> {
    let entries = stack.entries();
    if stack.like(&[0.1], [1; 3]).entries() == [0.1] {
        Place::F64(entries)
    } else {
        Place::F32(entries.into_iter().map(|entry| entry as f32).collect())
    }
}

impl<S: Stack> TensorState<S> {
    pub(super) fn of(state: ParameterState<NoDevice>, like: &S) -> Self {
        Self { state, template: like.like(&[0.0], [1; 3]), parts: OnceLock::new() }
    }

    /// The state before the first step on `x`. The settings have passed their check.
    pub fn new(config: &SoapConfig, x: &S) -> Self {
        Self::of(with_fixed_block(*config).new_state(&x.shape(), on_host(x).view()), x)
    }

    /// Returns the new weights. The gradient is finite, and has been clipped.
    pub fn step(&mut self, config: &SoapConfig, rate: f64, x: &S, gradient: &S) -> S {
        let (mut next, gradient) = (on_host(x), on_host(gradient));
        let [_, rows, columns] = x.shape();
        let shape = if rows == 1 { vec![columns] } else { vec![rows, columns] };
        let parameter = &Parameter::new("", shape, 0);
        let mut tensor =
            Tensor { key: "", parameter, x: next.view_mut(), gradient: gradient.view() };
        Stepper::default().step(config, rate, Clipping::Factor(1.0), &mut self.state, &mut tensor);
        self.parts.take();
        x.like(&next.view().entries(), x.shape())
    }

    /// How many steps it has taken.
    pub fn steps(&self) -> u64 {
        self.state.steps()
    }

    /// The shape of the tensor that it belongs to.
    pub fn shape(&self) -> [usize; 3] {
        [1, self.state.shape[0], self.state.shape[1]]
    }

    /// Its stacks, in the order in which they are stored: M in the tensor's own coordinates, V, and
    /// then for each side the covariance, the rotation, and any whitening.
    pub fn parts(&self) -> impl Iterator<Item = &S> {
        let make = || {
            let mut state = self.state.clone();
            state.rotate_mean(true);
            state
                .parts()
                .map(|(shape, array)| self.template.like(&array.entries(), shape))
                .collect()
        };
        self.parts.get_or_init(make).iter()
    }

    /// The state that had these [`parts`](Self::parts), if they fit each other.
    pub fn from_parts(steps: u64, parts: Vec<S>) -> Option<Self> {
        let arrays = parts.iter().map(|part| (part.shape(), Place::F64(part.entries())));
        Some(Self::of(ParameterState::of_soap(steps, None, arrays.collect())?, &parts[0]))
    }

    /// Whether these settings would have given it its blocks.
    pub fn suits(&self, config: &SoapConfig) -> bool {
        with_fixed_block(*config).misfit(&self.state, &self.shape()).is_none()
    }

    /// Replaces each stack by one of the same shape, as on another device.
    pub fn convert(&mut self, mut convert: impl FnMut(&S) -> S) {
        self.template = convert(&self.template);
        self.parts.take();
    }
}
