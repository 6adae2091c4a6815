//! Fine-tunes a ResNet-18 that was trained on ImageNet, on CIFAR-10, by `Fit` or in a loop of its own.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use clap::{Parser, ValueEnum};
use nltgcr_data::download::fetch;
use nltgcr_data::images::{self, Set};
use nltgcr_tch::Group;
use nltgcr_tch::prelude::*;
use tch::kind::INT64_CPU;
use tch::nn::{self, ModuleT, OptimizerConfig, VarStore};
use tch::vision::resnet;
use tch::{Device, Kind, Tensor};

const MODEL: &str = "timm/resnet18.a1_in1k";
const COMMIT: &str = "491b427b45c94c7fb0e78b5474cc919aff584bbf";
const CHECKSUM: &str = "80c49dee3da4822c009c5a7fe591e9223c5a2cfcf95a4067ca4dfb5a7b89c612";
const BATCH: i64 = 64;
/// The new head learns this many times faster than the body.
const HEAD_FACTOR: f64 = 10.0;
const WEIGHT_DECAY: f64 = 0.05;
/// The share of the run over which the rate rises. It then falls to 0.
const WARM_UP: f64 = 0.1;

#[derive(Clone, Copy, ValueEnum)]
enum Choice {
    Fit,
    Soap,
    Adamw,
}

/// Fine-tunes timm/resnet18.a1_in1k on CIFAR-10.
#[derive(Parser)]
struct Options {
    #[arg(long, default_value = "soap")]
    optimizer: Choice,
    /// The body's largest rate. `fit` finds its own.
    #[arg(long, default_value_t = 3e-3)]
    rate: f64,
    #[arg(long, default_value_t = 150)]
    steps: usize,
    /// Trains for this long, in place of a number of steps.
    #[arg(long, conflicts_with = "steps")]
    seconds: Option<f64>,
    /// Scores on held-out training images and not on the test set, as when you choose a rate.
    #[arg(long)]
    validate: bool,
    /// A safetensors file. Without it, the model is downloaded from Hugging Face, or HF_ENDPOINT.
    #[arg(long)]
    weights: Option<PathBuf>,
    /// A folder or an archive with the images. Without it, they are downloaded.
    #[arg(long)]
    data: Option<PathBuf>,
    #[arg(long, default_value_t = 0)]
    seed: i64,
}

fn download() -> Result<PathBuf> {
    let hub = std::env::var("HF_ENDPOINT").unwrap_or_else(|_| "https://huggingface.co".to_owned());
    let url = format!("{}/{MODEL}/resolve/{COMMIT}/model.safetensors", hub.trim_end_matches('/'));
    Ok(fetch(&url, CHECKSUM)?)
}

/// Fills every variable that the store has so far. tch names a ResNet's as timm does.
fn load(store: &VarStore, path: &Path) -> Result<()> {
    let stored = Tensor::read_safetensors(path);
    let stored: HashMap<_, _> =
        stored.with_context(|| format!("cannot read {}", path.display()))?.into_iter().collect();
    store.variables().into_iter().try_for_each(|(name, mut variable)| {
        let value = stored.get(&name).filter(|value| value.size() == variable.size());
        let value = value.with_context(|| format!("the file has no `{name}` of a ResNet-18"))?;
        Ok(tch::no_grad(|| variable.f_copy_(value))?)
    })
}

/// Takes one step on a loss, at the body's rate.
type Step = Box<dyn FnMut(f64, &Tensor) -> Result<()>>;

fn head_group() -> Group {
    Group::starting_with("head.").with_rate_factor(HEAD_FACTOR)
}

fn soap(store: &VarStore) -> Result<Step> {
    let config = SoapConfig::new().with_weight_decay(WEIGHT_DECAY).with_vector_decay(false);
    let mut optimizer = config.build(store, 0.0)?.with_group(head_group())?;
    Ok(Box::new(move |rate, loss| {
        optimizer.set_lr(rate);
        Ok(optimizer.backward_step(loss)?)
    }))
}

/// The same groups and clip. tch's groups cannot overlap, so it takes four: the head's are 2 and
/// 3, and the odd ones hold the vectors.
fn adamw(store: &VarStore) -> Result<Step> {
    for variable in &mut store.variables_.lock().expect("not poisoned").trainable_variables {
        variable.group = 2 * variable.group + usize::from(variable.tensor.dim() < 2);
    }
    let mut optimizer = nn::AdamW::default().wd(WEIGHT_DECAY).build(store, 0.0)?;
    [1, 3].into_iter().for_each(|group| optimizer.set_weight_decay_group(group, 0.0));
    Ok(Box::new(move |rate, loss| {
        optimizer.set_lr(rate);
        [2, 3].into_iter().for_each(|group| optimizer.set_lr_group(group, HEAD_FACTOR * rate));
        optimizer.backward_step_clip_norm(loss, 1.0);
        Ok(())
    }))
}

