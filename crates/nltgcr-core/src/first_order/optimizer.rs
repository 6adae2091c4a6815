//! A first-order rule on a whole model.

use std::collections::BTreeMap;

use super::groups::{Group, Groups, Member};
use super::state::ParameterState;
use super::stepper::{Clipping, Stepper};
use super::traits::{FirstOrder, Variable};
use crate::base::error::{Error, InputError};
use crate::vector::blocks::matrix::Matrix;

/// A rule, its groups, and a state for each tensor that it has stepped.
#[derive(Clone, Debug)]
pub struct FirstOrderOptimizer<R, M> {
    /// The settings of a tensor that is in no group. Each step checks them.
    pub rule: R,
    /// The settings that differ for some tensors.
    pub groups: Groups,
    pub(crate) states: BTreeMap<String, ParameterState<M>>,
    stepper: Stepper<M>,
}

impl<R: FirstOrder, M: Matrix> FirstOrderOptimizer<R, M> {
    /// No tensor has a state yet.
    pub fn new(rule: R) -> Self {
        let (groups, stepper) = (Groups::default(), Stepper::default());
        Self { rule, groups, states: BTreeMap::new(), stepper }
    }

    /// Whether no tensor has a state yet.
    pub fn is_new(&self) -> bool {
        self.states.is_empty()
    }

    /// Adds a group, if its settings are in range.
    pub fn add_group(&mut self, group: Group) -> Result<(), InputError> {
        self.check_group(&group).map(|()| self.groups.push(group))
    }

    /// Fails if a group's settings are out of range.
    pub fn check_group(&self, group: &Group) -> Result<(), InputError> {
        group.check().and_then(|()| self.rule.in_group(group).check_step(0.0))
    }

    /// The rule and the rate of one tensor.
    fn settings_of(&self, member: Member, rate: f64) -> (R, f64) {
        (self.groups.of(member).fold(self.rule, R::in_group), self.groups.rate_of(member, rate))
    }

    /// Fails if a tensor's settings are out of range at this rate, or its state does not fit it.
    pub fn check(&self, rate: f64, key: &str, member: Member) -> Result<(), InputError> {
        let (rule, rate) = self.settings_of(member, rate);
        rule.check_step(rate)?;
        match self.states.get(key).and_then(|state| rule.misfit(state, member.shape)) {
            Some(misfit) => Err(InputError::parameter(key, misfit + "; use a new optimizer")),
            None => Ok(()),
        }
    }

    /// Steps each variable, with one clip over all of them. After an error, nothing has changed.
    pub fn step(&mut self, rate: f64, variables: &mut [impl Variable<M>]) -> Result<(), Error> {
        self.rule.check_step(rate)?;
        variables.iter().try_for_each(|own| self.check(rate, own.key(), member(own)))?;
        let clipping = Clipping::of(variables.iter().map(Variable::gradient), self.rule.clip())?;

        variables.iter_mut().for_each(|variable| self.step_one(rate, clipping, variable));
        Ok(())
    }

    /// [`step`](Self::step), with a rate and a clip for each variable.
    pub(crate) fn step_separately<T: Variable<M>>(
        &mut self,
        variables: &mut [T],
        rate: impl Fn(&T) -> f64,
    ) -> Result<(), Error> {
        variables.iter().try_for_each(|own| self.check(rate(own), own.key(), member(own)))?;
        Clipping::of(variables.iter().map(Variable::gradient), self.rule.clip())?;
        for variable in variables {
            let clipping = Clipping::alone(variable.gradient(), self.rule.clip())?;
            self.step_one(rate(variable), clipping, variable);
        }
        Ok(())
    }

    fn step_one(&mut self, rate: f64, clipping: Clipping, variable: &mut impl Variable<M>) {
        let (rule, rate) = self.settings_of(member(variable), rate);
        if !self.states.contains_key(variable.key()) {
            let state = rule.new_state(variable.shape(), variable.gradient());
            self.states.insert(variable.key().to_owned(), state);
        }
        let state = self.states.get_mut(variable.key()).expect("it was just made");
        self.stepper.step(&rule, rate, clipping, state, variable);
    }

    /// Before the first step, fails if a group has none of these variables.
    pub(crate) fn check_groups(&self, variables: &[impl Variable<M>]) -> Result<(), InputError> {
        let mut unchecked = self.groups.iter().filter(|_| self.is_new());
        unchecked.try_for_each(|group| group.check_matches(variables.iter().map(member)))
    }

    /// A copy whose states are in main memory.
    pub(crate) fn copied_to_host<N: Matrix>(&self) -> FirstOrderOptimizer<R, N> {
        let states = self.states.iter().map(|(key, state)| (key.clone(), state.copied_to_host()));
        let (groups, states) = (self.groups.clone(), states.collect());
        FirstOrderOptimizer { groups, states, ..FirstOrderOptimizer::new(self.rule) }
    }
}

fn member<M>(variable: &impl Variable<M>) -> Member<'_> {
    Member { name: variable.name(), shape: variable.shape(), group: variable.group() }
}
