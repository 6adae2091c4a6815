//! A mean of the recent weights and running statistics, which is what a run validates. It has less
//! of the batches' noise than the last weights, so it helps a run that overfits before its rate decays.

use crate::base::error::InputError;
use crate::base::stored::stored;
use crate::fit::snapshot::Snapshot;
use crate::train::model::Model;

/// Step k has a weight of about k to this power, so the mean is mostly of the last tenth.
const POWER: i32 = 16;
/// The model is read every so many steps, and in a long run every fiftieth of its steps.
const SHORTEST_STRIDE: usize = 4;
const STRIDES: usize = 50;

stored! {
    #[derive(Default)]
    pub struct Average {
        steps: usize,
        /// The steps at which it was last brought up to date.
        updated_at: usize,
    } scratch {
        mean: Option<Snapshot>,
    }
}

impl Average {
    pub fn mean(&self) -> Option<&Snapshot> {
        self.mean.as_ref()
    }

    pub fn snapshot(&mut self) -> &mut Option<Snapshot> {
        &mut self.mean
    }

    pub fn count_step(&mut self, model: &impl Model) -> Result<(), InputError> {
        self.steps += 1;
        if self.steps - self.updated_at < SHORTEST_STRIDE.max(self.steps / STRIDES) {
            return Ok(());
        }
        let kept = (self.updated_at as f64 / self.steps as f64).powi(POWER + 1);
        let mut new = Snapshot::of(model)?;
        if let Some(mean) = self.mean.as_ref().filter(|mean| mean.lengths() == new.lengths()) {
            for (new, old) in new.0.iter_mut().zip(&mean.0) {
                // In this form, what has not changed keeps its bits, even an infinite entry of a mask.
                let changed = new.iter_mut().zip(old).filter(|(new, old)| new != old);
                changed.for_each(|(new, old)| *new += kept * (old - *new));
            }
        }
        (self.mean, self.updated_at) = (Some(new), self.steps);
        Ok(())
    }
}