/// Returns the steps that it took.
fn own_loop(options: &Options, mut step: Step, loss: impl Fn() -> Tensor) -> Result<usize> {
    let (clock, mut steps) = (Instant::now(), 0);
    let progress = |steps: usize| match options.seconds {
        Some(limit) => clock.elapsed().as_secs_f64() / limit,
        None => (steps as f64 + 0.5) / options.steps as f64,
    };
    while let share @ ..1.0 = progress(steps) {
        let loss = loss();
        ensure!(loss.double_value(&[]).is_finite(), "the loss is not finite; lower --rate");
        step(options.rate * f64::min(share / WARM_UP, (1.0 - share) / (1.0 - WARM_UP)), &loss)?;
        steps += 1;
    }
    Ok(steps)
}

/// The images, still as bytes, and their labels.
fn tensors(set: &Set, device: Device) -> [Tensor; 2] {
    let images = Tensor::from_slice(set.pixels()).view([-1, 3, 32, 32]);
    [images, Tensor::from_slice(&set.labels).to_kind(Kind::Int64)].map(|tensor| tensor.to(device))
}

/// Scales the pixels as ImageNet's were.
fn prepare(images: &Tensor) -> Tensor {
    let [mean, deviation] = [[0.485f32, 0.456, 0.406], [0.229, 0.224, 0.225]]
        .map(|channels| Tensor::from_slice(&channels).view([3, 1, 1]).to(images.device()));
    (images.to_kind(Kind::Float) / 255.0 - mean) / deviation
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
    let predictions: Vec<_> = tch::no_grad(|| images.split(256, 0).iter().map(predict).collect());
    100.0 * Tensor::cat(&predictions, 0).eq_tensor(labels).mean(Kind::Float).double_value(&[])
}

fn main() -> Result<()> {
    let options = Options::parse();
    ensure!(options.rate > 0.0 && options.rate <= 1.0, "--rate must be above 0, and at most 1");
    ensure!(options.seconds.is_none_or(|limit| limit > 0.0), "--seconds must be positive");
    tch::manual_seed(options.seed);
    let store = VarStore::new(Device::cuda_if_available());
    let (classes, [all, test]) = {
        let cifar = images::load(options.data.as_deref())?;
        (cifar.classes.len(), [&cifar.train, &cifar.test].map(|set| tensors(set, store.device())))
    };
    // Every 16th image is held out.
    let is_held_out =
        Tensor::arange(all[1].size()[0], (Kind::Int64, store.device())).fmod(16).eq(15);
    let [train, held_out] =
        [is_held_out.logical_not(), is_held_out].map(|is| is.nonzero().view(-1));
    let select = |indices: &Tensor| all.each_ref().map(|tensor| tensor.index_select(0, indices));

    let body = resnet::resnet18_no_final_layer(&store.root());
    load(&store, &options.weights.clone().map_or_else(download, Ok)?)?;
    let head =
        nn::linear(store.root().set_group(1) / "head", 512, classes as i64, Default::default());
    let model = nn::seq_t().add(body).add(head);
    let loss = |rows: &Tensor| {
        let [images, labels] = select(&train.index_select(0, rows));
        let images = prepare(&augment(&images));
        model.forward_t(&images, true).cross_entropy_for_logits(&labels)
    };
    let draw = || Tensor::randint(train.size()[0], [BATCH], (Kind::Int64, store.device()));

    let clock = Instant::now();
    let steps = match options.optimizer {
        Choice::Fit => {
            let config = FitConfig::new().with_weight_decay(WEIGHT_DECAY);
            let config = match options.seconds {
                Some(limit) => config.with_time_limit(Duration::try_from_secs_f64(limit)?),
                None => config.with_budget(options.steps),
            };
            let report = Fit::new(config)
                .draw_batches(|_, _| draw())
                .with_group(head_group())
                .run(&store, loss)?;
            println!("{report}");
            report.steps
        }
        Choice::Soap => own_loop(&options, soap(&store)?, || loss(&draw()))?,
        Choice::Adamw => own_loop(&options, adamw(&store)?, || loss(&draw()))?,
    };
    println!("{steps} steps in {:.1} s", clock.elapsed().as_secs_f64());
    match options.validate {
        true => println!("validation accuracy, %: {:.1}", accuracy(&model, &select(&held_out))),
        false => println!("test accuracy, %: {:.1}", accuracy(&model, &test)),
    }
    Ok(())
}
