//! What ends a run from outside, and how an extension changes that.

use std::time::{Duration, Instant};

use super::config::FitConfig;
use super::ranks::Ranks;
use crate::base::outcome::Outcome;
use crate::base::stored::stored;

/// However little time is left, a step may spend enough for a line search.
const SMALLEST_ALLOWANCE: usize = 8;

stored! {
    #[derive(Copy, Default, PartialEq)]
    struct Bounds {
        budget: usize,
        time_limit: Option<Duration>,
        target_loss: Option<f64>,
        #[serde(default)]
        epochs: Option<usize>,
    }

    /// A moment of a run.
    #[derive(Copy, Default)]
    pub struct Spent {
        evaluations: usize,
        seconds: f64,
    }

    /// It is saved, so that a resumed run ends where the extended one would have.
    #[derive(Copy)]
    struct Extension {
        /// The config's own. A run that is resumed under others follows those.
        replaced: Bounds,
        granted: Bounds,
        /// The evaluations that were asked for.
        #[serde(default)]
        asked: usize,
    }

    #[derive(Default)]
    pub struct Limits {
        seconds: f64,
        extension: Option<Extension>,
        /// The batches in an epoch, if the run is limited by epochs.
        #[serde(default)]
        epoch_length: Option<usize>,
    } scratch {
        /// Whether this process has asked its batches for that.
        has_epoch_length: bool,
        /// The budget's last evaluations are kept for the loss of the weights that the run leaves.
        reserved: usize,
        configured: Bounds,
        /// Since when the time has not been counted. The time between calls never is.
        clock: Option<Instant>,
    }
}

impl Limits {
    /// Follows this config, and says whether that has voided an extension.
    pub fn configure(&mut self, config: &FitConfig) -> bool {
        let FitConfig { budget, time_limit, target_loss, epochs, .. } = *config;
        self.configured = Bounds { budget, time_limit, target_loss, epochs };
        self.extension.take_if(|extension| extension.replaced != self.configured).is_some()
    }

    fn bounds(&self) -> Bounds {
        self.extension.map_or(self.configured, |extension| extension.granted)
    }

    pub fn budget(&self) -> usize {
        let Bounds { budget, epochs, .. } = self.bounds();
        let in_epochs =
            epochs.zip(self.epoch_length).map(|(epochs, length)| epochs.saturating_mul(length));
        in_epochs.map_or(budget, |evaluations| budget.min(evaluations))
    }

    pub fn needs_epoch_length(&self) -> bool {
        self.configured.epochs.is_some() && !self.has_epoch_length
    }

    pub fn epoch_length(&self) -> Option<usize> {
        self.epoch_length
    }

    pub fn set_epoch_length(&mut self, length: usize) {
        (self.epoch_length, self.has_epoch_length) = (Some(length), true);
    }

    pub fn reserve(&mut self, evaluations: usize) {
        self.reserved = evaluations;
    }

    /// The evaluations that the last extension asked for, if there is one.
    pub fn extension(&self) -> Option<usize> {
        self.extension.map(|extension| extension.asked)
    }

    /// Allows so many `more` evaluations, and lifts a time limit or a target that has been reached.
    pub fn extend(&mut self, spent: usize, more: usize, outcome: Option<Outcome>, ranks: &Ranks) {
        let Bounds { time_limit, target_loss, .. } = self.bounds();
        let granted = Bounds {
            budget: spent.saturating_add(more).max(1),
            epochs: None,
            time_limit: time_limit.filter(|_| !self.is_time_spent(ranks)),
            target_loss: target_loss.filter(|_| outcome != Some(Outcome::TargetReached)),
        };
        self.extension = Some(Extension { replaced: self.configured, granted, asked: more });
    }

    pub fn start_clock(&mut self) {
        self.clock = Some(Instant::now());
    }

    /// Counts the time since the clock was last started or read, and returns the run's.
    pub fn read_clock(&mut self) -> f64 {
        let since = self.clock.replace(Instant::now());
        self.seconds += since.map_or(0.0, |since| since.elapsed().as_secs_f64());
        self.seconds
    }

    fn seconds_left(&self) -> Option<f64> {
        self.bounds().time_limit.map(|limit| limit.as_secs_f64() - self.seconds)
    }

    fn is_time_spent(&self, ranks: &Ranks) -> bool {
        self.seconds_left().is_some_and(|left| ranks.any(left <= 0.0))
    }

    pub fn evaluations_left(&self, spent: usize) -> usize {
        self.budget().saturating_sub(spent + self.reserved)
    }

    /// The evaluations that one step may spend: those that are left, and that the time left would
    /// pay for at the pace so far. A test for a minimum could otherwise take hundreds.
    pub fn allowance(&self, spent: usize, ranks: &Ranks) -> usize {
        let left = self.evaluations_left(spent);
        let Some(seconds) = self.seconds_left().filter(|_| spent > 0) else { return left };
        let affordable = ranks.of_first(seconds / self.seconds * spent as f64);
        left.min(SMALLEST_ALLOWANCE.max(affordable as usize))
    }

    /// The limit that a run with this loss has reached, if any.
    pub fn reached(&self, spent: usize, loss: f64, ranks: &Ranks) -> Option<Outcome> {
        if self.bounds().target_loss.is_some_and(|target| loss <= target) {
            Some(Outcome::TargetReached)
        } else if self.evaluations_left(spent) == 0 {
            Some(Outcome::BudgetSpent)
        } else {
            self.is_time_spent(ranks).then_some(Outcome::TimeSpent)
        }
    }

    pub fn moment(&self, evaluations: usize) -> Spent {
        Spent { evaluations, seconds: self.seconds }
    }

    /// How much has been used of what the nearest limit left at the `start`.
    pub fn share(&self, start: Spent, spent: usize, ranks: &Ranks) -> f64 {
        let of_budget =
            (spent - start.evaluations) as f64 / self.evaluations_left(start.evaluations) as f64;
        let of_time = self.bounds().time_limit.map(|limit| {
            ranks.of_first((self.seconds - start.seconds) / (limit.as_secs_f64() - start.seconds))
        });
        // The larger of a NaN and a number is the number.
        of_budget.max(of_time.unwrap_or(0.0)).clamp(0.0, 1.0)
    }
}
