//! ResNet-8 classifies CIFAR-10, on mini-batches.

use std::f64::consts::PI;
use std::path::PathBuf;

use anyhow::Result;
use clap::{Parser, ValueEnum};
use nltgcr_data::images::{self, Set};
use nltgcr_tch::Rule;
use nltgcr_tch::prelude::*;
use tch::kind::INT64_CPU;
use tch::nn::{self, ModuleT, OptimizerConfig};
use tch::{Device, Kind, Tensor};

const BATCH: i64 = 128;

#[derive(Clone, Copy, ValueEnum)]
enum Optimizer {
    Fit,
    Soap,
    Nltgcr,
    Adam,
}

/// Trains ResNet-8 on CIFAR-10.
#[derive(Parser)]
struct Options {
    #[arg(long, default_value = "fit")]
    optimizer: Optimizer,
    /// The gradients to spend, each on a batch. A step of nlTGCR takes two.
    #[arg(long, default_value_t = 500)]
    evaluations: usize,
    /// A folder or an archive with the images. Without it, they are downloaded.
    #[arg(long)]
    data: Option<PathBuf>,
    #[arg(long, default_value_t = 0)]
    seed: i64,
}

/// A convolution and its batch normalisation.
fn convolution(path: nn::Path, from: i64, to: i64, size: i64, stride: i64) -> nn::SequentialT {
    let config = nn::ConvConfig { stride, padding: size / 2, bias: false, ..Default::default() };
    // tch starts the scale uniform on (0, 1), where PyTorch starts it at 1.
    let norm = nn::BatchNormConfig { ws_init: nn::Init::Const(1.0), ..Default::default() };
    let convolution = nn::conv2d(&path / "convolution", from, to, size, config);
    nn::seq_t().add(convolution).add(nn::batch_norm2d(&path / "norm", to, norm))
}

fn block(path: nn::Path, from: i64, to: i64, stride: i64) -> nn::FuncT<'static> {
    let first = convolution(&path / "first", from, to, 3, stride);
    let second = convolution(&path / "second", to, to, 3, 1);
    let shortcut = (stride > 1).then(|| convolution(&path / "shortcut", from, to, 1, stride));
    nn::func_t(move |x, is_training| {
        let residual = x.apply_t(&first, is_training).relu().apply_t(&second, is_training);
        (x.apply_opt_t(&shortcut, is_training) + residual).relu()
    })
}

fn resnet(root: &nn::Path, classes: i64) -> nn::SequentialT {
    convolution(root / "stem", 3, 16, 3, 1)
        .add_fn(Tensor::relu)
        .add(block(root / "block1", 16, 16, 1))
        .add(block(root / "block2", 16, 32, 2))
        .add(block(root / "block3", 32, 64, 2))
        .add_fn(|x| x.adaptive_avg_pool2d([1, 1]).flat_view())
        .add(nn::linear(root / "head", 64, classes, Default::default()))
}

/// The images, still as bytes, and their labels.
fn tensors(set: &Set, device: Device) -> [Tensor; 2] {
    let images = Tensor::from_slice(set.pixels()).view([-1, 3, 32, 32]);
    [images, Tensor::from_slice(&set.labels).to_kind(Kind::Int64)].map(|tensor| tensor.to(device))
}

/// Centres the pixels, and puts the channels last in memory, where convolutions are faster.
fn prepare(images: &Tensor) -> Tensor {
    let images = images.permute([0, 2, 3, 1]).contiguous().permute([0, 3, 1, 2]);
    (images.to_kind(Kind::Float) - 120.0) / 64.0
}

/// Flips half of the images, and shifts each by up to 4 pixels. tch's own `augmentation` cannot be seeded.
fn augment(images: &Tensor) -> Tensor {
    let (padded, count) = (images.reflection_pad2d([4; 4]), images.size()[0]);
    let draws = Tensor::randint(8, [count, 3], INT64_CPU);
    let crop = |index: i64| {
        let [top, left, flip] = [0, 1, 2].map(|which| draws.int64_value(&[index, which]));
        let image = padded.get(index).narrow(1, top, 32).narrow(2, left, 32);
        if flip < 4 { image.flip(2) } else { image }
    };
    Tensor::stack(&(0..count).map(crop).collect::<Vec<_>>(), 0)
}

fn accuracy(model: &impl ModuleT, [images, labels]: &[Tensor; 2]) -> f64 {
    let predict = |images: &Tensor| model.forward_t(&prepare(images), false).argmax(1, false);
    let predictions: Vec<_> = tch::no_grad(|| images.split(BATCH, 0).iter().map(predict).collect());
    100.0 * Tensor::cat(&predictions, 0).eq_tensor(labels).mean(Kind::Float).double_value(&[])
}

fn main() -> Result<()> {
    let options = Options::parse();
    tch::manual_seed(options.seed);
    let store = nn::VarStore::new(Device::cuda_if_available());
    let cifar = images::load(options.data.as_deref())?;
    cifar.notes.iter().for_each(|note| eprintln!("{note}"));
    let [train, test] = [&cifar.train, &cifar.test].map(|set| tensors(set, store.device()));
    let model = resnet(&store.root(), cifar.classes.len() as i64);

    let config = FitConfig::new().with_budget(options.evaluations.max(1));
    let fit = Fit::new(config).shuffled(cifar.train.labels.len(), BATCH as usize);
    let cosine = |peak: f64| move |share: f64| peak * 0.5 * (1.0 + (PI * share).cos());
    let nltgcr = NlTgcrConfig::new().with_window(5).with_restart_period(100).init(&store);
    let adam =
        NestedConfig::new().with_window(0).wrap(&store, nn::Adam::default().build(&store, 0.0)?);
    let mut fit = match options.optimizer {
        Optimizer::Fit => fit,
        Optimizer::Soap => {
            fit.with_optimizer(Rule::Soap(SoapConfig::new()).init(&store), cosine(0.03))
        }
        // The rate is the length of the whole step, so it is far above Adam's.
        Optimizer::Nltgcr => fit.with_optimizer(nltgcr, cosine(1.0)),
        Optimizer::Adam => fit.with_optimizer(adam, cosine(0.01)),
    };
    let report = fit.run(&store, |rows| {
        let rows = Tensor::from_slice(rows).to(store.device());
        let [images, labels] = train.each_ref().map(|all| all.index_select(0, &rows));
        let images = prepare(&augment(&images));
        model.forward_t(&images, true).cross_entropy_for_logits(&labels)
    })?;
    println!("{report}");
    println!("test accuracy, %: {:.1}", accuracy(&model, &test));
    Ok(())
}
