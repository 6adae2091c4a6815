//! The progress bar, on the standard error stream. It shows only on a terminal.

use indicatif::{ProgressBar, ProgressStyle};

use super::report::FitReport;

const LENGTH: u64 = 10_000;

pub struct Bar {
    bar: ProgressBar,
    /// Most steps are not validated, so this is the last one that was.
    validation_loss: Option<f64>,
}

impl Bar {
    pub fn new() -> Self {
        let style = ProgressStyle::with_template("{msg} {wide_bar} at most {eta} left");
        let bar = ProgressBar::new(LENGTH).with_style(style.expect("the template is sound"));
        Self { bar, validation_loss: None }
    }

    /// `share` is how much of the nearest limit has been used.
    pub fn show(&mut self, report: &FitReport, share: f64) {
        let is_first = self.bar.position() == 0;
        self.validation_loss =
            report.validation_loss.or(report.validation_score).or(self.validation_loss);
        let validation = self.validation_loss.map(|loss| format!(", validation {loss:.2e}"));
        let FitReport { evaluations, loss, terms, .. } = report;
        let validation = validation.unwrap_or_default();
        let terms = if terms.len() > 1 { format!(" ({terms})") } else { String::new() };
        self.bar
            .set_message(format!("{evaluations} evaluations, loss {loss:.2e}{terms}{validation}"));
        self.bar.set_position((share * LENGTH as f64) as u64);
        if report.outcome.is_some() {
            self.bar.finish_and_clear();
            *self = Self::new();
        } else if is_first {
            // What a checkpoint had done already says nothing of the speed.
            self.bar.reset_eta();
        }
    }
}
