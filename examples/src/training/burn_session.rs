//! A task on burn.

use std::rc::Rc;

use anyhow::{Result, bail};
use burn::module::Module;
use burn::tensor::{Device, Tensor};
use nltgcr_burn::Terms;
use nltgcr_compare::on_burn;
use nltgcr_compare::race::{Drawing, Objective};
use nltgcr_compare::report::Metrics;

use super::Session;
use crate::cli::Backend;

/// One seed's data, and how to train and judge a model on it.
pub trait BurnTask: 'static {
    type Model: Module + 'static;
    type Batch;

    /// This rank's part of the batch of this number, and its count of samples.
    fn batch(&self, number: usize) -> (Self::Batch, usize);

    fn loss(&self, model: &Self::Model, batch: &Self::Batch) -> Tensor<1>;

    /// The model is in evaluation mode.
    fn measure(&self, model: &Self::Model, is_last: bool) -> Metrics;

    fn drawing(&self, _model: &Self::Model) -> Vec<(f64, f64)> {
        Vec::new()
    }

    /// The model's values on the task's grid.
    fn field(&self, _model: &Self::Model) -> Vec<f64> {
        Vec::new()
    }
}

/// The device, without autodiff.
pub fn device(backend: Backend) -> Result<Device> {
    match backend {
        Backend::Flex => Ok(Device::flex()),
        #[allow(deprecated, reason = "it is supported for as long as burn has it")]
        Backend::Ndarray => Ok(Device::ndarray()),
        #[cfg(feature = "wgpu")]
        Backend::Wgpu => Ok(Device::wgpu(burn::tensor::DeviceKind::DefaultDevice)),
        #[cfg(not(feature = "wgpu"))]
        Backend::Wgpu => bail!("--backend wgpu needs a build with `--features wgpu`"),
        Backend::Tch if cfg!(feature = "tch") => {
            bail!("this experiment runs on burn; tch runs `spiral`, `surface` and `cifar10`")
        }
        Backend::Tch => bail!("--backend tch needs a build with `--features tch`, and libtorch"),
    }
}

pub fn scalar(tensor: Tensor<1>) -> f64 {
    tensor.into_data().iter::<f64>().sum()
}

/// A task whose loss is the sum of these terms.
pub trait InTerms: BurnTask {
    fn terms(&self, model: &Self::Model, batch: &Self::Batch) -> Terms;
}

pub fn open<T: BurnTask>(task: T, model: T::Model, device: &Device) -> Session {
    on_burn::session(objective(task, T::loss), model, device)
}

pub fn open_in_terms<T: InTerms>(task: T, model: T::Model, device: &Device) -> Session {
    on_burn::session_in_terms(objective(task, T::terms), model, device)
}

fn objective<T: BurnTask, L: 'static, E>(
    task: T,
    loss: fn(&T, &T::Model, &T::Batch) -> L,
) -> Objective<'static, T::Model, T::Batch, L, E> {
    let task = Rc::new(task);
    let [source, trained, measured, drawn] = [(); 4].map(|()| task.clone());
    Objective {
        batch: Box::new(move |number| Ok(source.batch(number))),
        loss: Box::new(move |model, batch| Ok(loss(&trained, model, batch))),
        measure: Box::new(move |model, is_last| Ok(measured.measure(model, is_last))),
        draw: Box::new(move |model| Drawing {
            curve: drawn.drawing(model),
            field: drawn.field(model).into_iter().map(|value| value as f32).collect(),
        }),
    }
}
