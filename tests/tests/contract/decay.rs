//! The nested method ends where its inner optimizer's weight decay wants it to.

use burn::module::Param;
use burn::optim::decay::WeightDecayConfig;
use burn::optim::momentum::MomentumConfig;
use burn::optim::{AdamConfig, AdamWConfig, ModuleOptimizer, SgdConfig};
use nltgcr_burn::Wrap as _;
use nltgcr_core::{Curvature, NestedConfig, Step};
use nltgcr_tests::alone;
use tch::nn::{self, OptimizerConfig};

const RATE: f64 = 0.02;
const STEPS: usize = 600;

#[derive(Clone, Copy, Debug)]
enum Inner {
    Sgd,
    Momentum,
    /// The decay is added to the gradient.
    Adam,
    /// The decay is decoupled. The number is the second moment's own decay.
    AdamW(f64),
}

/// The loss is the sum of curvature * (x - target)^2 / 2, from x = 0.
#[derive(Clone, Copy)]
struct Bowl<'a> {
    curvatures: &'a [f32],
    targets: &'a [f32],
    decay: f32,
}

type Run = (Vec<f64>, Vec<Step>);

fn on_burn(config: NestedConfig, inner: Inner, bowl: Bowl) -> Run {
    use burn::tensor::{Device, Tensor};
    let coupled = Some(WeightDecayConfig::new(bowl.decay));
    let sgd = SgdConfig::new().with_weight_decay(coupled.clone());
    let inner: ModuleOptimizer = match inner {
        Inner::Sgd => sgd.init(),
        Inner::Momentum => {
            sgd.with_momentum(Some(MomentumConfig::new().with_dampening(0.0))).init()
        }
        Inner::Adam => AdamConfig::new().with_weight_decay(coupled).init(),
        Inner::AdamW(beta_2) => {
            AdamWConfig::new().with_beta_2(beta_2 as f32).with_weight_decay(bowl.decay).init()
        }
    };
    let [curvatures, targets] = [bowl.curvatures, bowl.targets]
        .map(|values| Tensor::<1>::from_data(values, &Device::flex().autodiff()));
    let (mut x, mut optimizer) = (Param::from_tensor(targets.zeros_like()), config.wrap(inner));
    let loss = |x: &Param<Tensor<1>>| {
        ((x.val() - targets.clone()).square() * curvatures.clone()).sum() / 2.0
    };
    let steps = (0..STEPS).map(|_| optimizer.step(RATE, &mut x, loss).unwrap()).collect();
    (x.val().into_data().iter().collect(), steps)
}

/// tch's own optimizers, whose settings cannot be read.
fn on_tch(config: NestedConfig, inner: Inner, bowl: Bowl) -> Run {
    let (store, wd) = (nn::VarStore::new(tch::Device::Cpu), f64::from(bowl.decay));
    let x = store.root().zeros("x", &[bowl.targets.len() as i64]);
    let inner = match inner {
        Inner::Sgd => nn::Sgd { wd, ..Default::default() }.build(&store, RATE),
        Inner::Momentum => nn::Sgd { wd, momentum: 0.9, ..Default::default() }.build(&store, RATE),
        Inner::Adam => nn::Adam::default().wd(wd).build(&store, RATE),
        Inner::AdamW(beta_2) => nn::AdamW::default().beta2(beta_2).wd(wd).build(&store, RATE),
    };
    let mut optimizer = nltgcr_tch::Wrap::wrap(config, &store, inner.unwrap());
    let [curvatures, targets] = [bowl.curvatures, bowl.targets].map(tch::Tensor::from_slice);
    let loss = || ((&x - &targets).square() * &curvatures).sum(tch::Kind::Float) / 2.0;
    let steps = (0..STEPS).map(|_| optimizer.step(RATE, loss).unwrap()).collect();
    (Vec::try_from(&x).unwrap(), steps)
}

/// The nested runs on both frameworks.
fn nested(inner: Inner, bowl: Bowl) -> [Run; 2] {
    [on_burn, on_tch].map(|run| run(NestedConfig::new(), inner, bowl))
}

const PARABOLA: Bowl = Bowl { curvatures: &[1.0], targets: &[1.0], decay: 1.0 };

