//! Which method has a run on a fixed loss: the rule, or Gauss-Newton steps. Only the run's own losses
//! decide, and never the clock, so that a seed decides a run.
//!
//! The rule starts, since from the first weights Gauss-Newton steps often fail. From then on the run is
//! judged each time that it has grown by half. A phase's *gain* is the logarithm of the factor by which
//! the loss has fallen since it was last judged.

use super::run::Run;
use crate::base::outcome::Declined;
use crate::base::stored::stored;
use crate::gauss_newton::on_terms::MOST_DIFFERENCES;
use crate::problem::terms::TermTable;
use crate::vector::Precision;

/// The evaluations that the rule starts with,
const START: usize = 500;
/// or fewer on redrawn points, since it soon fits each draw and leaves the network rough between the points,
const START_REDRAWN: usize = 150;
/// or on a small model so many for each weight.
const START_A_WEIGHT: usize = 5;
/// Gauss-Newton steps keep the run while they gain this much, or more than the rule last did.
const GOOD_GAIN: f64 = 0.35;
/// On redrawn points any gain will do for so many evaluations, in which they may be crossing a plateau.
const PLATEAU: usize = 1_500;
/// They get it back once the rule has lowered the loss by this factor, or gains less than they last did.
const NEW_GROUND: f64 = 10.0;
/// So many of them in a row that do not move give it back at once.
const MOST_FAILURES: usize = 3;
/// No run has stalled before so many evaluations.
const SHORTEST_STALLED_RUN: usize = 1_000;
/// The loss after this step is the problem's own scale. The first one only says how bad the start was.
const SETTLED_STEP: usize = 5;

stored! {
    #[derive(Default)]
    pub struct Phases {
        pub is_finishing: bool,
        /// The evaluations at which the present loss was first trained, and at which it was last judged.
        began: usize,
        judged: usize,
        /// The terms' weights at that time.
        term_weights: Vec<f64>,
        /// The last gain of the rule, and of the Gauss-Newton steps if they have had the run.
        rule_gain: f64,
        finish_gain: Option<f64>,
        /// The evaluations at which they gave it back.
        given_back: usize,
        failures: usize,
    }
}

/// Why Gauss-Newton steps cannot be had, as far as that shows without an evaluation.
pub fn obstacle(run: &Run, table: &TermTable, has_weight_decay: bool) -> Option<Declined> {
    let has_scalar = table
        .terms
        .iter()
        .enumerate()
        .any(|(place, term)| term.is_scalar && table.after_step.value(place).is_some());
    let has_other_parts = has_weight_decay || has_scalar || table.after_step.rest != 0.0;
    run.ranks
        .are_several()
        .then_some(Declined::Ranks)
        .or(has_other_parts.then_some(Declined::OtherParts))
}

/// The loss as the run came to so many evaluations, under the terms' present weights. New points make it
/// vary, so it is the median over the last eighth of the way there.
fn level(run: &Run, table: &TermTable, evaluations: usize) -> f64 {
    let entries = run.history.entries();
    let [first, end] = [evaluations - evaluations / 8, evaluations]
        .map(|limit| entries.partition_point(|entry| entry.evaluations <= limit));
    let weighted = |index: usize| {
        let terms = table
            .terms
            .iter()
            .filter_map(|term| Some(term.weight() * (*run.history.term(&term.name)?.get(index)?)?));
        terms.reduce(|sum, term| sum + term).unwrap_or(entries[index].loss)
    };
    let mut losses: Vec<f64> = (first.min(end.saturating_sub(1))..end).map(weighted).collect();
    losses.sort_by(f64::total_cmp);
    losses.get(losses.len() / 2).copied().unwrap_or(f64::NAN)
}

/// Since so many evaluations. It is 0 where the loss is not positive.
fn gain(run: &Run, table: &TermTable, since: usize) -> f64 {
    let gain = (level(run, table, since) / level(run, table, run.report.evaluations)).ln();
    if gain.is_finite() { gain } else { 0.0 }
}

impl Phases {
    /// The earlier losses no longer compare with the later ones.
    pub fn begin_anew(&mut self, run: &Run) {
        let now = run.report.evaluations;
        *self =
            Self { is_finishing: self.is_finishing, began: now, judged: now, ..Self::default() };
    }

    /// Whether it is time to judge a model of so many weights.
    pub fn is_due(&self, run: &Run, weights: usize, redraws: bool) -> bool {
        let start = match (weights <= MOST_DIFFERENCES, redraws) {
            (true, _) => START_A_WEIGHT * weights,
            (false, true) => START_REDRAWN,
            (false, false) => START,
        };
        let wait = ((self.judged - self.began) / 2).max(start);
        run.report.steps > 2 && run.report.evaluations >= self.judged + wait
    }

    /// Chooses the phase until the next time. `may_finish` says whether Gauss-Newton steps can be had.
    pub fn judge(&mut self, run: &Run, table: &TermTable, may_finish: bool, redraws: bool) {
        let (gain, weights) =
            (gain(run, table, self.judged), table.terms.iter().map(|term| term.weight()));
        // While a term gains weight, the run is still on its way out of a false solution.
        let are_rising =
            weights.clone().zip(&self.term_weights).any(|(now, then)| now > 2.0 * then);
        let is_early = redraws && run.report.evaluations < self.began + PLATEAU;
        let least_gain = if is_early { 0.0 } else { self.rule_gain.clamp(0.0, GOOD_GAIN) };
        if !self.is_finishing {
            // The first fall from random weights is no rate that any method could keep up.
            self.rule_gain = if self.judged == self.began { GOOD_GAIN } else { gain };
            let has_new_ground = self::gain(run, table, self.given_back) > NEW_GROUND.ln();
            self.is_finishing =
                may_finish && self.finish_gain.is_none_or(|theirs| has_new_ground || gain < theirs);
        } else if !may_finish || (!are_rising && gain < least_gain) {
            self.give_back(run, gain);
        }
        (self.judged, self.term_weights) = (run.report.evaluations, weights.collect());
    }

    /// Takes note of a Gauss-Newton step. After a failure of the whole Jacobian, another would only repeat it.
    pub fn note_step(&mut self, run: &Run, has_moved: bool, is_sketched: bool) {
        self.failures = if has_moved { 0 } else { self.failures + 1 };
        if self.failures >= if is_sketched { MOST_FAILURES } else { 1 } {
            self.give_back(run, 0.0);
        }
    }

    pub fn give_back(&mut self, run: &Run, gain: f64) {
        (self.is_finishing, self.finish_gain, self.failures) = (false, Some(gain), 0);
        (self.judged, self.given_back) = (run.report.evaluations, run.report.evaluations);
    }

    /// Whether rounding has left the last half of the run with nothing to gain. On redrawn points no
    /// single step can show that, since each draw gives it something to fit.
    pub fn has_stalled(&self, run: &Run, table: &TermTable) -> bool {
        let (length, now) = (run.report.evaluations - self.began, run.report.evaluations);
        // Far above rounding it may be a plateau, which such runs often leave.
        let share = if run.report.precision == Some(Precision::F32) { 1e-4 } else { 1e-20 };
        let early = run.history.entries().get(SETTLED_STEP).map_or(0.0, |entry| entry.loss);
        let is_near_rounding = (0.0..share * early).contains(&run.report.loss);
        is_near_rounding
            && length >= SHORTEST_STALLED_RUN
            && gain(run, table, now - length / 2) < GOOD_GAIN
    }
}
