//! The core's schedule as one of burn's.

use burn::lr_scheduler::{LrScheduler, LrSchedulerRecord};
use nltgcr_core::Schedule;

const STEPS: &str = "steps";

/// A [`Schedule`] for a `Learner`, or wherever else burn takes a scheduler.
///
/// ```
/// use burn::lr_scheduler::LrScheduler;
/// use nltgcr_burn::{Schedule, Scheduler};
///
/// let mut scheduler = Scheduler::from(Schedule::new(0.01, 1_000));
/// assert!(scheduler.step() < scheduler.step());
/// ```
#[derive(Clone, Debug)]
pub struct Scheduler {
    schedule: Schedule,
    steps: usize,
}

impl From<Schedule> for Scheduler {
    fn from(schedule: Schedule) -> Self {
        Self { schedule, steps: 0 }
    }
}

impl LrScheduler for Scheduler {
    fn step(&mut self) -> f64 {
        self.steps += 1;
        self.schedule.rate_at(self.steps - 1)
    }

    fn to_record(&self) -> LrSchedulerRecord {
        LrSchedulerRecord::new().with_scalar(STEPS, self.steps)
    }

    fn load_record(&mut self, record: LrSchedulerRecord) {
        self.steps = record.scalar(STEPS).unwrap_or(self.steps);
    }
}
