//! The processes of a run: one, or with `--distributed` all that `mpirun` started.

use std::ops::Range;
use std::sync::Arc;

use anyhow::{Result, bail};
use nltgcr_core::Peers;

use crate::output::Metrics;

#[derive(Clone, Default)]
pub struct Ranks {
    #[cfg(feature = "mpi")]
    pub world: Option<Arc<nltgcr_mpi::World>>,
    pub peers: Option<Arc<dyn Peers>>,
}

impl Ranks {
    pub fn new(is_distributed: bool) -> Result<Self> {
        match is_distributed {
            false => Ok(Self::default()),
            #[cfg(feature = "mpi")]
            true => {
                let world = nltgcr_mpi::World::init()?;
                Ok(Self { peers: Some(world.clone()), world: Some(world) })
            }
            #[cfg(not(feature = "mpi"))]
            true => bail!("--distributed needs a build with `--features mpi`"),
        }
    }

    pub fn rank(&self) -> usize {
        self.peers.as_ref().map_or(0, |peers| peers.rank())
    }

    pub fn size(&self) -> usize {
        self.peers.as_ref().map_or(1, |peers| peers.size())
    }

    /// The first rank measures, prints and writes.
    pub fn is_first(&self) -> bool {
        self.rank() == 0
    }

    /// This rank's part of `0..count`.
    pub fn share(&self, count: usize) -> Range<usize> {
        self.rank() * count / self.size()..(self.rank() + 1) * count / self.size()
    }

    fn sum(&self, number: f64) -> f64 {
        let mut sum = [number];
        if let Some(peers) = &self.peers {
            peers.sum(&mut sum);
        }
        sum[0]
    }

    pub fn any(&self, flag: bool) -> bool {
        self.sum(f64::from(flag)) > 0.0
    }

    /// Whether every rank has the same count.
    pub fn all_have(&self, count: usize) -> bool {
        !self.any(self.sum(count as f64) != (count * self.size()) as f64)
    }

    /// Returns a function that gives what this rank has sent since this call.
    pub fn watch_traffic(&self) -> impl Fn() -> Metrics {
        let totals = || {
            #[cfg(feature = "mpi")]
            if let Some(sent) = self.world.as_ref().map(|world| world.traffic()) {
                return vec![
                    sent.reductions,
                    sent.reduced_bytes,
                    sent.halo_messages,
                    sent.halo_bytes,
                ];
            }
            Vec::<usize>::new()
        };
        let before = totals();
        move || {
            let counts =
                totals().into_iter().zip(&before).map(|(now, before)| (now - before) as f64);
            let named = ["reductions", "reduced_bytes", "halo_messages", "halo_bytes"]
                .into_iter()
                .zip(counts);
            named.fold(Metrics::default(), |metrics, (name, count)| metrics.with(name, count))
        }
    }

    /// Fails on every rank if it failed on any, so that none is left waiting.
    pub fn agree<T>(&self, result: Result<T>) -> Result<T> {
        if self.any(result.is_err()) && result.is_ok() {
            bail!("another rank failed");
        }
        result
    }
}
