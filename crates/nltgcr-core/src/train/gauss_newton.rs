//! Gives the Gauss-Newton method the residuals of a framework's model.

use super::model::{Model, Opened, Trainee};
use super::on_model::Close;
use super::step::{Curvature, Step};
use super::trainer::Trainer;
use crate::base::error::{Error, Quantity};
use crate::base::outcome::{Declined, Outcome};
use crate::gauss_newton::covariance::Covariance;
use crate::gauss_newton::on_terms::{Allowed, Evaluation, OnTerms, Taken, Terms};
use crate::problem::evaluator::Purpose;
use crate::problem::flow::{Flow, Halt};
use crate::problem::reading::Reading;
use crate::vector::Weights;

/// Why a Gauss-Newton step was not taken.
pub enum NotTaken {
    Declined(Declined),
    /// The budget ran out in it, or its start is not finite.
    Halted,
}

/// Lets `work` evaluate the open model within an `allowance`, and counts what it has `spent`.
fn with_terms<V: Weights, E, T>(
    open: &mut Opened<V, E>,
    (allowance, spent): (usize, &mut usize),
    work: impl FnOnce(&mut Terms<E>) -> Flow<T, E>,
) -> Flow<T, E> {
    let Opened { weights, layout, model, .. } = open;
    let mut evaluate = |x: Option<Vec<f64>>, factors: Vec<Vec<f64>>| {
        let trial = x.map(|x| {
            let mut trial = weights.zeros();
            trial.assign(&mut x.into_iter());
            trial
        });
        let (x, mut gradient) =
            (trial.as_ref().unwrap_or(weights), (!factors.is_empty()).then(|| weights.zeros()));
        model.facts().terms.into_iter().for_each(|table| {
            table.reading = Some(Reading { factors: factors.clone(), ..Reading::default() })
        });
        let loss = model.evaluate(x, gradient.as_mut().map_or(Purpose::Value, Purpose::Gradient));
        let reading =
            model.facts().terms.and_then(|table| table.reading.take()).unwrap_or_default();
        let (x, gradient) = (x.entries(), gradient.map(|own| own.entries()).unwrap_or_default());
        // A saturated unit can hide an infinite weight from the loss.
        let loss = loss
            .map_err(Halt::Fail)?
            .filter(|_| x.iter().all(|weight| weight.is_finite()))
            .unwrap_or(f64::NAN);
        Ok(Evaluation { x, loss, reading, gradient })
    };
    let mut terms = Terms {
        evaluate: &mut evaluate,
        layout,
        precision: weights.precision(),
        spent: 0,
        allowance,
    };
    let result = work(&mut terms);
    *spent += terms.spent;
    result
}

impl<V: Weights> Trainer<V> {
    /// One step of that method in place of the rule's, with the rows of its Jacobian. The rule keeps what it
    /// knows of the curvature.
    pub(crate) fn step_gauss_newton<M: Model<Weights = V>, P, E>(
        &mut self,
        method: &mut OnTerms,
        allowed: Allowed,
        trainee: Trainee<M, P, E>,
    ) -> Result<Result<(Step, usize), NotTaken>, Error<E>> {
        let conditions = self.conditions(trainee.model);
        let step = self.on_open_model(trainee, conditions, Close::Commit, |trainer, open| {
            let step = |terms: &mut Terms<E>| method.step(terms, allowed, conditions.seed);
            Ok(match with_terms(open, (allowed.evaluations, &mut trainer.evaluations), step) {
                Ok(Taken::Step { losses: [before, after], x, rows }) => {
                    let curvature = if x.is_some() { Curvature::Kept } else { Curvature::Rejected };
                    x.into_iter().for_each(|x| open.weights.assign(&mut x.into_iter()));
                    Ok((Step { loss_after: Some(after), ..Step::new(before, curvature) }, rows))
                }
                Ok(Taken::Declined(reason)) => Err(NotTaken::Declined(reason)),
                Err(Halt::End(Outcome::BudgetSpent | Outcome::NonFinite)) => Err(NotTaken::Halted),
                Err(halt) => return Err(halt.into_error()),
            })
        })?;
        self.loss_changed();
        Ok(step.map(|(step, rows)| (self.with_plain_losses(step), rows)))
    }

    pub(crate) fn covariance<M: Model<Weights = V>, P, E>(
        &mut self,
        trainee: Trainee<M, P, E>,
    ) -> Result<Covariance, Error<E>> {
        let conditions = self.conditions(trainee.model);
        self.on_open_model(trainee, conditions, Close::Undo, |_, open| {
            with_terms(open, (usize::MAX, &mut 0), |terms| terms.covariance()).map_err(|halt| {
                match halt {
                    Halt::Fail(error) => error,
                    _ => Error::NonFinite(Quantity::Loss),
                }
            })
        })
    }
}
