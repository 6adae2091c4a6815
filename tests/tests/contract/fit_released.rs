//! Checkpoints of `Fit` and of SOAP that the release at cd2825c wrote load, and continue as they did
//! there.
//!
//! The files must never be written again. Beside each is a `.json` file with what that release went
//! on to find.

use std::path::{Path, PathBuf};

use burn::module::{Module, Param};
use burn::nn::{BatchNorm, BatchNormConfig, Linear};
use burn::optim::GradientsParams;
use burn::tensor::{Bytes, Device, TensorData};
use nltgcr_tch::rand::RngExt;
use nltgcr_tch::*;
use nltgcr_tests::{alone, numbers};
use tch::{Kind, Tensor};

/// The steps after the save whose losses must agree. Rounding parts two processors' runs later on.
const STEPS: usize = 5;

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/fit-1").join(name)
}

/// A 2-6-1 network in f64.
fn weights() -> Vec<Tensor> {
    let shapes: [&[i64]; 3] = [&[2, 6], &[6], &[6, 1]];
    let tensor = |(key, shape): (usize, &[i64])| {
        let size = shape.iter().product::<i64>() as usize;
        Tensor::from_slice(&numbers(key, size)).view(shape).detach().set_requires_grad(true)
    };
    shapes.into_iter().enumerate().map(tensor).collect()
}

fn inputs(key: usize, rows: usize) -> Tensor {
    Tensor::from_slice(&numbers(key, 2 * rows)).view([-1, 2]) * 2.0
}

fn error(weights: &[Tensor], x: &Tensor, noise: f64) -> Tensor {
    let target = x.prod_dim_int(1, true, None).sin() + (x.narrow(1, 0, 1) * 997.0).sin() * noise;
    ((x.matmul(&weights[0]) + &weights[1]).tanh().matmul(&weights[2]) - target).square().mean(None)
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Phase {
    Window,
    DenseFinish,
    DecaySearch,
    Extension,
    Redrawn,
}

/// Runs to the end, from the file if there is one. `inspect` sees the trainer after each step.
fn continued(
    phase: Phase,
    file: Option<&[u8]>,
    inspect: &mut dyn FnMut(FitReport, Vec<u8>),
) -> (FitReport, History) {
    tch::manual_seed(0);
    let (rows, noise) = if phase == Phase::DecaySearch { (20, 0.4) } else { (60, 0.0) };
    let (weights, train, held_out) = (weights(), inputs(5, rows), inputs(6, 60));
    let budget = match phase {
        Phase::Window | Phase::Redrawn => 150,
        Phase::DenseFinish => 600,
        Phase::DecaySearch => 5_000,
        Phase::Extension => 40,
    };
    let mut fit = Fit::new(FitConfig::new().with_budget(budget));
    if matches!(phase, Phase::DecaySearch | Phase::Redrawn) {
        fit = fit.validate(|| error(&weights, &held_out, noise));
    }
    let shift = std::cell::Cell::new(0.0);
    let mut fit = match phase {
        Phase::Redrawn => fit.redraw(25, |generator| shift.set(generator.random_range(-0.3..0.3))),
        _ => fit,
    };
    let loss = |(): &()| error(&weights, &(&train + shift.get()), noise);
    match file {
        Some(file) => fit.load_from(file, &weights).unwrap(),
        None if phase == Phase::Extension => {
            fit.run(&weights, loss).unwrap();
            fit.extend(100);
        }
        None => {}
    }
    while fit.step(&weights, loss).unwrap().outcome.is_none() {
        let mut saved = Vec::new();
        fit.save_to(&mut saved, &weights).unwrap();
        inspect(fit.report(), saved);
    }
    (fit.report(), fit.history().clone())
}

fn check(name: &str, (report, history): (FitReport, History), tolerance: f64) {
    let expected = std::fs::read(fixture(name).with_extension("json")).unwrap();
    let (saved_at, losses, end): (usize, Vec<f64>, FitReport) =
        serde_json::from_slice(&expected).unwrap();
    assert_eq!(losses.len(), STEPS);
    for (entry, loss) in history.entries()[saved_at + 1..].iter().zip(losses) {
        assert!((entry.loss / loss - 1.0).abs() < tolerance, "{name}: {entry:?}, and not {loss}");
    }
    assert_eq!(report.outcome, end.outcome, "{name}");
    if end.outcome == Some(Outcome::BudgetSpent) {
        assert_eq!(report.evaluations, end.evaluations, "{name}");
        assert!(report.loss < 2.0 * end.loss, "{name}: {report}, and not {end}");
    } else {
        assert!(report.chosen_weight_decay.is_some(), "{name}: {report}");
        let [own, released] = [report, end].map(|report| report.validation_loss.unwrap());
        assert!(own < 1.02 * released, "{name}: {report}, and not {end}");
    }
}

const PHASES: [(&str, Phase); 5] = [
    ("window", Phase::Window),
    ("dense-finish", Phase::DenseFinish),
    ("decay-search", Phase::DecaySearch),
    ("extension", Phase::Extension),
    ("redrawn", Phase::Redrawn),
];

#[test]
fn fit_goes_on_in_every_phase() {
    let _alone = alone();
    for (name, phase) in PHASES {
        let file = std::fs::read(fixture(name)).unwrap();
        check(name, continued(phase, Some(&file), &mut |_, _| ()), 1e-6);
    }
}

type BurnTensor<const D: usize> = burn::tensor::Tensor<D>;

#[derive(Module, Debug)]
struct Net {
    hidden: Linear,
    norm: BatchNorm,
    head: Linear,
}

fn matrix(key: usize, shape: [usize; 2]) -> BurnTensor<2> {
    let data = TensorData::new(numbers(key, shape[0] * shape[1]), shape).convert::<f32>();
    BurnTensor::from_data(data, &Device::flex().autodiff())
}

impl Net {
    fn new() -> Self {
        let layer = |key: usize, shape| Linear {
            weight: Param::initialized((key as u64).into(), matrix(key, shape).require_grad()),
            bias: None,
        };
        let mut norm = BatchNormConfig::new(6).init(&Device::flex().autodiff());
        (norm.gamma.id, norm.beta.id) = (3u64.into(), 4u64.into());
        Self { hidden: layer(1, [2, 6]), norm, head: layer(2, [6, 1]) }
    }

    fn error(&self, key: usize) -> BurnTensor<1> {
        let x = matrix(key, [40, 2]);
        let hidden = self.norm.forward(self.hidden.forward(x.clone())).tanh();
        (self.head.forward(hidden) - (x.sum_dim(1) * 2.0).sin()).square().mean()
    }
}

fn on_burn(
    file: Option<&[u8]>,
    inspect: &mut dyn FnMut(FitReport, Vec<u8>),
) -> (FitReport, History) {
    let (mut net, config) = (Net::new(), FitConfig::new().with_budget(60));
    let mut fit = nltgcr_burn::Fit::new(config).validate(|net: &Net| net.error(6));
    file.inspect(|&file| fit.load_from(file, &mut net).unwrap());
    while fit.step(&mut net, |net, ()| net.error(5)).unwrap().outcome.is_none() {
        let mut saved = Vec::new();
        fit.save_to(&mut saved, &net).unwrap();
        inspect(fit.report(), saved);
    }
    (fit.report(), fit.history().clone())
}

#[test]
fn fit_goes_on_with_running_statistics_on_burn() {
    let (_alone, file) = (alone(), std::fs::read(fixture("burn")).unwrap());
    check("burn", on_burn(Some(&file), &mut |_, _| ()), 1e-2);
}

/// The weights when SOAP's state was saved, and 10 steps later.
fn soap_weights(name: &str) -> [Vec<Vec<f64>>; 2] {
    serde_json::from_slice(&std::fs::read(fixture(name).with_extension("json")).unwrap()).unwrap()
}

fn largest_gap(left: &[Vec<f64>], right: &[Vec<f64>]) -> f64 {
    assert_eq!(left.concat().len(), right.concat().len());
    left.concat().iter().zip(right.concat()).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max)
}

