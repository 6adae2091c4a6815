//! Where a run stands, apart from its method. The loop and the method both work on this.

use super::config::FitConfig;
use super::history::History;
use super::limits::{Limits, Spent};
use super::ranks::Ranks;
use super::report::FitReport;
use super::validation::Validation;
use crate::base::error::Error;
use crate::base::outcome::Outcome;
use crate::base::stored::stored;
use crate::train::model::{Model, Trainee};
use crate::train::terms::weighting::Weighting;
use crate::train::trainer::Trainer;
use crate::vector::Weights;

stored! {
    #[derive(Default)]
    pub struct Run {
        pub report: FitReport,
        pub history: History,
        #[serde(flatten)]
        pub limits: Limits,
        #[serde(flatten)]
        pub validation: Validation,
        /// What its data are drawn from, once there are any. It is the same on every rank.
        seed: Option<u64>,
        #[serde(default)]
        weighting: Weighting,
    } scratch {
        pub config: FitConfig,
        pub ranks: Ranks,
    }
}

/// What a method says of its turn.
pub struct Taken {
    pub loss_before: f64,
    /// Why the method can go no further, if it cannot.
    pub ending: Option<Outcome>,
}

impl Run {
    pub fn new(config: FitConfig) -> Self {
        let mut run = Self { report: FitReport::unstarted(), config, ..Self::default() };
        run.limits.configure(&config);
        run
    }

    /// The limit that it has reached, if any.
    pub fn limit(&self) -> Option<Outcome> {
        // The report's loss may be that of earlier, better weights, or NaN once the loss has changed.
        let last = self.history.entries().last().filter(|_| !self.report.loss.is_nan());
        let loss = last.map_or(f64::NAN, |last| last.loss);
        self.limits.reached(self.report.evaluations, loss, &self.ranks)
    }

    pub fn evaluations_left(&self) -> usize {
        self.limits.evaluations_left(self.report.evaluations)
    }

    pub fn spent(&self) -> Spent {
        self.limits.moment(self.report.evaluations)
    }

    /// How much has been used of what the nearest limit left at the `start`. It is the same on every rank.
    pub fn share_since(&self, start: Spent) -> f64 {
        self.limits.share(start, self.report.evaluations, &self.ranks)
    }

    /// The evaluations that one step may spend.
    pub fn allowance(&self) -> usize {
        self.limits.allowance(self.report.evaluations, &self.ranks)
    }

    /// The seed of its data, and this rank. The first call takes the first rank's seed, cut
    /// short enough for an f64 to carry.
    pub fn seed_and_rank<V: Weights>(
        &mut self,
        trainer: &mut Trainer<V>,
        model: &impl Model,
    ) -> [u64; 2] {
        let mut own = || trainer.seeds(|| model.draw_seed())[0];
        let seed =
            self.seed.get_or_insert_with(|| self.ranks.of_first((own() >> 12) as f64) as u64);
        [*seed, self.ranks.rank() as u64]
    }

    /// Lets the weights of a loss's terms move, if that is due, and counts what it costs.
    pub fn weigh_terms<V: Weights, M: Model<Weights = V>, P, E>(
        &mut self,
        trainer: &mut Trainer<V>,
        trainee: Trainee<M, P, E>,
        has_new_points: bool,
    ) -> Result<(), Error<E>> {
        let (counts, before) =
            ([self.report.evaluations, self.evaluations_left()], trainer.evaluations);
        let result = self.weighting.update(trainer, trainee, counts, has_new_points);
        self.report.evaluations += trainer.evaluations - before;
        result
    }

    /// Whether two measurements of a loss differ by more than another processor's rounding could. A
    /// loss is mostly a sum of squared errors, which lose digits as they fall below the `first` ones.
    pub fn differ(&self, [stored, measured]: [f64; 2], first: f64) -> bool {
        let epsilon = self.report.precision.map_or(f32::EPSILON.into(), |own| own.epsilon());
        let (size, error) = (stored.abs(), 100.0 * epsilon * first.abs().sqrt());
        let rounding = 1e-4 * size + error * (size.sqrt() + error);
        measured.is_nan() || (measured - stored).abs() > rounding
    }
}
