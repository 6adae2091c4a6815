//! The rate at each step of a run on mini-batches.

/// The share of a run over which the rate rises.
const WARM_UP: f64 = 0.05;

/// `Fit`'s schedule, for a loop of your own: the rate rises over the first 5% of the steps, under a
/// line that falls from its peak to 0.
///
/// ```
/// let schedule = nltgcr_core::Schedule::new(0.01, 1_000);
/// assert!(schedule.rate_at(0) < 0.001 && schedule.rate_at(500) == 0.005 && schedule.rate_at(1_000) == 0.0);
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Schedule {
    rate: f64,
    steps: usize,
}

impl Schedule {
    /// `rate` is the peak, such as `Fit::find_rate` gives.
    pub fn new(rate: f64, steps: usize) -> Self {
        Self { rate, steps }
    }

    /// The rate of this step, counted from 0. It is 0 from the last on.
    pub fn rate_at(&self, step: usize) -> f64 {
        let share = |step: usize| step as f64 / self.steps.max(1) as f64;
        self.rate * factor(share(step), share(step.saturating_add(1)))
    }
}

/// What the peak is multiplied by, once this share of the run is `done`, and this one has been spent
/// on `warming` up.
pub(super) fn factor(done: f64, warming: f64) -> f64 {
    (warming / WARM_UP).min(1.0) * (1.0 - done).max(0.0)
}
