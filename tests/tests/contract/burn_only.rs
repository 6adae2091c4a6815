//! What only the burn adapter has to get right.

use burn::grad_clipping::GradientClippingConfig;
use burn::lr_scheduler::cosine::CosineAnnealingLrSchedulerConfig;
use burn::lr_scheduler::module_lr_scheduler::ModuleLrSchedulerConfig;
use burn::module::{Module, Param, ParamGroup};
use burn::nn::{BatchNorm, BatchNormConfig, Linear, LinearConfig};
use burn::optim::{AdamWConfig, GradientsParams, SgdConfig};
use burn::tensor::{DType, Device, Tensor};
use nltgcr_burn::prelude::*;
use nltgcr_burn::{Error, InputError};
use nltgcr_tests::alone;

#[derive(Module, Debug)]
struct Pair {
    first: Linear,
    second: Linear,
}

fn device() -> Device {
    Device::flex().autodiff()
}

fn pair() -> Pair {
    Pair {
        first: LinearConfig::new(2, 3).init(&device()),
        second: LinearConfig::new(3, 1).init(&device()),
    }
}

fn loss(pair: &Pair) -> Tensor<1> {
    (pair
        .second
        .forward(pair.first.forward(Tensor::<2>::from_data([[1.0, 20.0]], &device())) * 0.1)
        - 5.0)
        .square()
        .mean()
}

fn weights(layer: &Linear) -> Vec<f64> {
    layer.weight.val().into_data().iter().collect()
}

#[test]
fn a_linear_layer_is_normalised_along_its_outputs() {
    let (_alone, mut pair) = (alone(), pair());
    let before = weights(&pair.first);
    NlTgcrConfig::normalized().init().step(1.0, &mut pair, loss).unwrap();
    // One input is twenty times the other, and normalising gives both the same move.
    let moves: Vec<f64> =
        weights(&pair.first).iter().zip(before).map(|(after, before)| after - before).collect();
    assert!(
        (0..3)
            .all(|output| moves[output] != 0.0 && (moves[output] - moves[3 + output]).abs() < 1e-6),
        "{moves:?}"
    );
}

#[test]
fn the_inner_optimizer_keeps_its_groups_decay_clipping_and_schedule() {
    let (_alone, mut native) = (alone(), pair());
    let (group, cosine) = (ParamGroup::from_predicate("second"), |rate| {
        CosineAnnealingLrSchedulerConfig::new(rate, 9)
    });
    let mut rates = ModuleLrSchedulerConfig::new(cosine(0.1).into())
        .with_group(group.clone(), cosine(0.001))
        .init()
        .unwrap();
    let adamw = AdamWConfig::new()
        .with_weight_decay(0.3)
        .with_grad_clipping(Some(GradientClippingConfig::Norm(0.5)));
    let mut inner = adamw.init().with_group(group, SgdConfig::new().build(), None);
    let _ = loss(&native);
    let (mut wrapped, mut optimizer) = (native.clone(), NestedConfig::new().wrap(inner.clone()));
    for _ in 0..9 {
        let rate = rates.step();
        let refusal =
            NlTgcrConfig::new().init().step(rate.clone(), &mut wrapped, loss).unwrap_err();
        assert!(refusal.to_string().contains("`second.weight` has a rate of its own"));
        optimizer.step(rate.clone(), &mut wrapped, loss).unwrap();
        let gradients = GradientsParams::from_grads(loss(&native).backward(), &native);
        native = inner.step(rate, native, gradients);
    }
    assert_eq!(
        [weights(&wrapped.first), weights(&wrapped.second)],
        [weights(&native.first), weights(&native.second)]
    );
}

/// With no tied or unused parameter, the step hands back the inner optimizer's own model.
#[test]
fn without_a_window_the_nested_method_is_a_plain_loop_with_its_statistics() {
    #[derive(Module, Debug)]
    struct Normed {
        layer: Linear,
        norm: BatchNorm,
    }
    let _alone = alone();
    let layer = LinearConfig::new(2, 2).init(&device());
    let first = weights(&layer);
    let build = || Normed { layer: layer.clone(), norm: BatchNormConfig::new(2).init(&device()) };
    let input =
        Tensor::<3>::from_data([[[1.0, 2.0], [0.5, -3.0]], [[4.0, 0.0], [1.0, 1.0]]], &device());
    let output = |model: &Normed| model.norm.forward(model.layer.forward(input.clone()));
    let loss = |model: &Normed| (output(model) - input.clone()).square().mean();

    let (mut plain, mut adam) = (build(), AdamWConfig::new().init());
    let (mut nested, window) = (build(), NestedConfig::new().with_window(0));
    let mut optimizer = window.wrap(AdamWConfig::new().init());
    for _ in 0..5 {
        let gradients = GradientsParams::from_grads(loss(&plain).backward(), &plain);
        plain = adam.step(0.1, plain, gradients);
        optimizer.step(0.1, &mut nested, loss).unwrap();
    }
    let means = |model: &Normed| -> Vec<f64> {
        model.valid().norm.running_mean.value().into_data().iter().collect()
    };
    assert!(weights(&plain.layer) != first && means(&plain) != [0.0; 2]);
    assert_eq!((weights(&nested.layer), means(&nested)), (weights(&plain.layer), means(&plain)));
}

