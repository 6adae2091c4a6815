use crate::base::settings::{self, Checked, data, settings};

/// The growth limit in the authors' code.
pub(crate) const PAPER_GROWTH: f64 = 1e3;

data! {
    /// How nlTGCR gets the residual at a new point.
    #[derive(Copy, Eq)]
    #[non_exhaustive]
    pub enum Update {
        /// Evaluate it. This is Algorithm 2, at two evaluations an iteration.
        Nonlinear,
        /// Predict it as r - V y with the Jacobian frozen, at one evaluation an iteration. This
        /// is an inexact Newton method (section 4.1): when the prediction stops holding, a line
        /// search ends the sweep and a new one starts.
        Linearized,
        /// Predict it while the prediction holds, and evaluate it otherwise (section 5.1.1).
        Adaptive,
    }
}

settings! {
    /// nlTGCR(m) for deterministic problems: objectives, equations and fixed points.
    ///
    /// Choose it for equations, and for a nearly quadratic objective such as a discretised PDE.
    ///
    /// ```text
    /// r = -f(x),   p = M r,   v = J(x) p                  a Fréchet difference, or your product
    /// orthonormalise v against the window V, and treat p alike
    /// y = V'r,     x += (Armijo backtracking) P y
    /// ```
    ///
    /// M is the preconditioner, if there is one. For mini-batches, see
    /// [`NlTgcrConfig`](crate::NlTgcrConfig).
    ///
    /// - **Storage:** 2m + 5 vectors besides x, and one more with a preconditioner.
    /// - **Cost:** see [`Update`].
    /// - **Safeguards:** to minimise, it backtracks on the objective and reverses an uphill
    ///   direction; where the product says nothing, it searches along -g. To solve, it backtracks
    ///   on the residual norm (equation 49), and where that stagnates it extends its Krylov space
    ///   as GMRES does, in the window's own vectors. It restarts when v is nearly in the window's
    ///   span, or rounding errors have grown by [`growth`](Self::growth).
    /// - **Departures:** [`secant`](Self::secant), [`deflate`](Self::deflate), the timing of
    ///   checks and the interpolating search are ours. [`paper`](Self::paper) turns them off.
    ///
    /// ```
    /// use nltgcr_core::{Function, NlTgcrFullConfig, Stop, minimize};
    ///
    /// let mut rosenbrock = Function::objective(|x: &[f64], gradient| {
    ///     let valley = x[1] - x[0] * x[0];
    ///     gradient[0] = -400.0 * x[0] * valley - 2.0 * (1.0 - x[0]);
    ///     gradient[1] = 200.0 * valley;
    ///     100.0 * valley * valley + (1.0 - x[0]).powi(2)
    /// });
    /// let mut x = vec![-1.2, 1.0];
    /// let report = minimize(NlTgcrFullConfig::new(), &mut rosenbrock, &mut x, Stop::new())?;
    /// assert!(report.converged() && (x[0] - 1.0).abs() < 1e-4);
    /// # Ok::<(), nltgcr_core::Error>(())
    /// ```
    ///
    /// He et al. (2024), Algorithm 2 and sections 4.1 to 4.4.
    NlTgcrFullConfig {
        /// m, the number of pairs kept. A nearly linear symmetric problem needs only 1.
        window, with_window: usize = 5;
        /// How the residual is updated.
        update, with_update: Update = Update::Adaptive;
        /// Step along the newest direction alone (section 4.2).
        one_entry, with_one_entry: bool = false;
        /// The angular distance (70) between the true and predicted residuals within which the
        /// prediction holds.
        angle, with_angle: f64 = 0.01;
        /// Linearised iterations between checks of the prediction. `None` checks when the last
        /// check suggests that it is about to fail.
        check_period, with_check_period(into): Option<usize> = None;
        /// Backtrack at all. Without it the method takes whole steps to any nearby root.
        backtrack, with_backtrack: bool = true;
        /// Backtrack by this factor, and adapt the first step by equation 55. `None` starts from
        /// 1 and goes to the minimum of a fitted parabola.
        shrink, with_shrink(into): Option<f64> = None;
        /// Restart when the bound on a direction's rounding error has grown by this factor. It is
        /// at most 1e3 in f32, and for [`secant`](Self::secant) pairs.
        growth, with_growth: f64 = 1e10;
        /// While an objective is far from quadratic, fill the window with the steps that the line
        /// search has paid for, skip the probe, and add the scaled rest of the gradient to P y.
        /// Those iterations are a form of Anderson acceleration. Needs the adaptive update.
        /// On equations, it lets an iteration that stagnates be followed by a cycle of GMRES.
        secant, with_secant: bool = true;
        /// Keep each linearised sweep on an objective conjugate to the previous sweep's step,
        /// which is rich in the slowest modes. Needs a window of at least 2.
        deflate, with_deflate: bool = true;
    }
}

impl NlTgcrFullConfig {
    /// The paper's own algorithm and constants, with a window of 1.
    pub fn paper() -> Self {
        let plain = Self::new().with_secant(false).with_deflate(false);
        plain.with_window(1).with_check_period(10).with_shrink(0.8).with_growth(PAPER_GROWTH)
    }

    pub(super) fn check(&self) -> Checked {
        settings::window(self.window)?;
        settings::fraction("angle", self.angle)?;
        settings::at_least_one("check_period", self.check_period.unwrap_or(1))?;
        settings::fraction("shrink", self.shrink.unwrap_or(0.5))?;
        settings::positive("growth", self.growth)
    }
}
