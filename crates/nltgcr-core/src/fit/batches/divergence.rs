//! Watches the batches' losses for a run that has lost what it had gained.

use crate::base::stored::stored;

/// The running mean of the loss is over about this many batches.
const MEMORY: usize = 10;
/// A run has diverged once it has lost this share of its gain, and its loss is half above its lowest.
const LOST: f64 = 0.9;
const RISE: f64 = 0.5;
/// So many such batches in a row raise the suspicion.
const FIRST_PATIENCE: usize = 5;

stored! {
    #[derive(Copy)]
    pub struct Watch {
        /// The loss of the first weights, on the kept batches.
        first: f64,
        mean: f64,
        count: usize,
        lowest: f64,
        bad_in_a_row: usize,
        patience: usize,
    }
}

impl Watch {
    pub fn new(first: f64) -> Self {
        Self {
            first,
            mean: first,
            count: 0,
            lowest: first,
            bad_in_a_row: 0,
            patience: FIRST_PATIENCE,
        }
    }

    pub fn first(&self) -> f64 {
        self.first
    }

    /// The mean loss of the latest batches.
    pub fn mean(&self) -> f64 {
        self.mean
    }

    pub fn is_near_its_lowest(&self) -> bool {
        self.mean <= self.lowest + (1.0 - LOST) * (self.first - self.lowest)
    }

    /// A NaN is too high.
    pub fn is_too_high(&self, loss: f64) -> bool {
        let room = (LOST * (self.first - self.lowest)).max(RISE * self.lowest.abs());
        loss.is_nan() || loss > self.lowest + room
    }

    /// Takes in a batch's loss.
    pub fn note(&mut self, loss: f64) {
        self.bad_in_a_row = if self.is_too_high(loss) { self.bad_in_a_row + 1 } else { 0 };
        if loss.is_finite() {
            self.count += 1;
            self.mean += (loss - self.mean) / self.count.min(MEMORY) as f64;
        }
        if self.count >= MEMORY {
            self.lowest = self.lowest.min(self.mean);
        }
    }

    pub fn suspects_divergence(&self) -> bool {
        self.bad_in_a_row >= self.patience
    }

    /// The weights are sound, so those batches were hard ones. It takes more of them next time.
    pub fn acquit(&mut self) {
        (self.bad_in_a_row, self.patience) = (0, self.patience.saturating_mul(2));
    }
}
