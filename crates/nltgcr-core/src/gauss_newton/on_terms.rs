//! A Gauss-Newton step on a model whose loss is in terms: its rows, their checks, and its cost.

use std::ops::Range;

use super::covariance::Covariance;
use super::differences::Differences;
use super::grouping::Grouping;
use super::jacobian::Jacobian;
use super::rows::{Rows, ranges};
use super::sketch::{MOST_PASSES, Sketch};
use super::step::{Constants, Evaluate, GaussNewton, Point, squared_norm, sum};
use super::whitening::{self, Whitening};
use crate::base::error::InputError;
use crate::base::noise;
use crate::base::outcome::{Declined, Outcome};
use crate::base::stored::stored;
use crate::problem::flow::Flow;
use crate::problem::reading::{LayerUse, Reading};
use crate::vector::{Layout, Precision};

/// The most weights that get their columns by differences, at an evaluation each.
pub const MOST_DIFFERENCES: usize = 100;
/// With fewer rows than this, a network's step is not worth its evaluations.
const FEWEST_ROWS: usize = 100;
/// The algebra of the first step counts as so many evaluations, which sets its rows. That grows by one in
/// so many steps, since a lower loss needs more rows, up to the last number.
const FIRST_ALGEBRA: f64 = 14.0;
const STEPS_TO_GROW: f64 = 20.0;
const MOST_ALGEBRA: f64 = 22.0;
/// The steps from one whitening to the next.
const WHITENING_PERIOD: usize = 20;

/// One evaluation of the terms.
pub struct Evaluation {
    /// As it was rounded.
    pub x: Vec<f64>,
    pub loss: f64,
    pub reading: Reading,
    /// It is empty if no factors were given.
    pub gradient: Vec<f64>,
}

/// A model, as a step sees it.
pub struct Terms<'a, E> {
    /// Evaluates at these weights, or with `None` at the model's own, with a [`Reading`]'s factors.
    #[allow(clippy::type_complexity, reason = "an alias would only hide its arguments")]
    pub evaluate: &'a mut dyn FnMut(Option<Vec<f64>>, Vec<Vec<f64>>) -> Flow<Evaluation, E>,
    pub layout: &'a Layout,
    pub precision: Precision,
    /// The evaluations so far, with the algebra counted as some more, and the most that there may be.
    pub spent: usize,
    pub allowance: usize,
}

/// A Jacobian whose rows have been written, as far as the layers give them.
struct Filled {
    sketch: Sketch,
    start: Point,
    /// The columns that are still to be found.
    outside: Vec<usize>,
}

pub enum Taken {
    Step {
        /// Before and after.
        losses: [f64; 2],
        /// The new weights, if it has moved.
        x: Option<Vec<f64>>,
        rows: usize,
    },
    Declined(Declined),
}

stored! {
    #[derive(Default)]
    pub struct OnTerms {
        method: GaussNewton,
        differences: Differences,
        /// It is `None` until the first step has measured it.
        grouping: Option<Grouping>,
        /// The multiplications that one evaluation counts as. It is 0 if no rows come from layers.
        evaluation_work: f64,
        steps: usize,
        whitening: Whitening,
    } scratch {
        room: Room,
    }
}

/// The room for a Jacobian, which outlasts a step.
#[derive(Debug, Default)]
struct Room(Jacobian);

/// A copy is of a state that is to be saved, which needs no room.
impl Clone for Room {
    fn clone(&self) -> Self {
        Self::default()
    }
}

/// What one step may use.
#[derive(Clone, Copy)]
pub struct Allowed {
    pub evaluations: usize,
    /// For the Jacobian and its two squares.
    pub bytes: usize,
    /// Whether each step has points of its own.
    pub has_new_points: bool,
}

/// What an evaluation counts as: for each point of each tensor at a layer, 3 products with the weight,
/// and 200 multiplications for each input and output. Those are the entrywise work around it, which is
/// far slower than a matrix product. The last number is for the calls of the framework.
fn evaluation_work(layers: &[LayerUse]) -> f64 {
    let of_tensor = |&LayerUse { points, widths: [from, to], .. }: &LayerUse| {
        (points * (3 * from * to + 200 * (from + to))) as f64 + 5e5
    };
    layers.iter().map(|layer| layer.tensors.len() as f64 * of_tensor(layer)).sum()
}

