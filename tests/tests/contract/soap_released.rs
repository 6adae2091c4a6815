//! States that the release at 18f08e7 stored load, and continue as they did there.
//!
//! The files must never be written again. Each folder has the optimizer's state, and in
//! `weights.json` the weights when it was saved and at the end of that release's own run.

use std::ops::Range;
use std::path::{Path, PathBuf};

use burn::module::{Param, ParamId};
use burn::optim::GradientsParams;
use burn::tensor::{Bytes, Device, Tensor, TensorData};
use nltgcr_burn::InitSoap;
use nltgcr_core::vector::{Layout, Parameter};
use nltgcr_core::{Soap, SoapConfig, SoapVariant};
use nltgcr_tch::{InnerOptimizer, Momentum, Muon, SoapOptimizer};
use nltgcr_tests::{Adapter, Recipe, alone, gap, soaps, subject};

const SHAPE: [usize; 3] = [5, 2, 2];
const SIZE: usize = 20;
const RATE: f64 = 0.02;
/// The steps after the save. They include a renewal of the bases.
const STEPS: Range<usize> = 65..75;

/// Takes these steps from a stored state, if there is one, and returns the new state.
type Run<'a> = &'a dyn Fn(Option<&[u8]>, &mut Vec<f32>, Range<usize>) -> Vec<u8>;

fn folder(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/first-order-1").join(name)
}

