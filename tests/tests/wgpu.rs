//! Training on wgpu, through a software Vulkan driver such as llvmpipe.

use nltgcr_core::{
    BealePowellConfig, KronLbfgsConfig, MetricConfig, NestedConfig, NlTgcrConfig, Rule,
};
use nltgcr_tests::{Adapter, Recipe, gap, subject};

#[test]
#[cfg_attr(not(feature = "wgpu"), ignore = "needs the wgpu feature and a software Vulkan driver")]
fn it_trains_as_on_flex_with_few_host_reads() {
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
