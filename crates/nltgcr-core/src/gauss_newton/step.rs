//! One Levenberg-Marquardt iteration. With J the Jacobian of the residuals r at x:
//!
//! ```text
//! solve(b) = the s with the least |J s + b|² + damping |D s|²
//!
//! v = m v_last + solve(r + m J v_last)
//! a = solve((2 / h) ((r(x + h v) - r) / h - J v))
//! step = v + a / 2,   if |D a| <= 2 |D v|
//! ```
//!
//! The step is taken if the loss falls, and the damping then falls too. Otherwise the damping
//! rises, and it tries again.
//!
//! - The momentum m is that of SPRING (Goldshlager et al. 2024). Where J is only a sketch, it keeps what
//!   the earlier sketches have shown.
//! - a is the geodesic acceleration of Transtrum and Sethna (2012). It bends the step along a curved valley.
//! - On a small model D has the lengths of J's columns, so that units do not matter (Moré 1978). A
//!   network's J comes whitened, and D is then a number.

use super::jacobian::Jacobian;
use crate::base::stored::stored;
use crate::problem::flow::Flow;
use crate::vector::Precision;

/// The damping's range, over the size of the Gram matrix.
const DAMPINGS: [f64; 2] = [1e-30, 1e30];
/// From this try on there is no momentum.
const FIRST_PLAIN_TRY: usize = 2;
/// If x + v gains this share of what J has promised, bending it is not worth an evaluation.
const GOOD_GAIN: f64 = 0.75;
/// Where only J's own rows must fall, the whole loss may grow by this factor.
const LARGEST_RISE: f64 = 4.0;

/// An evaluated x.
#[derive(Clone, Debug)]
pub struct Point {
    /// As it was rounded for the evaluation.
    pub x: Vec<f64>,
    /// One for each row of J.
    pub residuals: Vec<f64>,
    /// The sum of the squares of all residuals, also where J has only a sketch of them.
    pub loss: f64,
}

pub type Evaluate<'a, E> = &'a mut dyn FnMut(Vec<f64>) -> Flow<Point, E>;

/// What differs between a network and a small model.
#[derive(Clone, Copy)]
pub struct Constants {
    /// m.
    momentum: f64,
    /// h.
    probe: f64,
    first_damping: f64,
    /// What the damping is multiplied by after a success, and after a failure.
    fall: f64,
    rise: f64,
    tries: usize,
    scales_columns: bool,
    /// Whether a step is judged by J's own rows, and not by the whole loss.
    trusts_rows: bool,
}

impl Constants {
    /// The Jacobian is the whole one, so a failure is the end.
    pub const SMALL: Self = Self {
        momentum: 0.0,
        probe: 1.0,
        // A bolder first step can throw overlapping parts of a model, such as peaks, out of their places.
        first_damping: 0.3,
        fall: 0.1,
        rise: 4.0,
        tries: 100,
        scales_columns: true,
        trusts_rows: false,
    };

    /// Each Jacobian is another sketch, so a failure is soon left to the next one.
    #[cfg_attr(not(feature = "checkpoint"), allow(dead_code, reason = "only `Fit` calls it"))]
    pub fn network(precision: Precision, has_new_points: bool) -> Self {
        Self {
            momentum: 0.9,
            // The rounding of a second difference grows as 1 / h², which f32 cannot afford.
            probe: if precision == Precision::F32 { 1.0 } else { 0.1 },
            first_damping: 1e-3,
            fall: 0.5,
            rise: 3.0,
            tries: 6,
            scales_columns: false,
            // A sketch's error makes many steps miss on the other rows, whatever the damping, which would
            // then run away. Such errors average out over new points. On fixed ones the loss must fall.
            trusts_rows: has_new_points,
        }
    }
}

stored! {
    #[derive(Default)]
    pub struct GaussNewton {
        damping: Option<f64>,
        /// v_last. It is empty after a failure.
        velocity: Vec<f64>,
        /// D², as one number for all columns or one for each.
        diagonal: Vec<f64>,
    }
}

/// a + factor b.
pub fn sum(a: &[f64], factor: f64, b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| a + factor * b).collect()
}

pub fn squared_norm(a: &[f64]) -> f64 {
    a.iter().map(|entry| entry * entry).sum()
}

impl GaussNewton {
    pub fn with_damping(damping: f64) -> Self {
        Self { damping: Some(damping), ..Self::default() }
    }