fn configs() -> [(&'static str, SoapConfig); 2] {
    let kl = SoapConfig::new().with_variant(SoapVariant::Kl).with_block(3).with_period(3);
    [("plain", SoapConfig::new()), ("kl", kl.with_weight_decay(0.1))]
}

fn gradient(x: &[f32], step: usize) -> Vec<f32> {
    let noise = (0..SIZE).map(|index| ((step * SIZE + index).pow(2) as f64).sin() as f32);
    x.iter().zip(noise).map(|(x, noise)| x + noise).collect()
}

fn check(name: &str, run: Run) {
    let read = |file| std::fs::read(folder(name).join(file)).unwrap();
    let [mut x, expected]: [Vec<f32>; 2] = serde_json::from_slice(&read("weights.json")).unwrap();
    let distance = |x: &[f32]| x.iter().zip(&expected).map(|(a, b)| (a - b).abs()).sum::<f32>();
    let mut afresh = x.clone();
    run(None, &mut afresh, STEPS);
    // Halfway, the migrated state goes through today's format.
    let halfway = run(Some(&read("optimizer")), &mut x, STEPS.start..68);
    run(Some(&halfway), &mut x, 68..STEPS.end);
    assert!(distance(&x) < 2e-5 && distance(&afresh) > 1e-2, "{name}: {}", distance(&x));
}

#[test]
fn on_slices() {
    let layout = Layout::from_iter([Parameter::new("w", SHAPE, 0)]);
    for (name, config) in configs() {
        check(&format!("slices-{name}"), &|state, x, steps| {
            let (mut soap, mut saved) = (Soap::new(config).unwrap(), Vec::new());
            state.inspect(|&state| soap.load_from(state).unwrap());
            for step in steps {
                let gradient = gradient(x, step);
                soap.step(RATE, x, &layout, &gradient).unwrap();
            }
            soap.save_to(&mut saved).map(|()| saved).unwrap()
        });
    }
}

fn tensor(entries: &[f32]) -> tch::Tensor {
    tch::Tensor::from_slice(entries).view(SHAPE.map(|length| length as i64))
}

/// Leaves a step's gradient on the weight.
fn differentiate(weight: &tch::Tensor, step: usize) {
    let x: Vec<f32> = weight.flatten(0, -1).try_into().unwrap();
    weight.shallow_clone().zero_grad();
    (weight * tensor(&gradient(&x, step))).sum(tch::Kind::Float).backward();
}

#[test]
fn on_tch() {
    for (name, config) in configs() {
        check(&format!("tch-{name}"), &|state, x, steps| {
            let (weights, mut saved) = (vec![tensor(x).detach().requires_grad_(true)], Vec::new());
            let mut soap = SoapOptimizer::new(config, &weights, RATE).unwrap();
            state.inspect(|&state| soap.load_from(state).unwrap());
            for step in steps {
                differentiate(&weights[0], step);
                soap.step().unwrap();
            }
            *x = weights[0].flatten(0, -1).try_into().unwrap();
            soap.save_to(&mut saved).map(|()| saved).unwrap()
        });
    }
}

#[test]
fn muon_and_momentum_on_tch() {
    type Make = fn() -> Box<dyn InnerOptimizer>;
    let rules: [(&str, Make); 2] =
        [("muon", || Box::new(Muon::new())), ("momentum", || Box::new(Momentum::new(0.9)))];
    for (name, make) in rules {
        check(&format!("tch-{name}"), &|state, x, steps| {
            let (weight, mut inner) = (tensor(x).detach().requires_grad_(true), make());
            state.inspect(|&state| inner.load_state(state).unwrap());
            for step in steps {
                differentiate(&weight, step);
                tch::no_grad(|| inner.step(RATE, &[("w", &weight)])).unwrap();
            }
            *x = weight.flatten(0, -1).try_into().unwrap();
            inner.save_state().unwrap()
        });
    }
}

#[test]
fn as_burns_record() {
    let device = Device::flex();
    let tensor = |entries| Tensor::<3>::from_data(TensorData::new(entries, SHAPE), &device);
    for (name, config) in configs() {
        check(&format!("burn-{name}"), &|state, x, steps| {
            let mut optimizer = config.init().unwrap();
            if let Some(state) = state {
                optimizer = optimizer.from_bytes(Bytes::from_bytes_vec(state.to_vec())).unwrap();
            }
            let start = tensor(x.clone()).autodiff().require_grad();
            let mut weight = Param::initialized(ParamId::from(1u64), start);
            for step in steps {
                let mut gradients = GradientsParams::new();
                gradients.register(weight.id, tensor(gradient(x, step)));
                weight = optimizer.step(RATE, weight, gradients);
                *x = weight.val().into_data().iter().collect();
            }
            optimizer.into_bytes().unwrap().to_vec()
        });
    }
}

/// Each folder holds 20 steps, and its `expected.json` the weights after five more.
#[test]
fn inside_wrap() {
    let _alone = alone();
    for (name, adapter) in [("burn", Adapter::Flex), ("tch", Adapter::Tch)] {
        for (index, (rule, recipe)) in soaps(&Recipe::default()).into_iter().enumerate() {
            let folder = folder(&format!("wrap-{name}-{index}"));
            let mut subject = subject(adapter, rule, &recipe);
            subject.load_model(&folder);
            subject.load_optimizer(&folder).unwrap();
            subject.train(5);
            let expected = std::fs::read_to_string(folder.join("expected.json")).unwrap().leak();
            let gap = gap(&subject.values(), &serde_json::from_str(expected).unwrap());
            assert!(gap < 2e-5, "{folder:?}: {gap}");
        }
    }
}

/// One process, which is enough to make SOAP data-parallel.
#[derive(Debug)]
struct Alone;

impl nltgcr_core::Peers for Alone {
    fn rank(&self) -> usize {
        0
    }
    fn size(&self) -> usize {
        1
    }
    fn sum(&self, _: &mut [f64]) {}
    fn sum_f32(&self, _: &mut [f32]) {}
}

/// It was the nested method with no window, which those folders hold.
#[test]
fn data_parallel_soap_takes_them_up_as_a_rule_and_saves_them_again() {
    let _alone = alone();
    let recipe = Recipe { peers: Some(std::sync::Arc::new(Alone)), ..Recipe::default() };
    for (name, adapter) in [("burn", Adapter::Flex), ("tch", Adapter::Tch)] {
        for (index, (rule, recipe)) in soaps(&recipe).into_iter().enumerate().take(2) {
            let (stored, halfway) =
                (folder(&format!("wrap-{name}-{index}")), tempfile::tempdir().unwrap());
            let [_, values] =
                [(stored.as_path(), 2), (halfway.path(), 3)].map(|(folder, steps)| {
                    let mut subject = subject(adapter, rule, &recipe);
                    subject.load_model(folder);
                    subject.load_optimizer(folder).unwrap();
                    subject.train(steps);
                    if folder == stored {
                        subject.save(halfway.path()).unwrap();
                    }
                    subject.values()
                });
            let expected = std::fs::read_to_string(stored.join("expected.json")).unwrap().leak();
            let gap = gap(&values, &serde_json::from_str(expected).unwrap());
            assert!(gap < 2e-5, "{stored:?}: {gap}");
        }
    }
}
