//! Finding SOAP's rate by short trials from the same weights.
//!
//! Each trial warms up and decays like a whole run, and is judged by its loss on a few batches that
//! are kept for that. The rates walk by factors of about 3 for as long as that helps.

use crate::base::stored::stored;
use crate::fit::limits::Spent;
use crate::fit::run::Run;
use crate::fit::snapshot::Snapshot;

/// A trial takes this share of the run, within these numbers of steps.
const SHARE: f64 = 0.04;
const STEPS: [usize; 2] = [8, 100];
/// No trial begins once the search has had this share of the run.
const LARGEST_SHARE: f64 = 0.25;
/// The shares of a trial over which its rate rises, and falls.
const RISE: f64 = 0.3;
const FALL: f64 = 0.5;
/// Rates are powers of this, from `FIRST_RATE`.
const RATIO: f64 = 3.1622776601683795;
const FIRST_RATE: f64 = 0.01;
const POWERS: std::ops::RangeInclusive<i32> = -8..=6;
/// A whole run prefers a lower rate than a trial does, by this factor.
const FOR_A_WHOLE_RUN: f64 = 0.5;
/// A run is short if its trials have fewer steps than this.
const SHORT_TRIAL: usize = 16;
/// The best trial is on a plateau if it gains this many times what the next slower one does.
const PLATEAU_GAIN: f64 = 2.0;

stored! {
    pub struct RateSearch {
        start: Spent,
        /// The power of the rate under trial.
        power: i32,
        /// Its steps so far.
        steps: usize,
        /// The steps of each trial. The first one decides it.
        length: Option<usize>,
        /// Each power that has been tried, and the loss that it ended at.
        ended: Vec<(i32, f64)>,
    } scratch {
        /// The weights at the end of the best trial.
        winner: Option<Snapshot>,
    }
}

impl RateSearch {
    pub fn new(run: &Run) -> Self {
        Self {
            start: run.spent(),
            power: 0,
            steps: 0,
            length: None,
            ended: Vec::new(),
            winner: None,
        }
    }

    pub fn snapshot(&mut self) -> &mut Option<Snapshot> {
        &mut self.winner
    }

    /// How much of the trial is done.
    fn progress(&self, run: &Run) -> f64 {
        let share = run.share_since(self.start);
        let of = |length: usize| self.steps as f64 / length as f64;
        self.length.map_or((share / SHARE).min(of(STEPS[0])).max(of(STEPS[1])), of)
    }

    pub fn rate(&self, run: &Run) -> f64 {
        let done = self.progress(run);
        rate_of(self.power.into()) * (done / RISE).min((1.0 - done) / FALL).clamp(0.0, 1.0)
    }

    pub fn count_step(&mut self) {
        self.steps += 1;
    }

    pub fn is_trial_over(&self, run: &Run) -> bool {
        self.progress(run) >= 1.0
    }

    /// Whether a trial that ended at this loss is the best so far, and better than the `first` weights.
    pub fn is_best(&self, loss: f64, first: f64) -> bool {
        loss < first && self.ended.iter().all(|&(_, other)| loss < other)
    }

    /// Ends the trial, with its `weights` if they are the best. It returns the run's rate if no
    /// other trial is to follow.
    pub fn end_trial(
        &mut self,
        [loss, first]: [f64; 2],
        weights: Option<Snapshot>,
        run: &Run,
    ) -> Option<f64> {
        self.ended.push((self.power, if loss.is_finite() { loss } else { f64::MAX }));
        self.winner = weights.or(self.winner.take());
        (self.length, self.steps) = (self.length.or(Some(self.steps)), 0);
        let (next, share) = (self.next_power(first), run.share_since(self.start));
        match next.filter(|power| POWERS.contains(power) && share < LARGEST_SHARE) {
            Some(power) => self.power = power,
            None => return Some(rounded(self.rate_for_the_run(first))),
        }
        None
    }

    fn loss_at(&self, power: i32) -> Option<f64> {
        self.ended.iter().find(|trial| trial.0 == power).map(|trial| trial.1)
    }

    fn best(&self) -> i32 {
        let lowest = self.ended.iter().min_by(|a, b| a.1.total_cmp(&b.1).then(a.0.cmp(&b.0)));
        lowest.map_or(0, |trial| trial.0)
    }

    fn next_power(&self, first: f64) -> Option<i32> {
        let best = self.best();
        let has_helped = self.loss_at(best)? < first;
        let untried = [best + 1, best - 1].into_iter().filter(|&power| has_helped || power < best);
        untried.into_iter().find(|&power| self.loss_at(power).is_none())
    }

    /// Two kinds of run lack distance and not precision, and keep the best trial's rate. One is short,
    /// at a low rate. The other is on a plateau: its gain grows in step with the rate, until that does harm.
    fn rate_for_the_run(&self, first: f64) -> f64 {
        let best = self.best();
        let is_short_and_slow = self.length < Some(SHORT_TRIAL) && best <= 0;
        let is_on_plateau = match [-1, 0, 1].map(|step| Some(first - self.loss_at(best + step)?)) {
            [Some(slower), Some(own), Some(faster)] => {
                slower > 0.0 && own > PLATEAU_GAIN * slower && faster < 0.0
            }
            _ => false,
        };
        if is_short_and_slow || is_on_plateau {
            rate_of(best.into())
        } else {
            FOR_A_WHOLE_RUN * rate_of(self.interpolated(best))
        }
    }

    /// The lowest point of the parabola through this power and its neighbours.
    fn interpolated(&self, best: i32) -> f64 {
        let [Some(below), Some(own), Some(above)] =
            [-1, 0, 1].map(|step| self.loss_at(best + step))
        else {
            return best.into();
        };
        let shift = 0.5 * (below - above) / ((below - own) + (above - own));
        f64::from(best) + if shift.is_finite() { shift } else { 0.0 }
    }

    pub fn take_winner(&mut self) -> Option<Snapshot> {
        self.winner.take()
    }
}

fn rate_of(power: f64) -> f64 {
    FIRST_RATE * RATIO.powf(power)
}

/// To two digits, so that the rate in a printed report is the very one.
pub fn rounded(rate: f64) -> f64 {
    format!("{rate:.1e}").parse().unwrap_or(rate)
}
