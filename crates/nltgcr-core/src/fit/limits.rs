//! What ends a run from outside, and how an extension changes that.

use std::time::Duration;

use super::config::FitConfig;
use crate::base::stored::stored;

stored! {
    #[derive(Copy, PartialEq)]
    pub struct Limits {
        pub budget: usize,
        pub time_limit: Option<Duration>,
        pub target_loss: Option<f64>,
    }

    /// It is saved, so that a resumed run ends where the extended one would have.
    #[derive(Copy)]
    pub struct Extension {
        /// The config's own. A run that is resumed under others follows those.
        pub replaced: Limits,
        pub granted: Limits,
    }
}

impl Limits {
    pub fn of(config: &FitConfig) -> Self {
        let FitConfig { budget, time_limit, target_loss, .. } = *config;
        Self { budget, time_limit, target_loss }
    }
}
