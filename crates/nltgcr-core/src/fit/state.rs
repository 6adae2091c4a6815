//! Everything about a `Fit` that is saved, besides its optimizer.

use super::early_stopping::Best;
use super::history::History;
use super::limits::Extension;
use super::report::FitReport;
use super::snapshot::Snapshot;
use crate::base::stored::stored;

stored! {
    pub struct State {
        pub report: FitReport,
        pub history: History,
        pub seconds: f64,
        pub best: Option<Best>,
        pub decay_trial: Option<DecayTrial>,
        pub extension: Option<Extension>,
        /// The evaluations at which the run was last extended, and its patience began anew.
        pub extended_at: usize,
        /// What the points are drawn from, once there are any. It is the same on every rank.
        pub seed: Option<u64>,
        pub draws: u64,
        /// The evaluations at which the next points are due.
        pub next_draw: usize,
    } scratch {
        pub snapshots: Snapshots,
    }

    /// A weight decay that is being tried.
    #[derive(Copy)]
    pub struct DecayTrial {
        pub weight_decay: f64,
        /// The evaluations at which it began.
        pub since: usize,
    }
}

/// The model at other steps than the one that it holds.
#[derive(Clone, Debug, Default)]
pub struct Snapshots {
    /// With the lowest validation loss.
    pub best: Option<Snapshot>,
    /// After the last step, while the model holds the best weights in its place.
    pub last: Option<Snapshot>,
    /// When the present points were drawn. They cannot be saved, but can be drawn again from this.
    pub drawn: Option<Snapshot>,
}

impl State {
    pub fn new() -> Self {
        Self {
            report: FitReport::unstarted(),
            history: History::default(),
            seconds: 0.0,
            best: None,
            decay_trial: None,
            extension: None,
            extended_at: 0,
            seed: None,
            draws: 0,
            next_draw: 0,
            snapshots: Snapshots::default(),
        }
    }
}
