use crate::context::{Context, F, F_TRIAL, Flow, OWN};
use crate::method::{Algorithm, Scope};
use crate::search::{Backtrack, steepest_descent};
use crate::settings::{Checked, data, settings};
use crate::vector::{Slot, Vector};

/// From the last gradient step's end to the look-ahead point x.
const MOMENTUM: Slot = OWN;
const D: Slot = OWN + 1;

settings! {
    /// Nesterov's accelerated gradient, a first-order baseline.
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

data! {
    #[derive(Default)]
    pub(crate) struct Nesterov {
        /// h, once a line search has found its scale.
        step: Option<f64>,
        since_restart: usize,
    }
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
        let Some(step) = self.step else {
            let trial = steepest_descent(context)?;
            context.advance_to(&trial);
            context.space.set(MOMENTUM, []);
            *self = Self { step: Some(0.5 * trial.step), since_restart: 0 };
            return Ok(());
        };
        let k = self.since_restart as f64 + 1.0;
        let weight = (k - 1.0) / (k + 2.0);
        context.space.set(D, [(weight, MOMENTUM), (-step * (1.0 + weight), F)]);
        let [slope, squared_length] = context.space.dots([(F, D), (D, D)]);
        let trial =
            if slope < 0.0 { context.trial(context.damping, &[(1.0, D)], &[])? } else { None };
        let noise = context.merit_noise();
        let is_lower = |trial: &_| Backtrack::accepts(context, &[(1.0, D)], slope, trial);
        let Some(trial) = trial.into_iter().find(is_lower).or(trial.filter(|trial| {
            self.since_restart > 0 && trial.point.merit <= context.point().merit + noise
        })) else {
            self.step = None;
            context.progress.restarts += 1;
            return Ok(());
        };
        context.advance_to(&trial);
        context.space.set(MOMENTUM, [(weight, MOMENTUM), (-step * weight, F_TRIAL)]);
        context.space.set(F_TRIAL, [(-1.0, F_TRIAL), (1.0, F)]);
        let [squared_change, along] = context.space.dots([(F_TRIAL, F_TRIAL), (F_TRIAL, D)]);
        // y.y / s.y notices a stiff mode long before it dominates the step.
        let safe = trial.step * along.abs().max(1e-3 * (squared_change * squared_length).sqrt())
            / squared_change;
        self.step = Some(safe.min(1.02 * step));
        self.since_restart += 1;
        Ok(())
    }
}
