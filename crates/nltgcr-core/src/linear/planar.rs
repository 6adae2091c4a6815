use super::{R, Recurrence, S};
use crate::context::{Context, F_TRIAL, Flow};
use crate::settings::{self, Checked, data, settings};
use crate::vector::{Slot, Vector, Workspace};

const P: Slot = S + 1;
const AP: Slot = F_TRIAL;
const Q: Slot = S + 2;
const AQ: Slot = S + 3;
/// What the last step leaves behind: z - (W.z) U is conjugate to all of that step.
const U: Slot = S + 4;
const W: Slot = S + 5;
const NEGATIVE: Slot = S + 6;

settings! {
    /// Planar conjugate gradients, Fasano's Algorithm FLR, for symmetric indefinite systems.
    ///
    /// Where p.Ap is safely away from zero it takes a CG step. Elsewhere it takes q, the part of
    /// Ap that is conjugate to the last step, and solves on the plane of p and q:
    ///
    /// ```text
    /// | p.Ap  p.Aq | |a|   |r.p|
    /// | p.Aq  q.Aq | |c| = |r.q|,     x += a p + c q,     r -= a Ap + c Aq
    /// ```
    ///
    /// [`Solver::negative_curvature`](crate::Solver::negative_curvature) returns the most negative
    /// direction that it met.
    ///
    /// - **Storage:** 12 vectors besides x. **Cost:** one product for each dimension searched.
    /// - **Departures:** the paper's threshold needs the extreme eigenvalues, so the test here is
    ///   |p.Ap| < threshold |p| |Ap|. A singular plane or a residual that blows up restarts it
    ///   from the best iterate. It takes no preconditioner.
    ///
    /// ```
    /// use nltgcr_core::{LinearSystem, PlanarCgConfig, Stop, solve};
    ///
    /// // Plain CG divides by zero here.
    /// let saddle = |x: &[f64], out: &mut [f64]| out.copy_from_slice(&[x[0], -x[1]]);
    /// let mut x = vec![0.0; 2];
    /// solve(PlanarCgConfig::new(), &mut LinearSystem::new(&vec![1.0; 2], saddle), &mut x, Stop::new())?;
    /// assert!((x[0] - 1.0).abs() < 1e-12 && (x[1] + 1.0).abs() < 1e-12);
    /// # Ok::<(), nltgcr_core::Error>(())
    /// ```
    ///
    /// Fasano (2005).
    PlanarCgConfig {
        /// The cosine between p and Ap below which the step is planar.
        threshold, with_threshold: f64 = 1e-3;
    }
}

data! {
    pub(crate) struct PlanarCg {
        config: PlanarCgConfig,
        has_history: bool,
        /// The Rayleigh quotient of the vector in `NEGATIVE`, or 0 if there is none.
        lowest_curvature: f64,
        /// Sum the steps by absolute curvature, so that `S` points downhill and solves nothing.
        downhill: bool,
    }
}

impl PlanarCg {
    /// The vectors of the recurrence alone.
    pub const SLOTS: usize = NEGATIVE + 1;

    pub fn downhill() -> Self {
        Self { downhill: true, ..Self::new(PlanarCgConfig::new()) }
    }

    /// Writes `scale * source`, made conjugate to the last step, to `target`.
    fn conjugate<V: Vector>(
        &self,
        space: &mut Workspace<V>,
        scale: f64,
        source: Slot,
        target: Slot,
    ) -> f64 {
        let correction = self.has_history.then(|| (-scale * space.dot(W, source), U));
        space.set(target, [(scale, source)].into_iter().chain(correction));
        space.norm(target)
    }

    fn note_curvature<V: Vector>(
        &mut self,
        space: &mut Workspace<V>,
        curvature: f64,
        direction: &[(f64, Slot)],
    ) {
        if curvature < self.lowest_curvature && curvature.is_finite() {
            self.lowest_curvature = curvature;
            space.set(NEGATIVE, direction.iter().copied());
        }
    }

    /// The paper's step A.
    fn line_step<V: Vector>(
        &mut self,
        space: &mut Workspace<V>,
        p_norm: f64,
        curvature: f64,
        along: f64,
    ) {
        let step = along / curvature;
        self.note_curvature(space, curvature / p_norm.powi(2), &[(p_norm.recip(), P)]);
        space.set(S, [(1.0, S), (if self.downhill { along / curvature.abs() } else { step }, P)]);
        space.set(R, [(1.0, R), (-step, AP)]);
        space.set(U, [(p_norm / curvature, P)]);
        space.set(W, [(p_norm.recip(), AP)]);
    }