#[test]
fn coarse_or_mixed_float_types_are_refused_by_name() {
    let _alone = alone();
    for dtype in [DType::F16, DType::BF16, DType::F64] {
        let mut pair = pair();
        pair.second.weight = Param::from_tensor(Tensor::zeros([3, 1], (&device(), dtype)));
        let error = NlTgcrConfig::new()
            .init()
            .step(0.1, &mut pair, |_| unreachable!("it is refused at once"))
            .unwrap_err();
        assert!(
            matches!(error, Error::Input(InputError::Parameter { name, .. }) if name == "second.weight")
        );
    }
}

#[test]
fn misuse_is_an_error_and_not_a_panic() {
    let (_alone, mut pair) = (alone(), pair());
    let (mut optimizer, outside) = (NlTgcrConfig::new().init(), pair.clone());
    let mut message = |rate: f64, model: &mut Pair, loss: &dyn Fn(&Pair) -> Tensor<1>| {
        optimizer.step(rate, model, loss).unwrap_err().to_string()
    };
    assert!(message(f64::NAN, &mut pair, &loss).contains("`rate` is NaN"));
    assert!(message(0.1, &mut pair.valid(), &loss).contains("no parameter requires a gradient"));
    assert!(
        message(0.1, &mut pair, &|pair| loss(pair).detach())
            .contains("the model that the closure is given")
    );
    assert!(
        message(0.1, &mut pair, &|_| loss(&outside))
            .contains("the model that the closure is given")
    );
    assert!(message(0.1, &mut pair, &|pair| loss(pair).repeat_dim(0, 2)).contains("has 2 entries"));
    assert!(
        NestedConfig::new()
            .init()
            .step(0.1, &mut pair, loss)
            .unwrap_err()
            .to_string()
            .contains("inner optimizer")
    );
}

#[test]
fn freezing_part_way_and_keeping_a_clone_are_safe() {
    let (_alone, mut pair) = (alone(), pair());
    let mut optimizer = NlTgcrConfig::new().init();
    optimizer.step(0.01, &mut pair, loss).unwrap();
    let (kept, before) = (pair.clone(), [weights(&pair.first), weights(&pair.second)]);
    optimizer.step(0.01, &mut pair, loss).unwrap();
    pair.first = pair.first.no_grad();
    let frozen = [weights(&pair.first), weights(&pair.second)];
    (0..3).for_each(|_| _ = optimizer.step(0.01, &mut pair, loss).unwrap());
    assert!(weights(&pair.first) == frozen[0] && weights(&pair.second) != frozen[1]);
    assert_eq!([weights(&kept.first), weights(&kept.second)], before);
}

#[test]
fn a_part_in_evaluation_mode_stays_so() {
    let (_alone, pair) = (alone(), pair());
    let teacher = (pair.first.valid(), burn::nn::DropoutConfig::new(0.5).init().valid());
    let (mut model, mut optimizer) = ((teacher, pair.second), NlTgcrConfig::new().init());
    for _ in 0..3 {
        let step = optimizer.step(0.1, &mut model, |((first, dropout), second)| {
            assert!(!dropout.training.is_enabled());
            second.forward(first.forward(Tensor::<2>::ones([1, 2], &device()))).square().mean()
        });
        step.unwrap();
    }
    assert_eq!(weights(&model.0.0), weights(&pair.first));
}

#[test]
fn gradient_checkpointing_gives_the_same_steps() {
    let _alone = alone();
    let [plain, checkpointed] = [device(), device().gradient_checkpointing()].map(|device| {
        device.seed(0);
        let mut model = (
            LinearConfig::new(2, 3).init(&device),
            burn::nn::BatchNormConfig::new(3).init(&device),
        );
        let (batch, mut optimizer) = (
            Tensor::<2>::from_data([[1.0, 2.0], [0.5, -1.0], [0.0, 3.0]], &device),
            NlTgcrConfig::new().init(),
        );
        for _ in 0..3 {
            optimizer
                .step(0.1, &mut model, |(linear, norm)| {
                    norm.forward(linear.forward(batch.clone())).exp().mean()
                })
                .unwrap();
        }
        weights(&model.0)
    });
    assert_eq!(plain, checkpointed);
}

#[test]
fn a_transposed_twin_is_refused_and_failures_do_not_repeat_the_users_draws() {
    let (_alone, mut pair) = (alone(), pair());
    let mut optimizer = NlTgcrConfig::new().init();
    let draws = [(); 2].map(|()| {
        optimizer.step(0.1, &mut pair, |pair| loss(pair) * f64::NAN).unwrap_err();
        Tensor::<1>::random([1], burn::tensor::Distribution::Default, &device())
            .into_scalar::<f32>()
    });
    assert_ne!(draws[0], draws[1]);
    pair.second.weight =
        pair.first.weight.clone().map(|weight| weight.transpose().detach().require_grad());
    assert!(
        optimizer
            .step(0.1, &mut pair, loss)
            .unwrap_err()
            .to_string()
            .contains("`second.weight` is tied")
    );
}

#[test]
fn clones_with_different_values_are_refused() {
    let _alone = alone();
    let first = LinearConfig::new(3, 3).init(&device());
    let mut second = first.clone();
    second.weight = second.weight.map(|weight| weight.transpose().detach().require_grad());
    let (before, mut pair) = (weights(&second), Pair { first, second });
    let step = NlTgcrConfig::new().init().step(0.1, &mut pair, |_| unreachable!("it is refused"));
    assert!(step.unwrap_err().to_string().contains("`second.weight` is a clone of `first.weight`"));
    assert_eq!(weights(&pair.second), before);
}