fn steps_on_tch(
    soap: &mut SoapOptimizer,
    weights: &[Tensor],
    keys: std::ops::Range<usize>,
) -> Vec<Vec<f64>> {
    keys.for_each(|key| soap.backward_step(&error(weights, &inputs(key, 8), 0.0)).unwrap());
    weights.iter().map(|own| own.flatten(0, -1).to_kind(Kind::Double).try_into().unwrap()).collect()
}

#[test]
fn soap_goes_on_with_its_stored_groups_and_rate() {
    let (_alone, weights, [saved, expected]) = (alone(), weights(), soap_weights("soap-groups"));
    for (own, saved) in weights.iter().zip(saved) {
        tch::no_grad(|| own.shallow_clone().copy_(&Tensor::from_slice(&saved).view_as(own)));
    }
    let mut soap = SoapConfig::new().build(&weights, 0.5).unwrap();
    soap.load(fixture("soap-groups")).unwrap();
    assert!(largest_gap(&steps_on_tch(&mut soap, &weights, 75..85), &expected) < 1e-8);
}

fn grouped_on_burn(net: &Net) -> burn::optim::ModuleOptimizer {
    let head = burn::module::ParamGroup::from_paths(vec!["head.weight"]);
    let groups = [(head, SoapConfig::new().with_block(2).with_weight_decay(0.1))];
    nltgcr_burn::Soap::new(SoapConfig::new()).unwrap().with_groups(net, groups).unwrap()
}

fn steps_on_burn(
    soap: &mut burn::optim::ModuleOptimizer,
    net: &mut Net,
    keys: std::ops::Range<usize>,
) -> Vec<Vec<f64>> {
    for key in keys {
        let gradients = GradientsParams::from_grads(net.error(key).backward(), net);
        *net = soap.step(0.01, net.clone(), gradients);
    }
    [&net.hidden, &net.head].map(|layer| layer.weight.val().into_data().iter().collect()).into()
}

#[test]
fn soap_goes_on_from_burns_record_with_groups() {
    let (_alone, [_, expected]) = (alone(), soap_weights("soap-record"));
    let mut net = Net::new().load_file(fixture("soap-record-model.bpk"));
    let record = Bytes::from_bytes_vec(std::fs::read(fixture("soap-record")).unwrap());
    let mut soap = grouped_on_burn(&net).from_bytes(record).unwrap();
    assert!(largest_gap(&steps_on_burn(&mut soap, &mut net, 75..85), &expected) < 1e-3);
}