    /// The paper's step B, on p and q scaled to unit length. It says whether the plane is sound.
    fn plane_step<V: Vector>(
        &mut self,
        space: &mut Workspace<V>,
        [p, q]: [f64; 2],
        curvature: f64,
        along: f64,
    ) -> bool {
        let [coupling, q_curvature, q_along, overlap] =
            space.dots([(P, AQ), (Q, AQ), (R, Q), (P, Q)]);
        let block = Block::new(curvature * p * p, coupling * p * q, q_curvature * q * q);
        let [low, high] = block.values;
        let is_sound =
            low.abs().min(high.abs()) > space.precision.sum_error() * low.abs().max(high.abs());
        if !is_sound {
            return false;
        }
        let [a, c] = block.lowest;
        let length = (1.0 + 2.0 * a * c * overlap * p * q).sqrt();
        self.note_curvature(
            space,
            low / length.powi(2),
            &[(a * p / length, P), (c * q / length, Q)],
        );

        let right_side = [along * p, q_along * q];
        let [a, c] = block.solve(right_side, if self.downhill { f64::abs } else { |value| value });
        space.set(S, [(1.0, S), (a * p, P), (c * q, Q)]);
        let [a, c] = block.solve(right_side, |value| value);
        space.set(R, [(1.0, R), (-a * p, AP), (-c * q, AQ)]);
        let [a, c] = block.solve([0.0, 1.0], |value| value);
        space.set(U, [(a * p, P), (c * q, Q)]);
        space.set(W, [(q, AQ)]);
        true
    }
}

impl Recurrence for PlanarCg {
    type Config = PlanarCgConfig;
    const BEST: Option<Slot> = Some(Self::SLOTS);

    fn new(config: PlanarCgConfig) -> Self {
        Self { config, has_history: false, lowest_curvature: 0.0, downhill: false }
    }

    fn check(config: &PlanarCgConfig) -> Checked {
        settings::fraction("threshold", config.threshold)
    }

    fn slots(_: &PlanarCgConfig) -> usize {
        Self::SLOTS + 1
    }

    fn negative_curvature(&self) -> Option<(Slot, f64)> {
        (self.lowest_curvature < 0.0).then_some((NEGATIVE, self.lowest_curvature))
    }

    fn reset(&mut self) {
        self.has_history = false;
    }

    fn iterate<V: Vector, E>(
        &mut self,
        context: &mut Context<V, E>,
        _: f64,
    ) -> Flow<Option<f64>, E> {
        let precision = context.space.precision;
        let p_norm = self.conjugate(context.space, 1.0, R, P);
        if !precision.can_divide_by(p_norm) {
            return Ok(None);
        }
        context.product(&[(1.0, P)], p_norm, AP)?;
        let [curvature, squared_image, along] = context.space.dots([(P, AP), (AP, AP), (R, P)]);
        let image_norm = squared_image.sqrt();
        if !precision.can_divide_by(image_norm) {
            return Ok(None);
        }
        if curvature.abs() >= self.config.threshold * p_norm * image_norm {
            self.line_step(context.space, p_norm, curvature, along);
        } else {
            let q_norm = self.conjugate(context.space, image_norm.recip(), AP, Q);
            if !precision.can_divide_by(q_norm) {
                return Ok(None);
            }
            context.product(&[(1.0, Q)], q_norm, AQ)?;
            if !self.plane_step(context.space, [p_norm.recip(), q_norm.recip()], curvature, along) {
                return Ok(None);
            }
        }
        if context.convex && self.negative_curvature().is_some() {
            return Ok(None);
        }
        self.has_history = true;
        Ok(Some(context.space.norm(R)))
    }
}

/// A symmetric 2 x 2 matrix, by its eigenvalues in ascending order and its lowest eigenvector.
struct Block {
    values: [f64; 2],
    lowest: [f64; 2],
}

impl Block {
    fn new(first: f64, coupling: f64, second: f64) -> Self {
        let (mean, half_gap) = (0.5 * (first + second), 0.5 * (first - second));
        let radius = half_gap.hypot(coupling);
        let (sine, cosine) = (0.5 * coupling.atan2(half_gap)).sin_cos();
        Self { values: [mean - radius, mean + radius], lowest: [-sine, cosine] }
    }

    /// Solves with each eigenvalue passed through `map`.
    fn solve(&self, [x, y]: [f64; 2], map: fn(f64) -> f64) -> [f64; 2] {
        let [a, c] = self.lowest;
        let (low, high) =
            ((a * x + c * y) / map(self.values[0]), (c * x - a * y) / map(self.values[1]));
        [a * low + c * high, c * low - a * high]
    }
}
