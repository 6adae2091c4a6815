//! Making a `Fit`, and its options.

use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::Arc;

use super::batches::automatic::Automatic;
use super::batches::scheduled::Scheduled;
use super::batches::source::Batches;
use super::config::FitConfig;
use super::driver::Fit;
use super::file::Autosave;
use super::fixed_loss::FixedLoss;
use super::points::{Generator, Points};
use super::progress::Progress;
use super::ranks::Ranks;
use super::reopen::Reopening;
use super::report::FitReport;
use super::run::Run;
use super::stepping::Stepping;
use super::validator::Validator;
use crate::base::error::InputError;
use crate::base::peers::Peers;
use crate::first_order::groups::Group;
use crate::train::rule::Rule;
use crate::train::terms::report::TermReports;
use crate::train::terms::weighting::inherit;
use crate::train::trainer::Trainer;
use crate::vector::Weights;

#[allow(missing_docs, reason = "each adapter documents them for its users")]
impl<'a, V: Weights, View: ?Sized> Fit<'a, V, View> {
    /// `new_trainer` is `Trainer::new`, behind a function of the adapter's that is not generic.
    pub fn new(config: FitConfig, new_trainer: fn(Rule) -> Trainer<V>) -> Self {
        Self {
            method: Stepping::FixedLoss(FixedLoss::new(
                new_trainer(config.rule().into()),
                Points::fixed(()),
            )),
            misuse: None,
            run: Run::new(config),
            validator: None,
            progress: Progress::new(),
            reopening: Reopening::default(),
            file: None,
            new_trainer,
        }
    }

    pub fn redraw<P>(
        self,
        period: usize,
        draw: impl FnMut(&View, &mut Generator) -> P + 'a,
    ) -> Fit<'a, V, View, P> {
        let trainer = (self.new_trainer)(self.run.config.rule().into());
        self.with_method(Stepping::FixedLoss(FixedLoss::new(
            trainer,
            Points::redrawn(period, Box::new(draw)),
        )))
    }

    pub fn batches<P>(mut self, batches: Batches<'a, P>) -> Fit<'a, V, View, P> {
        let (config, run) = (self.run.config.for_batches(), &mut self.run);
        (run.config, run.report.is_batched) = (config, true);
        run.limits.configure(&config);
        let trainer = (self.new_trainer)(Rule::Soap(config.soap_settings()));
        self.with_method(Stepping::Automatic(Automatic::new(trainer, batches)))
    }

    fn with_method<P>(self, mut method: Stepping<'a, V, View, P>) -> Fit<'a, V, View, P> {
        method.trainer_mut().terms = self.method.trainer().terms.clone();
        let Self { run, validator, progress, reopening, file, misuse, new_trainer, .. } = self;
        method.trainer_mut().peers = run.ranks.peers();
        Fit { method, run, validator, progress, reopening, file, misuse, new_trainer }
    }
}

#[allow(missing_docs, reason = "each adapter documents them for its users")]
impl<'a, V: Weights, View: ?Sized, P> Fit<'a, V, View, P> {
    pub fn with_group(mut self, group: Group) -> Self {
        let added = match &mut self.method {
            Stepping::Automatic(own) => own.trainer.edit_soap(|soap| soap.add_group(group)),
            _ => Err(InputError::unsuited(
                "`with_group`",
                "a `Fit` that has been given its batches, and steps by SOAP",
            )),
        };
        Self { misuse: self.misuse.or(added.err()), ..self }
    }

    pub fn with_optimizer(
        mut self,
        mut trainer: Trainer<V>,
        schedule: impl FnMut(f64) -> f64 + 'a,
    ) -> Self {
        trainer.terms = self.method.trainer().terms.clone();
        let Stepping::Automatic(Automatic { batches, .. }) = self.method else {
            let misuse =
                InputError::unsuited("`with_optimizer`", "a `Fit` that has been given its batches");
            return Self { misuse: Some(misuse), ..self };
        };
        let peers = trainer.peers().or(self.run.ranks.peers());
        self.method = Stepping::Scheduled(Scheduled::new(trainer, batches, schedule));
        peers.into_iter().fold(self, Self::with_peers)
    }

    pub fn with_term_weights(mut self, earlier: &TermReports) -> Self {
        inherit(&mut self.method.trainer_mut().terms, earlier);
        self
    }

    pub fn validate(self, validation: impl FnMut(&View) -> f64 + 'a) -> Self {
        Self { validator: Some(Validator::new(validation, false)), ..self }
    }

    pub fn validate_score(self, score: impl FnMut(&View) -> f64 + 'a) -> Self {
        Self { validator: Some(Validator::new(score, true)), ..self }
    }

    pub fn observe(
        mut self,
        observer: impl FnMut(&View, &FitReport) -> ControlFlow<()> + 'a,
    ) -> Self {
        self.progress.set_observer(Box::new(observer));
        self
    }

    pub fn checkpoint(self, path: PathBuf) -> Self {
        Self { file: Some(Autosave::new(path)), ..self }
    }

    #[cfg(feature = "progress")]
    pub fn progress(mut self) -> Self {
        self.progress.add_bar();
        self
    }

    pub fn with_peers(mut self, peers: Arc<dyn Peers>) -> Self {
        self.run.ranks = Ranks::new(peers);
        self.method.trainer_mut().peers = self.run.ranks.peers();
        self
    }
}
