//! Choosing the terms' weights.
//!
//! A term has a weight w, a mean square L, and a stiffness T: the mean squared norm of its rows of
//! the Jacobian. With * for the stiffest term, every 100 evaluations
//!
//! ```text
//! w = w clamp(w L / (w* L*), 1, 4),    held between 1 and w* T* / T
//! ```
//!
//! So a term that holds more of the loss than the stiffest one gains weight, until it is as stiff.
//! Equal stiffness throughout (Wang, Yu and Perdikaris 2022) also solves the wave equation, but
//! weights convection's conditions so heavily that it often fails.

use super::report::{TermReport, TermReports};
use crate::base::error::Error;
use crate::base::noise;
use crate::base::stored::stored;
use crate::problem::terms::{Term, TermTable};
use crate::train::model::{Model, ModelLoss, Trainee};
use crate::train::trainer::Trainer;
use crate::vector::Weights;

const PERIOD: usize = 100;
const LARGEST_GROWTH: f64 = 4.0;
/// A stiffness is the mean over so many draws of random signs. Each costs an evaluation,
const DRAWS: usize = 4;
/// so it is estimated again only once the run has grown by this factor.
const AGEING: f64 = 1.25;

stored! {
    #[derive(Copy, Default)]
    pub struct Weighting {
        /// The evaluations at which the weights were last chosen,
        chosen_at: usize,
        /// and at which the stiffnesses were last estimated.
        estimated_at: usize,
    }
}

/// The places of the residuals in the last step, if there is a weight to choose among them.
fn residuals(table: &TermTable) -> Vec<usize> {
    let is_residual =
        |&place: &usize| table.after_step.value(place).is_some() && !table.terms[place].is_scalar;
    let places: Vec<usize> = (0..table.terms.len()).filter(is_residual).collect();
    let is_open =
        places.len() > 1 && places.iter().any(|&place| table.terms[place].given.is_none());
    if is_open { places } else { Vec::new() }
}

impl Weighting {
    /// Chooses the weights anew, if that is due after so many `evaluations`. New points bring it
    /// forward, since they cost a fresh evaluation anyway. It spends at most half of the `allowance`.
    pub fn update<V: Weights, M: Model<Weights = V>, P, E>(
        &mut self,
        trainer: &mut Trainer<V>,
        Trainee { model, loss, points }: Trainee<M, P, E>,
        [evaluations, allowance]: [usize; 2],
        has_new_points: bool,
    ) -> Result<(), Error<E>> {
        let (places, wait) =
            (residuals(&trainer.terms), if has_new_points { PERIOD / 2 } else { PERIOD });
        if places.is_empty() || evaluations < self.chosen_at + wait {
            return Ok(());
        }
        let is_old = evaluations as f64 >= AGEING * self.estimated_at as f64
            || places.iter().any(|&place| trainer.terms.terms[place].stiffness.is_none());
        if is_old && 2 * DRAWS * places.len() <= allowance {
            let estimate = |&place: &usize| stiffness(trainer, place, model, loss, points);
            let found: Vec<f64> = places.iter().map(estimate).collect::<Result<_, _>>()?;
            for (&place, found) in places.iter().zip(found) {
                trainer.terms.terms[place].stiffness =
                    Some(if found.is_finite() { found } else { 0.0 });
            }
            self.estimated_at = evaluations;
        }
        self.chosen_at = evaluations;
        if choose(&mut trainer.terms, &places) {
            trainer.loss_changed();
        }
        Ok(())
    }
}

/// Hutchinson's estimate: the squared norm of the gradient of the residuals' sum with random signs.
fn stiffness<V: Weights, M: Model<Weights = V>, P, E>(
    trainer: &mut Trainer<V>,
    place: usize,
    model: &mut M,
    loss: &mut dyn ModelLoss<M, P, E>,
    points: &P,
) -> Result<f64, Error<E>> {
    let (seed, mut sum) = (trainer.seeds(|| model.draw_seed())[0], 0.0);
    for draw in 0..DRAWS {
        let probe = (place, noise::mix(seed, (DRAWS * place + draw) as u64));
        sum += trainer.probe_term(Trainee { model, loss, points }, probe)?;
    }
    Ok(sum / DRAWS as f64)
}

/// Says whether any weight has changed.
fn choose(table: &mut TermTable, places: &[usize]) -> bool {
    // One with a given weight competes as it is weighted.
    let stiffness = |term: &Term| term.given.unwrap_or(1.0) * term.stiffness.unwrap_or(0.0);
    let held =
        |place: usize| table.terms[place].weight() * table.after_step.value(place).unwrap_or(0.0);
    let measured: Vec<_> =
        places.iter().map(|&place| (place, stiffness(&table.terms[place]), held(place))).collect();
    let Some(&(_, stiffest, held_by_stiffest)) = measured.iter().max_by(|a, b| a.1.total_cmp(&b.1))
    else {
        return false;
    };
    let mut has_changed = false;
    for (place, own, held) in measured {
        let term = &mut table.terms[place];
        if term.given.is_none() && own > 0.0 {
            let growth = if held > held_by_stiffest {
                (held / held_by_stiffest).min(LARGEST_GROWTH)
            } else {
                1.0
            };
            let chosen = (term.chosen * growth).min(stiffest / own).min(f32::MAX.sqrt().into());
            has_changed |= std::mem::replace(&mut term.chosen, chosen) != chosen;
        }
    }
    has_changed
}

/// Starts a table from the weights of an earlier run.
pub fn inherit(table: &mut TermTable, earlier: &TermReports) {
    let term = |earlier: &TermReport| Term {
        name: earlier.name().to_owned(),
        given: None,
        chosen: earlier.weight.max(1.0),
        is_scalar: false,
        stiffness: None,
    };
    table.terms = earlier.iter().map(term).collect();
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The weights after so many choices, from each term's given weight, stiffness and mean square.
    fn weights(terms: &[(Option<f64>, f64, f64)], choices: usize) -> Vec<f64> {
        let mut table = TermTable::default();
        for (place, &(given, stiffness, value)) in terms.iter().enumerate() {
            table.enter(&place.to_string(), given, false).unwrap();
            table.terms[place].stiffness = Some(stiffness);
            table.after_step.add(place, value);
        }
        let places = residuals(&table);
        (0..choices).for_each(|_| _ = choose(&mut table, &places));
        table.terms.iter().map(Term::weight).collect()
    }

    #[test]
    fn a_term_that_holds_the_loss_gains_weight_until_it_is_as_stiff() {
        let terms =
            [(None, 100.0, 1e-3), (None, 2.0, 1.0), (None, 1.0, 1e-4), (Some(0.5), 1.0, 1.0)];
        assert_eq!(weights(&terms, 1), [1.0, 4.0, 1.0, 0.5]);
        assert_eq!(weights(&terms, 9), [1.0, 50.0, 1.0, 0.5]);
    }

    #[test]
    fn terms_with_no_loss_or_no_stiffness_keep_a_weight_of_one() {
        assert_eq!(weights(&[(None, 9.0, 0.0), (None, 1.0, 0.0), (None, 0.0, 1.0)], 3), [1.0; 3]);
    }
}
