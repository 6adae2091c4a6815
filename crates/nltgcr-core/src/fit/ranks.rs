//! Agreement between the processes of a data-parallel run. Every rank must make the same calls.

use std::sync::Arc;

use crate::base::peers::Peers;
use crate::checkpoint::CheckpointError;

/// By default there is one.
#[derive(Clone, Debug, Default)]
pub struct Ranks(Option<Arc<dyn Peers>>);

impl Ranks {
    pub fn new(peers: Arc<dyn Peers>) -> Self {
        Self(Some(peers))
    }

    pub fn peers(&self) -> Option<Arc<dyn Peers>> {
        self.0.clone()
    }

    pub fn rank(&self) -> usize {
        self.0.as_ref().map_or(0, |peers| peers.rank())
    }

    pub fn are_several(&self) -> bool {
        self.0.as_ref().is_some_and(|peers| peers.size() > 1)
    }

    fn gather(&self, number: f64) -> Vec<f64> {
        self.0.as_ref().map_or_else(|| vec![number], |peers| peers.gather(number))
    }

    pub fn of_first(&self, number: f64) -> f64 {
        self.gather(number)[0]
    }

    pub fn mean(&self, number: f64) -> f64 {
        let numbers = self.gather(number);
        numbers.iter().sum::<f64>() / numbers.len() as f64
    }

    pub fn any(&self, flag: bool) -> bool {
        self.gather(flag.into()).contains(&1.0)
    }

    /// Fails on every rank if it failed on any, so that none is left waiting.
    pub fn agree(&self, result: Result<(), CheckpointError>) -> Result<(), CheckpointError> {
        let failed = self.gather(result.is_err().into()).iter().position(|&failed| failed > 0.0);
        result.and(failed.map_or(Ok(()), |rank| Err(CheckpointError::Rank { rank })))
    }
}
