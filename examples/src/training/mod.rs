//! Compares optimizers on a task: equal weights, batches, schedule and budget for all.

pub mod burn_session;
mod epochs;
mod group;
mod race;
pub mod rates;
mod report;
mod run;
#[cfg(feature = "tch")]
pub mod tch_session;
mod verdict;

use std::f64::consts::PI;
use std::path::Path;

use anyhow::Result;
use nltgcr_core::{Error, NlTgcrConfig, SoapConfig, Step};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
pub use run::Interrupted;
use run::Runner;

use crate::cli::{Backend, Choice, Precision, Settings, Training};
use crate::output::{Metrics, Results, Series};
use crate::ranks::Ranks;

/// The optimizers of the full comparison on mini-batches.
const COMPARED: &[Choice] = {
    use Choice::*;
    &[Soap, Nltgcr, Normalized, Adam, NestedAdam, Muon, NestedMuon, Adamw, Momentum, Adahessian]
};

/// The evaluations of a run with exact gradients, unless its task says otherwise.
pub const EXACT_BUDGET: usize = 1500;

/// What a task fixes for every optimizer.
pub struct Protocol {
    /// Names the tuned rates.
    pub rates: &'static str,
    /// Everything else that a resumed run must agree on.
    pub identity: String,
    pub optimizers: Vec<Choice>,
    pub seeds: usize,
    pub budget: Budget,
    /// How many times in a run the model is measured.
    pub measurements: usize,
    /// The steps in one pass over the data, if the task is reported by epochs.
    pub epoch: Option<usize>,
    /// The metric that tables lead with, and its counterpart on validation data.
    pub headline: &'static str,
    pub selector: &'static str,
    /// Report the measurement with the best validation result, and not the last.
    pub keeps_best: bool,
    /// The window and restart that the authors used on this task.
    pub nltgcr: NlTgcrConfig,
    /// Steps from one probe of AdaHessian to the next.
    pub adahessian_period: usize,
    /// Whether the loss is the same function at every step.
    pub is_fixed: bool,
    pub precision: Precision,
}

impl Protocol {
    /// What the tasks with noisy gradients share: five seeds, judged and tuned by the validation
    /// loss at their end.
    pub fn mini_batch(rates: &'static str, identity: String, evaluations: usize) -> Self {
        Self {
            rates,
            identity,
            optimizers: COMPARED.to_vec(),
            seeds: 5,
            budget: Budget::Evaluations(evaluations),
            measurements: 30,
            epoch: None,
            headline: "validation_loss",
            selector: "validation_loss",
            keeps_best: false,
            nltgcr: NlTgcrConfig::new(),
            adahessian_period: 1,
            is_fixed: false,
            precision: Precision::F32,
        }
    }

    /// What the tasks with exact gradients share: five seeds of 1,500 evaluations, judged by the
    /// training loss and tuned by the validation loss.
    pub fn full_batch(rates: &'static str, identity: String, precision: Precision) -> Self {
        use Choice::*;
        let identity = if precision == Precision::F64 { identity + ", f64" } else { identity };
        Self {
            optimizers: vec![
                KronLbfgs,
                KronBealePowell,
                KronNltgcr,
                Lbfgs,
                Lbfgs100,
                BurnLbfgs,
                Ssbroyden,
                Soap,
                AdamClipped,
                Muon,
            ],
            measurements: 60,
            headline: "train_loss",
            is_fixed: true,
            precision,
            ..Self::mini_batch(rates, identity, EXACT_BUDGET)
        }
    }
}

#[derive(Clone, Copy)]
pub enum Budget {
    Evaluations(usize),
    /// The paper's measure, under which a probe is free.
    Steps(usize),
}

/// What is needed to start one run.
pub struct Start<'a> {
    pub choice: Choice,
    pub seed: u64,
    pub settings: &'a Settings,
    pub protocol: &'a Protocol,
    pub ranks: &'a Ranks,
}

/// The closure's error when a step would overrun the budget. That step then changes nothing.
#[derive(Debug, thiserror::Error)]
#[error("the budget is spent")]
pub struct BudgetSpent;

/// Counts a closure's calls against what is left of the budget.
pub struct Allowance {
    pub left: usize,
}

impl Allowance {
    pub fn spend(&mut self) -> Result<(), BudgetSpent> {
        self.left = self.left.checked_sub(1).ok_or(BudgetSpent)?;
        Ok(())
    }
}

/// A model with its optimizer, in either framework.
pub trait Session {
    /// Trains on the batch of this number.
    fn step(
        &mut self,
        rate: f64,
        batch: usize,
        allowance: &mut Allowance,
    ) -> Result<Step, Error<BudgetSpent>>;

    fn measure(&self, is_last: bool) -> Metrics;