fn all(reading: &Reading) -> Vec<f64> {
    reading.residuals.iter().flat_map(|tensor| &tensor.entries).copied().collect()
}

/// The multiplications of whitening so many rows, of their Gram matrix and of one Cholesky factor.
fn algebra_work(rows: usize, layout: &Layout) -> f64 {
    let [short, long] = [rows.min(layout.size()), rows.max(layout.size())].map(|side| side as f64);
    rows as f64 * whitening::work(layout) + short * short * (long / 2.0 + short / 6.0)
}

impl<E> Terms<'_, E> {
    fn spend(&mut self, evaluations: usize) -> Flow<(), E> {
        if self.spent + evaluations > self.allowance {
            return Err(Outcome::BudgetSpent.into());
        }
        self.spent += evaluations;
        Ok(())
    }

    fn at_start(&mut self, factors: Vec<Vec<f64>>) -> Flow<Evaluation, E> {
        self.spend(1)?;
        let evaluation = (self.evaluate)(None, factors)?;
        if evaluation.loss.is_finite() { Ok(evaluation) } else { Err(Outcome::NonFinite.into()) }
    }

    fn point(&mut self, x: Vec<f64>, rows: impl Fn(&Reading) -> Vec<f64>) -> Flow<Point, E> {
        self.spend(1)?;
        let Evaluation { x, loss, reading, .. } = (self.evaluate)(Some(x), Vec::new())?;
        Ok(Point { x, loss, residuals: rows(&reading) })
    }

    /// That of a small model's weights. A residual's noise is that of its term.
    pub fn covariance(&mut self) -> Flow<Covariance, E> {
        let Evaluation { x, loss, reading, .. } = (self.evaluate)(None, Vec::new())?;
        let terms: Vec<usize> = reading
            .residuals
            .iter()
            .flat_map(|tensor| vec![tensor.term; tensor.entries.len()])
            .collect();
        let point = Point { x, loss, residuals: all(&reading) };
        if point.x.len() > MOST_DIFFERENCES {
            return Err(InputError::unsuited(
                "a covariance",
                "a model of at most 100 trained numbers",
            )
            .into());
        } else if terms.is_empty() || (squared_norm(&point.residuals) - loss).abs() > 1e-9 * loss {
            return Err(InputError::unsuited(
                "a covariance",
                "a loss that has only residuals, and no scalar terms",
            )
            .into());
        }
        let names = self.layout.parameters().iter().flat_map(|own| {
            (0..own.size()).map(|entry| {
                if own.size() == 1 {
                    own.name().to_owned()
                } else {
                    format!("{}[{entry}]", own.name())
                }
            })
        });
        let at = (&point, self.precision.epsilon());
        Covariance::by_differences(names.collect(), at, &terms, &mut |x| self.point(x, all))
    }
}

impl OnTerms {
    /// Forgets what belongs to other weights, and frees the Jacobian.
    pub fn restart(&mut self) {
        (self.method, self.whitening, self.room) = Default::default();
    }

    pub fn has_layers(&self) -> bool {
        self.evaluation_work > 0.0
    }

    pub fn step<E>(&mut self, terms: &mut Terms<E>, allowed: Allowed, seed: u64) -> Flow<Taken, E> {
        let Room(mut jacobian) = std::mem::take(&mut self.room);
        let taken = self.step_in(&mut jacobian, terms, allowed, seed);
        self.room = Room(jacobian);
        taken
    }

