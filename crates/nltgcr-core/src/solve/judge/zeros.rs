//! A variable on its way to zero is never near it by its own size, so it is tried at zero itself.

use super::findings::{Finding, Scratch, is_better};
use crate::problem::context::Context;
use crate::problem::flow::Flow;
use crate::problem::slots::{F, F_TRIAL, X_TRIAL};
use crate::vector::Vector;

/// Tries the point in `target`, which has zeros where `ray` has the variables' present values.
pub fn try_them<V: Vector, E>(
    context: &mut Context<V, E>,
    [target, ray, at_zero, _]: Scratch,
) -> Flow<Option<Finding>, E> {
    context.space.set(X_TRIAL, [(1.0, target)]);
    let Some(trial) = context.trial_in_place()?.filter(|trial| is_better(context, trial)) else {
        return Ok(None);
    };
    context.space.swap(F_TRIAL, at_zero);

    // From far away, (x² - 1)² also seems to lead to zero. Close to zero, it leads away.
    context.space.set(X_TRIAL, [(context.epsilon().sqrt(), ray), (1.0, target)]);
    context.evaluate(X_TRIAL, F_TRIAL)?;
    context.space.set(F_TRIAL, [(1.0, F_TRIAL), (-1.0, at_zero)]);
    let attracts = context.space.dot(F_TRIAL, if context.minimizing { ray } else { F }) >= 0.0;

    context.space.swap(F_TRIAL, at_zero);
    context.space.set(X_TRIAL, [(1.0, target)]);
    Ok(attracts.then_some(Finding::Better { trial, is_promising: true }))
}
