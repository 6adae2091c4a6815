//! One objective and one stopping rule for every solver. The objective itself ends the run, so no
//! solver's own convergence test plays a part.

use std::cell::{Cell, RefCell};
use std::time::Instant;

/// Returns the value and writes the gradient.
pub type Objective<'a> = &'a (dyn Fn(&[f64], &mut [f64]) -> f64 + Sync);

/// When a run has arrived.
#[derive(Clone, Copy)]
pub enum Finish<'a> {
    /// At this gradient norm, relative to the first.
    Gradient(f64),
    /// At a value that this accepts.
    Value(&'a dyn Fn(f64) -> bool),
}

/// The objective's way of ending a run.
#[derive(Debug)]
pub struct Over;

impl std::fmt::Display for Over {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str("the run is over")
    }
}

impl std::error::Error for Over {}

/// How a run went.
#[derive(Clone, Copy, Debug)]
pub enum Score {
    /// It met the stopping rule.
    Arrived {
        /// From the solver's construction to that evaluation.
        seconds: f64,
        /// Evaluations at distinct points.
        evaluations: usize,
    },
    /// It ran out of time or evaluations.
    CutOff,
    /// It gave up.
    Stopped,
}

/// A single run.
pub struct Contest<'a> {
    objective: Objective<'a>,
    /// The stopping rule.
    pub finish: Finish<'a>,
    limits: (f64, usize),
    clock: Instant,
    evaluations: Cell<usize>,
    repeats: Cell<usize>,
    first_norm: Cell<f64>,
    score: Cell<Score>,
    /// The last point, value and gradient, for solvers that ask for the two separately.
    last: RefCell<(Vec<f64>, f64, Vec<f64>)>,
}

impl<'a> Contest<'a> {
    /// Starts the clock. The limits are seconds and evaluations.
    pub fn new(objective: Objective<'a>, finish: Finish<'a>, limits: (f64, usize)) -> Self {
        let (evaluations, first_norm, score) =
            (Cell::new(0), Cell::new(0.0), Cell::new(Score::Stopped));
        Self {
            objective,
            finish,
            limits,
            clock: Instant::now(),
            evaluations,
            first_norm,
            score,
            repeats: Cell::new(0),
            last: RefCell::default(),
        }
    }

    /// How the run went.
    pub fn score(&self) -> Score {
        self.score.get()
    }

    /// Returns the value and writes the gradient, or ends the run.
    pub fn evaluate(&self, x: &[f64], gradient: &mut [f64]) -> Result<f64, Over> {
        if !matches!(self.score.get(), Score::Stopped) {
            return Err(Over);
        }
        let (value, evaluations) = ((self.objective)(x, gradient), self.evaluations.get() + 1);
        self.evaluations.set(evaluations);
        let has_arrived = match self.finish {
            Finish::Value(accepts) => accepts(value),
            Finish::Gradient(tolerance) => {
                let norm = norm(gradient);
                self.first_norm.update(|first| if evaluations == 1 { norm } else { first });
                norm <= tolerance * self.first_norm.get()
            }
        };
        let seconds = self.clock.elapsed().as_secs_f64();
        if !has_arrived && seconds < self.limits.0 && evaluations < self.limits.1 {
            return Ok(value);
        }
        self.score.set(if has_arrived {
            Score::Arrived { seconds, evaluations }
        } else {
            Score::CutOff
        });
        Err(Over)
    }

    /// Evaluates unless `x` is the last point, so that a value and a gradient there cost one.
    pub fn cached<T>(&self, x: &[f64], pick: impl FnOnce(f64, &Vec<f64>) -> T) -> Result<T, Over> {
        let (point, value, gradient) = &mut *self.last.borrow_mut();
        // A solver that keeps asking about one point has stalled.
        self.repeats.set(if point == x { self.repeats.get() + 1 } else { 0 });
        if self.repeats.get() > 1000 {
            return Err(Over);
        }
        if point != x {
            gradient.resize(x.len(), 0.0);
            *value = self.evaluate(x, gradient)?;
            x.clone_into(point);
        }
        Ok(pick(*value, gradient))
    }
}

/// In eight lanes, so that the rule itself costs little.
fn norm(vector: &[f64]) -> f64 {
    let (chunks, rest) = vector.as_chunks::<8>();
    let sums = chunks.iter().fold([0.0; 8], |sums, chunk| {
        std::array::from_fn(|lane| sums[lane] + chunk[lane] * chunk[lane])
    });
    (sums.iter().sum::<f64>() + rest.iter().map(|entry| entry * entry).sum::<f64>()).sqrt()
}