    fn step_in<E>(
        &mut self,
        jacobian: &mut Jacobian,
        terms: &mut Terms<E>,
        allowed: Allowed,
        seed: u64,
    ) -> Flow<Taken, E> {
        let mut is_new = false;
        let Filled { sketch, start, outside } = loop {
            if self.grouping.is_none() {
                is_new = true;
                if let Some(reason) = self.group(terms, allowed.bytes)? {
                    return Ok(Taken::Declined(reason));
                }
            }
            let filled =
                self.fill(terms, jacobian, allowed.bytes, noise::mix(seed, self.steps as u64))?;
            match filled.filter(|filled| filled.outside.len() <= MOST_DIFFERENCES) {
                Some(filled) => break filled,
                None if is_new => return Ok(Taken::Declined(Declined::OutsideLayers)),
                // The tensors have other shapes than they had, or other points matter.
                None => self.grouping = None,
            }
        };
        let (layout, precision, has_layers) = (terms.layout, terms.precision, self.has_layers());
        if has_layers {
            terms.spend(
                (algebra_work(sketch.rows(), layout) / self.evaluation_work).round() as usize
            )?;
        }
        let (at, evaluate) = ((&start, precision.epsilon()), &mut |x| {
            terms.point(x, |reading| sketch.apply(reading))
        });
        if !outside.is_empty() {
            self.differences.fill(jacobian, outside, at, evaluate)?;
        }
        if has_layers
            && (is_new || !self.whitening.fits(layout))
            && !matches_product(jacobian, at, evaluate)?
        {
            self.grouping = None;
            return Ok(Taken::Declined(Declined::WrongRows));
        }
        if !has_layers {
            self.whitening = Whitening::default();
        } else if !self.whitening.fits(layout) || self.steps.is_multiple_of(WHITENING_PERIOD) {
            self.whitening = Whitening::of(jacobian, layout);
        }
        self.whitening.apply(jacobian.entries_mut(), layout.size());
        if !jacobian.form_gram() {
            return Err(Outcome::NonFinite.into());
        }

        let after_step = &mut |mut step: Vec<f64>| {
            self.whitening.apply(&mut step, layout.size());
            evaluate(sum(&start.x, 1.0, &step))
        };
        let constants = if has_layers {
            Constants::network(precision, allowed.has_new_points)
        } else {
            Constants::SMALL
        };
        let next = self.method.iterate(&start, jacobian, constants, after_step)?;
        self.steps += 1;
        let losses = [start.loss, next.as_ref().map_or(start.loss, |next| next.loss)];
        Ok(Taken::Step { losses, x: next.map(|next| next.x), rows: sketch.rows() })
    }

    /// Finds where the rows are to come from, or why they cannot be had.
    fn group<E>(&mut self, terms: &mut Terms<E>, bytes: usize) -> Flow<Option<Declined>, E> {
        let (weights, ranges) = (terms.layout.size(), ranges(terms.layout));
        let fewest = FEWEST_ROWS.min(weights);
        if Jacobian::bytes([fewest, weights], true) > bytes {
            return Ok(Some(Declined::Memory));
        }
        let shapes = terms.at_start(Vec::new())?.reading;
        let Evaluation { reading, gradient, .. } =
            terms.at_start(vec![vec![1.0]; shapes.residuals.len()])?;
        let is_in_layer = |place| {
            reading.layers.iter().any(|layer| [layer.weight, layer.bias].contains(&Some(place)))
        };
        let is_outside = |(place, range): &(usize, &Range<usize>)| {
            !is_in_layer(*place) && squared_norm(&gradient[(*range).clone()]) > 0.0
        };
        let outside: usize =
            ranges.iter().enumerate().filter(is_outside).map(|(_, range)| range.len()).sum();
        if outside > MOST_DIFFERENCES {
            return Ok(Some(Declined::OutsideLayers));
        }
        let measured = match reading.layers.is_empty() {
            true => None,
            false => {
                Grouping::measure(&reading, &mut |factors| Ok(terms.at_start(factors)?.reading))?
            }
        };
        let entries: usize = reading.residuals.iter().map(|tensor| tensor.entries.len()).sum();
        (self.grouping, self.evaluation_work) =
            match measured.filter(|own| own.terms.len() * MOST_PASSES >= fewest.min(entries)) {
                Some(grouping) => (Some(grouping), evaluation_work(&reading.layers)),
                None if weights <= MOST_DIFFERENCES => (Some(Grouping::apart(&reading)), 0.0),
                None => return Ok(Some(Declined::MixedPoints)),
            };
        Ok(None)
    }

