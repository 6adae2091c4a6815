//! The step of one tensor, under any rule.

use super::state::ParameterState;
use super::traits::{FirstOrder, Variable};
use crate::base::error::{Error, Quantity};
use crate::vector::blocks::array::{ArrayMut, ArrayRef, Place};
use crate::vector::blocks::formula::{Formula, Rescale, update};
use crate::vector::blocks::matrix::{Arithmetic, Matrix};
use crate::vector::blocks::scratch::Scratch;

/// Steps tensors one after another, and keeps the room that they share.
#[derive(Clone, Debug)]
pub struct Stepper<M> {
    /// The gradient, on its way to being the direction.
    work: Scratch<M>,
    spare: Scratch<M>,
}

impl<M> Default for Stepper<M> {
    fn default() -> Self {
        Self { work: Scratch::default(), spare: Scratch::default() }
    }
}

/// How a gradient is clipped.
#[derive(Clone, Copy)]
pub(crate) enum Clipping {
    /// By this factor, which the host knows.
    Factor(f64),
    /// To this norm, which only the device measures.
    Norm(f64),
}

impl Clipping {
    /// Holds these gradients together to the limit, if there is one.
    pub fn of<'a, M: Matrix>(
        gradients: impl IntoIterator<Item = ArrayRef<'a, M>>,
        limit: Option<f64>,
    ) -> Result<Self, Error> {
        let Some(limit) = limit else { return Ok(Self::Factor(1.0)) };
        match ArrayRef::norm_of_all(gradients) {
            norm if norm.is_finite() => Ok(Self::Factor((limit / norm).min(1.0))),
            _ => Err(Error::NonFinite(Quantity::Gradient)),
        }
    }

    /// Holds one gradient to the limit, without reading a device.
    pub fn alone<M: Matrix>(gradient: ArrayRef<M>, limit: Option<f64>) -> Result<Self, Error> {
        match (gradient, limit) {
            (Place::Device(_), Some(limit)) => Ok(Self::Norm(limit)),
            _ => Self::of([gradient], limit),
        }
    }
}

impl<M: Matrix> Stepper<M> {
    /// For a framework that shows one tensor at a time, and keeps each one's state. The gradient is
    /// clipped by its own norm, and a state that does not fit is replaced.
    ///
    /// It never reads a device, so a gradient there must have a finite norm. After an error,
    /// nothing has changed.
    pub fn step_alone<R: FirstOrder>(
        &mut self,
        rule: &R,
        rate: f64,
        state: &mut Option<ParameterState<M>>,
        variable: &mut impl Variable<M>,
    ) -> Result<(), Error> {
        rule.check_step(rate)?;
        let (shape, gradient) = (variable.shape(), variable.gradient());
        let clipping = Clipping::alone(gradient, rule.clip())?;
        state.take_if(|state| rule.misfit(state, shape).is_some());
        let state = state.get_or_insert_with(|| rule.new_state(shape, gradient));
        self.step(rule, rate, clipping, state, variable);
        Ok(())
    }

    /// The settings have passed their check, and the state fits.
    pub(crate) fn step<R: FirstOrder>(
        &mut self,
        rule: &R,
        rate: f64,
        clipping: Clipping,
        state: &mut ParameterState<M>,
        variable: &mut impl Variable<M>,
    ) {
        let (shape, gradient) = (variable.shape(), variable.gradient());
        state.move_beside(gradient, rule.matrix_shape(shape));
        let mut work = clipped(&mut self.work, gradient, clipping);
        if rule.direction(state, shape, work.view_mut(), &mut self.spare) {
            let kept = 1.0 - rate * rule.weight_decay(shape);
            let descent = Descent { kept, rate, largest: R::LARGEST_MOVE };
            variable.update(|mut x| update(descent, [x.view_mut(), work.view_mut()]));
        }
        state.steps += 1;
    }
}

fn clipped<'a, M: Matrix>(
    scratch: &'a mut Scratch<M>,
    gradient: ArrayRef<M>,
    clipping: Clipping,
) -> ArrayMut<'a, M> {
    match clipping {
        Clipping::Factor(factor) => scratch.load(factor, gradient, gradient.precision()),
        Clipping::Norm(length) => {
            let mut copy = scratch.copy(gradient);
            update(Rescale { length, most_stretch: 1.0 }, [copy.view_mut()]);
            copy
        }
    }
}

/// `X = kept X - rate D`, on `[X, D]`.
struct Descent {
    kept: f64,
    rate: f64,
    largest: f64,
}

impl Formula<2> for Descent {
    #[inline(always)]
    fn apply<X: Arithmetic>(&self, [x, direction]: [X; 2], _: &X) -> [X; 2] {
        let held = direction.clamped(-self.largest, self.largest);
        [x.mix(self.kept, -self.rate, &held), direction]
    }
}