    /// The next point, or `None` if no try has lowered the loss. J's Gram matrix is formed already, and
    /// `after_step` evaluates the start plus a step. After an error nothing has changed.
    pub fn iterate<E>(
        &mut self,
        start: &Point,
        jacobian: &mut Jacobian,
        constants: Constants,
        after_step: Evaluate<E>,
    ) -> Flow<Option<Point>, E> {
        let (r, m) = (&start.residuals, constants.momentum);
        let diagonal = self.diagonal_for(jacobian, constants);
        let j_v_last = (m > 0.0 && self.velocity.len() == start.x.len())
            .then(|| jacobian.times(&self.velocity));
        let mut damping = self.damping.unwrap_or(constants.first_damping);

        for attempt in 0..constants.tries {
            if jacobian.factor(diagonal.iter().cycle().map(|d| damping * d)) {
                let v = match j_v_last.as_ref().filter(|_| attempt < FIRST_PLAIN_TRY) {
                    Some(j_v_last) => sum(&jacobian.solve(&sum(r, m, j_v_last)), m, &self.velocity),
                    None => jacobian.solve(r),
                };
                let j_v = jacobian.times(&v);
                if squared_norm(&j_v) <= f64::EPSILON.powi(2) * start.loss {
                    break;
                }
                let trial = Trial { start, jacobian, constants, diagonal: &diagonal };
                if let Some(next) = trial.along(&v, &j_v, after_step)? {
                    let damping = Some((damping * constants.fall).max(DAMPINGS[0]));
                    *self = Self { damping, velocity: v, diagonal };
                    return Ok(Some(next));
                }
            }
            damping = (damping * constants.rise).min(DAMPINGS[1]);
        }
        *self = Self { damping: Some(damping), velocity: Vec::new(), diagonal };
        Ok(None)
    }

    fn diagonal_for(&self, jacobian: &Jacobian, constants: Constants) -> Vec<f64> {
        if !constants.scales_columns {
            return vec![jacobian.squared_lengths().sum()];
        }
        // A column that shrinks keeps its length, or its parameter would run off to where it has no effect.
        let earlier =
            self.diagonal.iter().copied().chain(std::iter::repeat(f64::MIN_POSITIVE.sqrt()));
        jacobian.squared_lengths().zip(earlier).map(|(own, earlier)| own.max(earlier)).collect()
    }
}

/// One try, at the damping that the Jacobian has been factored with.
struct Trial<'a> {
    start: &'a Point,
    jacobian: &'a Jacobian,
    constants: Constants,
    diagonal: &'a [f64],
}

impl Trial<'_> {
    /// The end of the bent step, if that is better than the start.
    fn along<E>(&self, v: &[f64], j_v: &[f64], after_step: Evaluate<E>) -> Flow<Option<Point>, E> {
        let (r, h) = (&self.start.residuals, self.constants.probe);
        let probe = after_step(v.iter().map(|v| h * v).collect())?;
        let promise = squared_norm(r) - squared_norm(&sum(r, 1.0, j_v));
        if h == 1.0 && promise > 0.0 && self.gain(&probe) >= GOOD_GAIN * promise {
            return Ok(Some(probe));
        }
        let beyond_linear = sum(&probe.residuals, -1.0, &sum(r, h, j_v));
        let a: Vec<f64> =
            self.jacobian.solve(&beyond_linear).iter().map(|own| 2.0 / (h * h) * own).collect();
        let is_mild = self.length(&a) <= 2.0 * self.length(v);
        let bent = is_mild.then(|| after_step(sum(v, 0.5, &a))).transpose()?;
        // With h = 1 the probe is a whole step too.
        let ends = bent.into_iter().chain((h == 1.0).then_some(probe));
        Ok(ends
            .filter(|end| self.gain(end) > 0.0)
            .max_by(|a, b| self.gain(a).total_cmp(&self.gain(b))))
    }

    /// |D s|.
    fn length(&self, s: &[f64]) -> f64 {
        s.iter().zip(self.diagonal.iter().cycle()).map(|(s, d)| d * s * s).sum::<f64>().sqrt()
    }

    fn gain(&self, end: &Point) -> f64 {
        match self.constants.trusts_rows && end.loss < LARGEST_RISE * self.start.loss {
            true => squared_norm(&self.start.residuals) - squared_norm(&end.residuals),
            false => self.start.loss - end.loss,
        }
    }
}