    /// The most rows whose algebra costs no more than a few evaluations, and that fit in so many bytes.
    fn rows(&self, layout: &Layout, bytes: usize) -> usize {
        let (weights, evaluations) =
            (layout.size(), (FIRST_ALGEBRA + self.steps as f64 / STEPS_TO_GROW).min(MOST_ALGEBRA));
        let is_affordable = |rows: usize| {
            let is_cheap = !self.has_layers()
                || rows <= FEWEST_ROWS
                || algebra_work(rows, layout) <= evaluations * self.evaluation_work;
            is_cheap
                && Jacobian::bytes([rows, weights], self.has_layers() && rows < weights) <= bytes
        };
        (0..32)
            .rev()
            .fold(
                0,
                |rows, bit| if is_affordable(rows + (1 << bit)) { rows + (1 << bit) } else { rows },
            )
            .max(1)
    }

    /// It is `None` if the grouping does not fit.
    fn fill<E>(
        &self,
        terms: &mut Terms<E>,
        jacobian: &mut Jacobian,
        bytes: usize,
        seed: u64,
    ) -> Flow<Option<Filled>, E> {
        let Some(grouping) = &self.grouping else { return Ok(None) };
        let (weights, ranges) = (terms.layout.size(), ranges(terms.layout));
        let sketch = Sketch::new(grouping, self.rows(terms.layout, bytes), seed);
        jacobian.reshape([sketch.rows(), weights], self.has_layers() && sketch.rows() < weights)?;
        // A GPU may round the products of f32 to 10 bits.
        let tolerance = if terms.precision == Precision::F32 { 2e-2 } else { 1e-6 };

        let (mut start, mut is_outside) = (None, vec![!self.has_layers(); ranges.len()]);
        for (pass, entries) in
            jacobian.entries_mut().chunks_mut(sketch.rows_a_pass * weights).enumerate()
        {
            let Evaluation { x, loss, reading, gradient } = terms.at_start(sketch.factors(pass))?;
            if !grouping.fits(&reading) {
                return Ok(None);
            }
            if self.has_layers() {
                let rows = Rows::new(&reading.layers, grouping, &sketch, &ranges);
                let total = rows.fill(0, entries);
                rows.mismatched(&reading.layers, [&total, &gradient], tolerance)
                    .into_iter()
                    .for_each(|place| is_outside[place] = true);
            }
            start.get_or_insert_with(|| Point { x, loss, residuals: sketch.apply(&reading) });
        }
        let outside = ranges
            .into_iter()
            .zip(is_outside)
            .filter(|(_, is_outside)| *is_outside)
            .flat_map(|(range, _)| range);
        Ok(start.map(|start| Filled { sketch, start, outside: outside.collect() }))
    }
}

/// Whether J agrees with a Fréchet product along a random direction. Rows that sum to the gradient
/// could still hold each other's points.
fn matches_product<E>(
    jacobian: &Jacobian,
    (start, epsilon): (&Point, f64),
    evaluate: Evaluate<E>,
) -> Flow<bool, E> {
    let typical = (squared_norm(&start.x) / start.x.len() as f64).sqrt();
    let change = |high: &[f64], low: &[f64]| sum(high, -1.0, low);
    // Rounding spoils a short difference, and curvature a long one.
    for share in [epsilon.sqrt(), epsilon.powf(0.65), epsilon.cbrt()] {
        let mut at = |sign: f64| {
            let steps = noise::uniform(1).map(|draw| sign * share * draw);
            evaluate(
                start
                    .x
                    .iter()
                    .zip(steps)
                    .map(|(x, step)| x + step * x.abs().max(0.1 * typical))
                    .collect(),
            )
        };
        let (ahead, behind) = (at(1.0)?, at(-1.0)?);
        let (found, claimed) = (
            change(&ahead.residuals, &behind.residuals),
            jacobian.times(&change(&ahead.x, &behind.x)),
        );
        if squared_norm(&change(&found, &claimed)) <= 0.05f64.powi(2) * squared_norm(&found) {
            return Ok(true);
        }
    }
    Ok(false)
}