    /// What the model has learned, as a curve in the plane, if the task can show that.
    fn drawing(&self) -> Vec<(f64, f64)>;

    /// The model's bytes and the optimizer's, or `None` for an optimizer that cannot be saved.
    fn save(&self) -> Result<Option<[Vec<u8>; 2]>>;

    fn load(&mut self, model: &[u8], optimizer: &[u8]) -> Result<()>;
}

/// Independent random streams of one seed.
#[derive(Clone, Copy)]
pub enum Stream {
    Weights,
    Data,
    Validation,
    Epoch(usize),
    Batch(usize),
}

/// A batch depends on the seed and its number alone, so every optimizer and every resumed run
/// sees the same ones.
pub fn random(seed: u64, stream: Stream) -> ChaCha8Rng {
    let mut generator = ChaCha8Rng::seed_from_u64(seed);
    generator.set_stream(match stream {
        Stream::Weights => 0,
        Stream::Data => 1,
        Stream::Validation => 2,
        Stream::Epoch(epoch) => 3 + 2 * epoch as u64,
        Stream::Batch(batch) => 4 + 2 * batch as u64,
    });
    generator
}

/// Runs every optimizer, rate and seed into `results`. Returns each optimizer's drawing, from
/// the first seed at its best rate.
pub fn compare(
    results: &mut Results,
    protocol: &Protocol,
    options: &Training,
    (folder, ranks): (&Path, &Ranks),
    start: &dyn Fn(&Start) -> Result<Box<dyn Session>>,
) -> Result<Vec<Series>> {
    let (choices, seeds) = (
        Choice::or_defaults(&options.optimizer, &protocol.optimizers),
        options.common.seeds(protocol.seeds),
    );
    let mut plan = Vec::new();
    for &choice in &choices {
        // A choice that cannot run is refused before any other has taken its time.
        let first =
            Start { choice, seed: seeds.start, settings: &options.settings, protocol, ranks };
        first.check(options.backend)?;
        start(&first)?;
        for rate in rates::to_try(protocol.rates, choice, options) {
            plan.extend(seeds.clone().map(|seed| (choice, rate, seed)));
        }
    }
    let runner = Runner::new(protocol, options, folder, ranks, &plan)?;
    let mut finished = Vec::new();
    for (choice, rate, seed) in plan {
        finished.push(runner.run(
            &Start { choice, seed, settings: &options.settings, protocol, ranks },
            rate,
            start,
        )?);
    }
    drop(runner);
    Ok(report::add(results, protocol, options, finished))
}

impl Start<'_> {
    /// The rule that the choice follows.
    pub fn rule(&self) -> nltgcr_core::Rule {
        match self.choice.inner() {
            Some(_) => self.choice.nested(self.settings).into(),
            None => self.choice.rule(self.settings, self.protocol),
        }
    }

    fn muon_momentum(&self) -> f64 {
        self.settings.muon_momentum.unwrap_or(rates::muon_momentum(self.protocol.rates))
    }

    fn beta2(&self) -> f64 {
        let tuned = rates::beta2(self.protocol.rates, self.choice);
        self.settings.beta2.unwrap_or(tuned)
    }

    fn clip(&self) -> Option<f64> {
        let norm = self.settings.clip.or(rates::clip(self.protocol.rates, self.choice));
        norm.filter(|&norm| norm > 0.0)
    }

    fn soap(&self) -> SoapConfig {
        self.settings.soap().with_beta_2(self.beta2()).with_clip(self.clip())
    }

    /// What the rate is multiplied by, once so much of the budget is spent. It goes by
    /// evaluations, so that it is one schedule for every optimizer.
    fn schedule(&self, spent: usize, budget: usize) -> f64 {
        if self.choice.has_line_search() {
            return 1.0;
        }
        let warm_up = self.settings.warm_up.unwrap_or(rates::warm_up(self.protocol.rates));
        let rise = ((spent + 1) as f64 / (warm_up * budget as f64)).min(1.0);
        rise * 0.5 * (1.0 + (PI * spent as f64 / budget as f64).cos())
    }

    fn check(&self, backend: Backend) -> Result<()> {
        anyhow::ensure!(
            self.choice != Choice::BurnLbfgs || self.protocol.is_fixed,
            "burn-lbfgs needs a full batch; use it with `fit`"
        );
        anyhow::ensure!(
            self.choice != Choice::BurnLbfgs || backend != Backend::Tch,
            "burn-lbfgs runs on burn only; on tch, use lbfgs-100"
        );
        anyhow::ensure!(
            self.protocol.precision == Precision::F32 || backend != Backend::Wgpu,
            "wgpu has no f64; use `--precision f32`, or another backend"
        );
        Ok(self.rule().check()?)
    }
}
