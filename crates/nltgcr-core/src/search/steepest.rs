//! The negative gradient, where every minimiser starts and to which it falls back.

use super::line::Line;
use super::wolfe::Wolfe;
use crate::problem::context::{Context, Trial};
use crate::problem::flow::Flow;
use crate::problem::slots::F;
use crate::vector::Vector;

/// A first step along the negative gradient that depends on the scale of x, not of the objective.
pub fn cautious_step<V: Vector, E>(context: &Context<V, E>) -> f64 {
    let point = context.point();
    0.01 * (1.0 + point.x_norm) / point.residual
}

/// The last resort of a minimiser: a search along the negative gradient.
pub fn steepest_descent<V: Vector, E>(context: &mut Context<V, E>) -> Flow<Trial, E> {
    let line = Line::against(F, -context.point().residual.powi(2));
    Ok(Wolfe::TIGHT.search(context, line, cautious_step(context))??.trial)
}
