//! What the user asks for between calls: an extension, or that the loss has changed.
//!
//! A program that is killed and started again asks for all of that again, so each request must be
//! told from a repeat. A program's stage is how often it has asked for something after its run had
//! ended. The checkpoint holds the stage that it was written in, and requests up to that are repeats.

use super::limits::Limits;
use super::report::FitReport;

#[derive(Clone, Copy, Default, PartialEq)]
pub struct Request {
    pub extension: Option<usize>,
    pub loss_changed: bool,
}

#[derive(Default)]
pub struct Requests {
    pending: Request,
    /// The stage of this process.
    stage: usize,
    /// The stage of the run, which is later while a restarted program catches up.
    run_stage: usize,
    /// Whether a call has returned an outcome in this stage.
    has_ended: bool,
    /// Whether the run was loaded in an extension that this process has not asked for yet.
    has_inherited_extension: bool,
}

impl Requests {
    pub fn extend(&mut self, evaluations: usize) {
        let more = self.pending.extension.unwrap_or(0).saturating_add(evaluations);
        self.pending.extension = Some(more);
    }

    pub fn loss_changed(&mut self) {
        self.pending.loss_changed = true;
    }

    pub fn has_loss_changed(&self) -> bool {
        self.pending.loss_changed
    }

    pub fn run_stage(&self) -> usize {
        self.run_stage
    }

    pub fn is_catching_up(&self) -> bool {
        self.stage < self.run_stage
    }

    pub fn note_end(&mut self) {
        self.has_ended = true;
    }

    /// Takes up a loaded run. Only a program that `is_restarted` repeats its requests.
    pub fn resume(
        &mut self,
        run_stage: usize,
        is_restarted: bool,
        report: &FitReport,
        limits: &Limits,
    ) {
        let stage = if is_restarted { 0 } else { run_stage };
        let has_inherited_extension = is_in_extension(report, limits);
        *self = Self {
            pending: self.pending,
            stage,
            run_stage,
            has_ended: false,
            has_inherited_extension,
        };
    }

    /// Drops the repeats, and returns what is really new. That stays pending until it is `granted`.
    pub fn sift(&mut self, report: &FitReport, limits: &Limits) -> Request {
        if self.pending == Request::default() {
            return self.pending;
        }
        let extension = self.pending.extension;
        let is_inherited = extension.is_some() && std::mem::take(&mut self.has_inherited_extension);
        if std::mem::take(&mut self.has_ended) {
            self.stage += 1;
            // Another length is another request.
            let is_edited = extension.is_some() && extension != limits.extension();
            if self.stage < self.run_stage || (self.stage == self.run_stage && !is_edited) {
                self.pending = Request::default();
            }
        }
        self.pending.extension.take_if(|_| is_inherited || is_in_extension(report, limits));
        self.pending
    }

    pub fn granted(&mut self) {
        (self.pending, self.run_stage) = (Request::default(), self.stage);
    }
}

fn is_in_extension(report: &FitReport, limits: &Limits) -> bool {
    report.outcome.is_none() && limits.extension().is_some()
}
