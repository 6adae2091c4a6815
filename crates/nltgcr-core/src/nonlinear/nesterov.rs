use crate::base::settings::{Checked, settings};
use crate::base::stored::stored;
use crate::problem::algorithm::{Algorithm, Scope};
use crate::problem::context::{Context, Trial};
use crate::problem::flow::Flow;
use crate::problem::slots::{F, F_OLD, OWN};
use crate::search::backtrack::Backtrack;
use crate::search::steepest::steepest_descent;
use crate::vector::{Slot, Vector};

/// From the last gradient step's end to the look-ahead point x.
const MOMENTUM: Slot = OWN;
/// From x to the next x.
const D: Slot = OWN + 1;
/// The change of the gradient along it, written over the old gradient.
const Y: Slot = F_OLD;

settings! {
    /// Nesterov's accelerated gradient, a first-order baseline.
    ///
    /// Choose it to compare with. The other minimisers need fewer evaluations.
    ///
    /// ```text
    /// z = x - h g(x),     x = z + (k - 1) / (k + 2) (z - previous z)
    /// ```
    ///
    /// - **Storage:** 5 vectors besides x. **Cost:** one evaluation an iteration.
    /// - **Departures:** h follows the largest curvature seen lately, so no Lipschitz constant is
    ///   needed. A step that fails to lower the objective restarts the momentum.
    ///
    /// ```
    /// use nltgcr_core::{NesterovConfig, Stop, minimize};
    /// # let mut problem = nltgcr_core::Function::objective(|x: &[f64], g| { g[0] = x[0].sinh(); x[0].cosh() });
    /// # let mut x = vec![1.0];
    ///
    /// assert!(minimize(NesterovConfig::new(), &mut problem, &mut x, Stop::new())?.converged());
    /// # Ok::<(), nltgcr_core::Error>(())
    /// ```
    ///
    /// Nesterov (1983).
    NesterovConfig {}
}

stored! {
    #[derive(Default)]
    pub struct Nesterov {
        /// The step size, once a line search has found its scale.
        h as "step": Option<f64>,
        since_restart: usize,
    }
}

impl Nesterov {
    fn iterate<V: Vector, E>(&mut self, context: &mut Context<V, E>, h: f64) -> Flow<(), E> {
        let k = self.since_restart as f64 + 1.0;
        let weight = (k - 1.0) / (k + 2.0);
        context.space.set(D, [(weight, MOMENTUM), (-h * (1.0 + weight), F)]);
        let [g_d, d_d] = context.space.dots([(F, D), (D, D)]);
        let Some(trial) = self.try_step(context, g_d)? else {
            self.h = None;
            context.progress.restarts += 1;
            return Ok(());
        };
        context.advance_to(&trial);
        context.space.set(MOMENTUM, [(weight, MOMENTUM), (-h * weight, F_OLD)]);
        self.h = Some(safe_step_size(context, trial.step, d_d).min(1.02 * h));
        self.since_restart += 1;
        Ok(())
    }

    /// A step along -g, whose search gives h its scale.
    fn start<V: Vector, E>(&mut self, context: &mut Context<V, E>) -> Flow<(), E> {
        let trial = steepest_descent(context)?;
        context.advance_to(&trial);
        context.space.set(MOMENTUM, []);
        *self = Self { h: Some(0.5 * trial.step), since_restart: 0 };
        Ok(())
    }

    /// x + d, if it lowers the objective. Once there is momentum, it need only not raise it.
    fn try_step<V: Vector, E>(
        &self,
        context: &mut Context<V, E>,
        slope: f64,
    ) -> Flow<Option<Trial>, E> {
        let line = [(1.0, D)];
        let trial = if slope < 0.0 { context.trial(context.step_scale, &line)? } else { None };
        let ceiling = context.point().merit + context.merit_noise();
        Ok(trial.filter(|trial| {
            Backtrack::accepts(context, &line, slope, trial)
                || (self.since_restart > 0 && trial.point.merit <= ceiling)
        }))
    }
}

/// s.y / y.y of the last step, which notices a stiff mode long before it dominates the step.
fn safe_step_size<V: Vector, E>(context: &mut Context<V, E>, step: f64, d_d: f64) -> f64 {
    context.space.set(Y, [(-1.0, F_OLD), (1.0, F)]);
    let [y_y, y_d] = context.space.dots([(Y, Y), (Y, D)]);
    step * y_d.abs().max(1e-3 * (y_y * d_d).sqrt()) / y_y
}

impl Algorithm for Nesterov {
    type Config = NesterovConfig;

    fn new(_: NesterovConfig) -> Self {
        Self::default()
    }

    fn check(_: &NesterovConfig) -> Checked {
        Ok(())
    }

    fn scope(_: &NesterovConfig) -> Scope {
        Scope::Objectives
    }

    fn slots(_: &NesterovConfig) -> usize {
        D + 1
    }

    fn advance<V: Vector, E>(&mut self, context: &mut Context<V, E>) -> Flow<(), E> {
        match self.h {
            Some(h) => self.iterate(context, h),
            None => self.start(context),
        }
    }
}
