//! A closure that also runs a network which is not being trained, as a GAN's does.

use std::process::Command;

use nltgcr_core::{NlTgcrConfig, Rule};
use nltgcr_tests::{Adapter, alone};
use tch::{CModule, IValue, Kind, nn};

use crate::for_each_pair;

/// One feature, whose mean is 2.
const BATCH: [f32; 4] = [1.0, 3.0, 0.0, 4.0];

/// The second network's running mean after a failed step and after a good one.
fn on_burn(device: burn::tensor::Device, rule: Rule) -> [f64; 2] {
    use burn::module::Param;
    use burn::tensor::Tensor;
    use nltgcr_burn::{Init, Wrap};

    let device = device.autodiff();
    let mut x = Param::from_tensor(Tensor::<1>::from_data([0.5, -1.0], &device));
    let norm = burn::nn::BatchNormConfig::new(1).init(&device);
    let optimizer = match rule {
        Rule::Nested(config) => config.wrap(burn::optim::SgdConfig::new().init()),
        rule => rule.init(),
    };
    // Naming it twice does no harm.
    let mut optimizer = optimizer.with_buffers(&norm).with_buffers(&norm);
    let batch = Tensor::<1>::from_data(BATCH, &device).reshape([4, 1]);
    [f64::NAN, 1.0].map(|factor| {
        let step = optimizer.step(0.1, &mut x, |x| {
            (x.val().cosh().sum() + norm.forward(batch.clone()).mean()) * factor
        });
        assert_eq!(step.is_ok(), factor.is_finite());
        norm.running_mean.value_sync().into_scalar::<f32>().into()
    })
}

/// The same. The second network also has a weight whose gradient is 1.
fn on_tch(is_exact: bool, rule: Rule) -> [f64; 2] {
    use nltgcr_tch::{Init, Momentum, Wrap};

    let [own, second] = [(); 2].map(|()| nn::VarStore::new(tch::Device::Cpu));
    let x = own.root().var_copy("x", &tch::Tensor::from_slice(&[0.5f32, -1.0]));
    let mut weight = second.root().ones("weight", &[1]);
    let norm = nn::batch_norm1d(second.root() / "norm", 1, Default::default());
    let optimizer = match rule {
        Rule::Nested(config) => config.wrap(&own, Momentum::new(0.0)),
        rule => rule.init(&own),
    };
    let mut optimizer = optimizer.with_exact_products(is_exact).with_buffers(&second);
    let (batch, handle) = (tch::Tensor::from_slice(&BATCH).view([4, 1]), weight.shallow_clone());
    let mut step = |factor: f64| {
        let step = optimizer.step(0.1, || {
            let extra = batch.apply_t(&norm, true).mean(Kind::Float) + handle.sum(Kind::Float);
            x.cosh().sum(Kind::Float) * factor + extra
        });
        assert_eq!(step.is_ok(), factor.is_finite());
        norm.running_mean.double_value(&[0])
    };
    let after_failure = step(f64::NAN);
    weight.zero_grad();
    let after_success = step(1.0);
    assert_eq!(weight.grad().double_value(&[0]), 1.0);
    // The nested method's first probe comes later.
    for _ in 0..3 {
        weight.zero_grad();
        step(1.0);
        assert!(weight.grad().double_value(&[0]) <= 1.0);
    }
    assert_eq!(weight.double_value(&[0]), 1.0);
    [after_failure, after_success]
}

#[test]
fn it_sees_one_evaluation_a_step() {
    for_each_pair(|adapter, rule| {
        let [after_failure, after_success] = match adapter {
            Adapter::Flex => on_burn(burn::tensor::Device::flex(), rule),
            #[allow(deprecated)]
            Adapter::Ndarray => on_burn(burn::tensor::Device::ndarray(), rule),
            _ => on_tch(adapter == Adapter::TchExact, rule),
        };
        assert!(after_failure == 0.0 && (after_success - 0.2).abs() < 1e-6, "{after_success}");
    });
}

#[test]
fn a_torchscript_modules_buffers_are_updated_once() {
    use nltgcr_tch::Init;

    let (_alone, folder) = (alone(), tempfile::tempdir().unwrap());
    let python = std::env::var("NLTGCR_PYTHON").expect("scripts/libtorch sets NLTGCR_PYTHON");
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/python/scripted.py");
    let file = folder.path().join("module.pt");
    assert!(Command::new(python).arg(script).arg(&file).status().unwrap().success());

    let module = CModule::load(&file).unwrap();
    let buffers = || {
        Vec::<tch::Tensor>::try_from(module.method_is::<IValue>("statistics", &[]).unwrap())
            .unwrap()
    };
    let mut optimizer =
        NlTgcrConfig::new().init(&module.named_parameters().unwrap()).with_buffers(&buffers());
    let batch = tch::Tensor::from_slice(&BATCH).view([4, 1]);
    let step = optimizer.step(0.1, || batch.apply(&module).exp().mean(Kind::Float)).unwrap();
    let [mean, _, count] = buffers().try_into().unwrap();
    assert_eq!((step.evaluations, count.int64_value(&[])), (2, 1));
    assert!((mean.double_value(&[0]) - 0.2).abs() < 1e-6);
}
