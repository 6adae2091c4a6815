//! A step's time outside its closure, beside the framework's own Adam. Parts: `burn`, `tch`.

use std::convert::Infallible;

use burn::module::Param;
use burn::optim::{AdamConfig, GradientsParams};
use burn::tensor::{Device, Distribution, Tensor};
use nltgcr::cli::Network;
use nltgcr::tasks::cifar::architecture::Architecture;
use nltgcr_benches::{is_quick, is_wanted, median, milliseconds, table, timed};
use nltgcr_core::{NestedConfig, NlTgcrConfig};
use tch::nn::OptimizerConfig;

const RATE: f64 = 1e-3;
/// One period of the nested method, so that each round has its share of curvature steps.
const STEPS: usize = 10;

/// Takes a step, and returns its seconds outside the forward and backward passes.
type Stepper = Box<dyn FnMut() -> f64>;

fn on_burn(shapes: &[[usize; 2]]) -> [Stepper; 3] {
    use nltgcr_burn::{Init, Wrap};
    type Model = Vec<Param<Tensor<2>>>;
    let device = Device::flex().autodiff();
    let model = || -> Model {
        shapes
            .iter()
            .map(|&shape| Param::from_tensor(Tensor::random(shape, Distribution::Default, &device)))
            .collect()
    };
    let loss = |model: &Model| {
        Tensor::cat(model.iter().map(|weight| (weight.val() - 0.3).square().sum()).collect(), 0)
            .sum()
    };
    let ours = |mut optimizer: nltgcr_burn::Optimizer| -> Stepper {
        let mut model = model();
        Box::new(move || {
            let mut inside = 0.0;
            let (_, whole) = timed(|| {
                let step = optimizer.step_accumulating(RATE, &mut model, |model, sum| {
                    inside += timed(|| sum.add(loss(model), 1)).1;
                    Ok::<_, Infallible>(())
                });
                step.unwrap()
            });
            whole - inside
        })
    };
    let (mut adam, mut own) = (AdamConfig::new().init(), model());
    let native = move || {
        let gradients = GradientsParams::from_grads(loss(&own).backward(), &own);
        let seconds;
        (own, seconds) = timed(|| adam.step(RATE, std::mem::take(&mut own), gradients));
        seconds
    };
    [
        Box::new(native),
        ours(NlTgcrConfig::new().init()),
        ours(NestedConfig::new().wrap(AdamConfig::new().init())),
    ]
}

fn on_tch(shapes: &[[usize; 2]]) -> [Stepper; 3] {
    use nltgcr_tch::{Init, Wrap};
    let model = || {
        let store = tch::nn::VarStore::new(tch::Device::Cpu);
        let variable = |(index, shape): (usize, &[usize; 2])| {
            store.root().uniform(&index.to_string(), &shape.map(|length| length as i64), 0.0, 1.0)
        };
        let weights: Vec<_> = shapes.iter().enumerate().map(variable).collect();
        let loss = move || {
            weights
                .iter()
                .map(|weight| (weight - 0.3).square().sum(tch::Kind::Float))
                .sum::<tch::Tensor>()
        };
        (tch::nn::Adam::default().build(&store, RATE).unwrap(), store, loss)
    };
    let ours = |is_nested: bool| -> Stepper {
        let (adam, store, loss) = model();
        let mut optimizer = if is_nested {
            NestedConfig::new().wrap(&store, adam)
        } else {
            NlTgcrConfig::new().init(&store)
        };
        Box::new(move || {
            let mut inside = 0.0;
            let (_, whole) = timed(|| {
                let step = optimizer.step_accumulating(RATE, |sum| {
                    inside += timed(|| sum.add(loss(), 1)).1;
                    Ok::<_, Infallible>(())
                });
                step.unwrap()
            });
            whole - inside
        })
    };
    let (mut adam, _, loss) = model();
    let native = move || {
        loss().backward();
        timed(|| {
            adam.step();
            adam.zero_grad();
        })
        .1
    };
    [Box::new(native), ours(false), ours(true)]
}

fn main() {
    let resnet =
        Architecture::new(if is_quick() { Network::Resnet8 } else { Network::Resnet18 }, 10, 0)
            .shapes();
    let large = if is_quick() { 100 } else { 1000 };
    let models = [
        ("10 of 1,000 x 1,000", vec![[large, large]; 10]),
        ("500 of 2,000", vec![[40, 50]; 500]),
        (
            "ResNet-18's",
            resnet.iter().map(|shape| [shape[0], shape[1..].iter().product()]).collect(),
        ),
    ];
    table(
        "A step outside the closure, f32",
        &["framework", "tensors", "Adam", "`nltgcr`", "ratio", "`nested-adam`", "ratio"],
    );
    for (framework, build) in [("burn", on_burn as fn(&[[usize; 2]]) -> _), ("tch", on_tch)]
        .into_iter()
        .filter(|(name, _)| is_wanted(name))
    {
        for (name, shapes) in &models {
            let (mut steppers, mut times) = (build(shapes), [const { Vec::new() }; 3]);
            // The first rounds fill the windows and touch the memory.
            for round in 0..if is_quick() { 4 } else { 8 } {
                for (stepper, times) in steppers.iter_mut().zip(&mut times) {
                    let mean = (0..STEPS).map(|_| stepper()).sum::<f64>() / STEPS as f64;
                    times.extend((round >= 3).then_some(mean));
                }
            }
            let [adam, nltgcr, nested] = times.map(median);
            let versus = |time: f64| format!("{} | {:.2}", milliseconds(time), time / adam);
            println!(
                "| {framework} | {name} | {} | {} | {} |",
                milliseconds(adam),
                versus(nltgcr),
                versus(nested)
            );
        }
    }
}
