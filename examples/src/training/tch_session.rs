//! A task on tch.

use anyhow::Result;
use nltgcr_tch::{
    AdamW, Clipped, Error, Init, InnerOptimizer, Momentum, Muon, Optimizer, Soap, Step, Wrap,
};
use tch::nn::VarStore;
use tch::{Device, Tensor};

use super::{Allowance, BudgetSpent, Session, Start};
use crate::cli::Choice;
use crate::optimizers::Inner;
use crate::output::Metrics;

/// One seed's data, with a model whose variables are in a store.
pub trait TchTask: 'static {
    type Batch;

    /// This rank's part of the batch of this number, and its count of samples.
    fn batch(&self, number: usize) -> (Self::Batch, usize);

    fn loss(&self, batch: &Self::Batch) -> Tensor;

    fn measure(&self, is_last: bool) -> Metrics;

    fn drawing(&self) -> Vec<(f64, f64)> {
        Vec::new()
    }
}

pub fn store() -> VarStore {
    VarStore::new(Device::cuda_if_available())
}

struct TchSession<T> {
    task: T,
    store: VarStore,
    optimizer: Optimizer,
}

/// The baselines are the adapter's, because tch cannot save its own for `--resume`.
pub fn open(task: impl TchTask, store: VarStore, start: &Start) -> Result<Box<dyn Session>> {
    tch::manual_seed(start.seed as i64);
    let adam = AdamW::new().with_weight_decay(0.0);
    let optimizer = match start.choice.inner() {
        Some(Inner::Adam) => wrap(&store, adam, start),
        Some(Inner::AdamClipped) => wrap(&store, adam.with_beta_2(start.beta2()), start),
        Some(Inner::AdamW) => wrap(&store, AdamW::new().with_beta_2(start.beta2()), start),
        Some(Inner::Momentum) => wrap(&store, Momentum::new(0.9), start),
        Some(Inner::Muon) => {
            let muon = Muon::new().with_momentum(start.muon_momentum()).with_weight_decay(0.0);
            wrap(&store, muon, start)
        }
        Some(Inner::Soap) => wrap(&store, Soap::new(start.soap().with_clip(None))?, start),
        // AdaHessian is defined with exact products.
        None => start.rule().init(&store).with_exact_products(start.choice == Choice::Adahessian),
    };
    let optimizer = start.ranks.peers.iter().cloned().fold(optimizer, Optimizer::with_peers);
    Ok(Box::new(TchSession { task, store, optimizer }))
}

fn wrap(store: &VarStore, inner: impl InnerOptimizer + 'static, start: &Start) -> Optimizer {
    let nested = start.choice.nested(start.settings);
    match start.clip() {
        Some(norm) => nested.wrap(store, Clipped::new(inner, norm)),
        None => nested.wrap(store, inner),
    }
}

impl<T: TchTask> Session for TchSession<T> {
    fn step(
        &mut self,
        rate: f64,
        number: usize,
        allowance: &mut Allowance,
    ) -> Result<Step, Error<BudgetSpent>> {
        let (batch, samples) = self.task.batch(number);
        self.optimizer.step_accumulating(rate, |sum| {
            allowance.spend()?;
            sum.add(self.task.loss(&batch), samples);
            Ok(())
        })
    }

    fn measure(&self, is_last: bool) -> Metrics {
        tch::no_grad(|| self.task.measure(is_last))
    }

    fn drawing(&self) -> Vec<(f64, f64)> {
        tch::no_grad(|| self.task.drawing())
    }

    fn save(&self) -> Result<Option<[Vec<u8>; 2]>> {
        let (mut model, mut state) = (Vec::new(), Vec::new());
        self.store.save_to_stream(&mut model)?;
        self.optimizer.save_to(&mut state)?;
        Ok(Some([model, state]))
    }

    fn load(&mut self, model: &[u8], state: &[u8]) -> Result<()> {
        self.store.load_from_stream(std::io::Cursor::new(model))?;
        Ok(self.optimizer.load_from(state)?)
    }
}
