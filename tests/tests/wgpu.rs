//! Training on wgpu, through a software Vulkan driver such as llvmpipe.

use burn::module::Param;
use burn::optim::SgdConfig;
use burn::tensor::{Device, Tensor};
use nltgcr_burn::{Init, Wrap};
use nltgcr_core::{
    BealePowellConfig, KronLbfgsConfig, MetricConfig, NestedConfig, NlTgcrConfig, Rule,
};
use nltgcr_tests::{Adapter, Recipe, alone, gap, soaps, subject};

#[test]
#[cfg_attr(
    not(feature = "wgpu"),
    ignore = "needs `scripts/test --wgpu` and a software Vulkan driver"
)]
fn it_trains_as_on_flex_with_few_host_reads() {
    let _alone = alone();
    let rules: [Rule; 5] = [
        NlTgcrConfig::new().into(),
        NlTgcrConfig::new().with_window(6).into(),
        NestedConfig::new().with_period(2).into(),
        BealePowellConfig::new().into(),
        KronLbfgsConfig::new().with_metric(MetricConfig::new().with_block(2).with_period(2)).into(),
    ];
    for rule in rules {
        let [mut flex, mut wgpu] = [Adapter::Flex, Adapter::Wgpu]
            .map(|adapter| subject(adapter, rule, &Recipe::default()));
        let mut steps: Vec<_> = (0..3).map(|_| wgpu.train(1)).collect();
        flex.train(3);
        assert!(gap(&flex.values(), &wgpu.values()) < 1e-3, "{rule:?}");

        let (folder, mut resumed) =
            (tempfile::tempdir().unwrap(), subject(Adapter::Wgpu, rule, &Recipe::default()));
        wgpu.save(folder.path()).unwrap();
        resumed.load_model(folder.path());
        resumed.load_optimizer(folder.path()).unwrap();
        steps.extend((0..17).map(|_| wgpu.train(1)));
        resumed.train(17);
        assert_eq!(resumed.values(), wgpu.values(), "{rule:?}");
        assert!(steps[19].loss < 0.9 * steps[0].loss, "{rule:?}");
        assert!(
            matches!(rule, Rule::FullBatch(_)) || steps.iter().all(|step| step.reductions <= 3),
            "{rule:?}"
        );
    }
}

#[test]
#[cfg_attr(
    not(feature = "wgpu"),
    ignore = "needs `scripts/test --wgpu` and a software Vulkan driver"
)]
fn soap_trains_as_on_flex() {
    let _alone = alone();
    let (rule, recipe) = soaps(&Recipe::default()).remove(1);
    let [flex, wgpu] = [Adapter::Flex, Adapter::Wgpu].map(|adapter| {
        let mut subject = subject(adapter, rule, &recipe);
        [1, 30].map(|steps| subject.train(steps).loss)
    });
    assert!(wgpu[1] < 0.9 * wgpu[0] && (wgpu[1] / flex[1] - 1.0).abs() < 0.01, "{wgpu:?} {flex:?}");
}

#[cfg(feature = "wgpu")]
fn device() -> Device {
    Device::wgpu(burn::tensor::DeviceKind::Cpu).autodiff()
}

#[cfg(not(feature = "wgpu"))]
fn device() -> Device {
    panic!("build with --features wgpu")
}

/// llvmpipe binds at most 128 MiB, which is also wgpu's default limit.
#[test]
#[cfg_attr(
    not(feature = "wgpu"),
    ignore = "needs `scripts/test --wgpu` and a software Vulkan driver"
)]
fn a_model_larger_than_one_binding_trains() {
    const LENGTH: usize = 7 << 20;
    let _alone = alone();
    let layer = |_| Param::from_tensor(Tensor::<1>::ones([LENGTH], &device()));
    let mut model: Vec<_> = (0..5).map(layer).collect();
    let mut optimizer = NestedConfig::new().with_window(0).wrap(SgdConfig::new().init());
    let step = optimizer.step(0.25, &mut model, |model| {
        model.iter().map(|layer| layer.val().sum()).reduce(Tensor::add).unwrap()
    });
    assert_eq!(step.unwrap().reductions, 2);
    for layer in model {
        assert_eq!(layer.val().narrow(0, LENGTH - 1, 1).into_scalar::<f32>(), 0.75);
    }
}

/// burn has the mark only on its GPU backends.
#[test]
#[cfg_attr(
    not(feature = "wgpu"),
    ignore = "needs `scripts/test --wgpu` and a software Vulkan driver"
)]
fn a_distributed_parameter_keeps_its_mark() {
    let _alone = alone();
    for mut optimizer in
        [NlTgcrConfig::new().init(), NestedConfig::new().wrap(SgdConfig::new().init())]
    {
        let [marked, plain] =
            [(); 2].map(|()| Param::from_tensor(Tensor::<1>::ones([3], &device())));
        let id = marked.id;
        let mut model = [marked.map(|tensor| tensor.set_distributed(id)), plain];
        let marks = |model: &[Param<Tensor<1>>; 2]| {
            model.each_ref().map(|param| param.val().is_distributed())
        };
        let step = optimizer.step(0.1, &mut model, |model| {
            assert_eq!(marks(model), [true, false]);
            (model[0].val() * model[1].val()).sum()
        });
        step.unwrap();
        assert_eq!(marks(&model), [true, false]);
        assert!(model[0].val().sum().into_scalar::<f32>() < 3.0);
    }
}