#[test]
fn coupled_decay_ends_at_the_minimum_of_the_penalised_loss() {
    let _alone = alone();
    let valley = Bowl {
        curvatures: &[0.02, 0.1, 0.5, 2.0, 5.0],
        targets: &[3.0, -2.0, 1.0, -0.5, 2.0],
        decay: 1.0,
    };
    for bowl in [PARABOLA, valley] {
        let pulls = bowl.curvatures.iter().zip(bowl.targets);
        let expected =
            pulls.map(|(curvature, target)| curvature * target / (curvature + bowl.decay));
        for inner in [Inner::Sgd, Inner::Momentum, Inner::Adam] {
            for (x, steps) in nested(inner, bowl) {
                let mut gaps = x.iter().zip(expected.clone()).map(|(x, end)| x - f64::from(end));
                assert!(gaps.all(|gap| gap.abs() < 1e-3), "{inner:?} {x:?}");
                let has = |curvature| steps.iter().any(|step| step.curvature == curvature);
                assert!(has(Curvature::Kept) && has(Curvature::Opposed), "{inner:?}");
            }
        }
    }
}

#[test]
fn decay_is_seen_through_an_optimizer_that_clears_its_gradients() {
    struct Clearing;
    impl nltgcr_tch::InnerOptimizer for Clearing {
        fn step(&mut self, rate: f64, all: &[(&str, &tch::Tensor)]) -> Result<(), tch::TchError> {
            for &(_, x) in all {
                x.shallow_clone().f_copy_(&(x - (x.grad() + x) * rate))?;
                let _ = x.grad().f_zero_()?;
            }
            Ok(())
        }
    }
    let (_alone, store) = (alone(), nn::VarStore::new(tch::Device::Cpu));
    let x = store.root().zeros("x", &[1]);
    let mut optimizer = nltgcr_tch::Wrap::wrap(NestedConfig::new(), &store, Clearing);
    for _ in 0..STEPS {
        optimizer.step(RATE, || (&x - 1.0).square().sum(tch::Kind::Float) / 2.0).unwrap();
    }
    assert!((x.double_value(&[0]) - 0.5).abs() < 1e-3, "{x}");
}

#[test]
fn decoupled_decay_holds_a_weight_at_its_limit() {
    let _alone = alone();
    // A steady gradient moves AdamW by the rate, which a decay of 2 cancels at x = 1/2.
    for (x, _) in nested(Inner::AdamW(0.9), Bowl { decay: 2.0, ..PARABOLA }) {
        assert!((x[0] - 0.5).abs() < 1e-3, "{x:?}");
    }
}

#[test]
fn a_slowly_drifting_adamw_keeps_the_last_word() {
    let _alone = alone();
    // It creeps towards 1 as it forgets its first gradients, of which the nested run has fewer.
    for run in [on_burn, on_tch] {
        let [(alone, _), (nested, steps)] = [0, 3].map(|window| {
            run(NestedConfig::new().with_window(window), Inner::AdamW(0.999), PARABOLA)
        });
        assert!(steps[50..].iter().all(|step| step.curvature != Curvature::Kept));
        assert!((nested[0] - alone[0]).abs() < 0.06, "{nested:?} {alone:?}");
    }
}

#[test]
fn without_decay_gradient_descent_is_never_opposed() {
    let _alone = alone();
    let bowl = Bowl { curvatures: &[0.02, 1.0], targets: &[3.0, 1.0], decay: 0.0 };
    for (x, steps) in nested(Inner::Sgd, bowl) {
        assert!(steps.iter().all(|step| step.curvature != Curvature::Opposed));
        assert!((x[0] - 3.0).abs() < 1e-3, "{x:?}");
    }
}

#[test]
fn a_checkpoint_remembers_the_opposition() {
    let _alone = alone();
    let [unbroken, resumed] = [false, true].map(|resumes| {
        let x = vec![tch::Tensor::from_slice(&[0.0]).set_requires_grad(true)];
        let adamw = || nltgcr_tch::AdamW::new().with_weight_decay(2.0);
        let new = || nltgcr_tch::Wrap::wrap(NestedConfig::new(), &x, adamw());
        let (mut optimizer, mut steps) = (new(), Vec::new());
        for _ in 0..100 {
            steps.push(optimizer.step(RATE, || (&x[0] - 1.0).square()).unwrap());
            if resumes {
                let mut state = Vec::new();
                optimizer.save_to(&mut state).unwrap();
                optimizer = new();
                optimizer.load_from(state.as_slice()).unwrap();
            }
        }
        steps
    });
    assert!(unbroken == resumed && unbroken[90].curvature == Curvature::Opposed);
}
