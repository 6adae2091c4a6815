//! One physics-informed network on the convection, reaction and wave equations (Rathore et al. 2024).

mod equation;
mod task;

use std::path::Path;

use anyhow::Result;
pub use equation::Equation;
use nltgcr_compare::Results;
use nltgcr_compare::race::{Budget, Loss, latest_identity};
pub(super) use task::Task;
use task::{PLACES, TIMES, grid};

use super::network::Place;
use crate::cli::Choice::*;
use crate::cli::Physics;
use crate::ranks::Ranks;
use crate::training::{Setup, burn_session, compare};

pub(super) const BUDGET: usize = 3000;

pub fn run(equation: Equation, options: &Physics, folder: &Path, ranks: &Ranks) -> Result<Results> {
    let Physics { points, redraw, width, condition_weight, precision, .. } = *options;
    let name = equation.name();
    // Runs that were begun under a weight of 1 keep it, though their command line may not say so.
    let saved = latest_identity(folder).filter(|_| options.training.resume);
    let was_one = saved.is_some_and(|identity| identity.split(", ").any(|part| part == "weight 1"));
    let condition_weight = condition_weight.or(was_one.then_some(1.0));
    let (weight, weighting) = match condition_weight {
        Some(weight) => (weight.to_string(), format!("with a weight of {weight}")),
        None => (
            "chosen".to_owned(),
            "whose weight every optimizer has chosen as `Fit` does".to_owned(),
        ),
    };
    let identity =
        format!("{name}, {points} points, redraw {redraw}, width {width}, weight {weight}");
    let mut setup = Setup::full_batch(name, identity, precision);
    setup.optimizers = vec![Fit, Lbfgs100, AdamLbfgs, AdamClipped, Soap];
    let protocol = &mut setup.protocol;
    (protocol.seeds, protocol.budget) = (0..3, Budget::Evaluations(BUDGET));
    (protocol.headline, protocol.peer) = ("relative_error", ("adam-lbfgs", "relative_error"));
    (protocol.loss, protocol.shown) =
        (options.period().map_or(Loss::Fixed, Loss::Redrawn), Vec::new());

    let mut results =
        Results::new(name, format!("The {name} equation, by a physics-informed network"));
    results.notes.push(format!(
        "A 2-{width}-{width}-{width}-1 tanh network solves {}, in {precision} (Rathore et al. 2024). The loss is the \
         mean squared residual at {points} random points, plus the mean square of each \
         initial and boundary condition, {weighting}. {points} other points validate. The relative error is the L2 error on \
         a {PLACES} x {TIMES} grid, against the exact solution.",
        equation.formula()
    ));
    let place = Place::new(options.training.backend, precision)?;
    let drawings = compare(&mut results, &setup, &options.training, (folder, ranks), &|seed| {
        let (task, model) = Task::new(equation, options, condition_weight, seed, &place);
        Ok(burn_session::open_in_terms(task, model, &place.device))
    })?;
    let exact: Vec<_> = grid(equation).map(|point| equation.solution(point)).collect();
    results.heat_maps = drawings.heat_maps(&exact, PLACES, [0.0, equation.length()]);
    Ok(results)
}
