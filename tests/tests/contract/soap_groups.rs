//! SOAP's groups of parameters, and what a checkpoint on tch knows of its run.

use burn::module::{Module, ParamGroup};
use burn::nn::{Initializer, LinearConfig};
use burn::optim::GradientsParams;
use nltgcr_tch::prelude::*;
use nltgcr_tch::{CheckpointError, Group, InputError, Soap};
use nltgcr_tests::{alone, numbers};
use tch::nn::VarStore;
use tch::{Device, Kind, Tensor};

const RATE: f64 = 0.01;
const NAMES: [&str; 4] = ["body.weight", "body.bias", "head.weight", "head.bias"];

/// These layers, of which the second is in group 1. Every weight is 1.
fn store(layers: &[&str]) -> VarStore {
    let store = VarStore::new(Device::Cpu);
    for (number, layer) in layers.iter().enumerate() {
        let path = store.root().set_group(number) / *layer;
        let _ = (path.ones("weight", &[4, 6]), path.ones("bias", &[4]));
    }
    store
}

fn model() -> VarStore {
    store(&["body", "head"])
}

/// Linear in the weights, so that no variable's gradient depends on another's steps.
fn loss(store: &VarStore, step: usize) -> Tensor {
    let terms = store.trainable_variables().into_iter().map(|variable| {
        let slopes = Tensor::from_slice(&numbers(step * step, variable.numel()));
        (variable.flatten(0, -1) * slopes).sum(Kind::Double)
    });
    terms.sum()
}

fn train(store: &VarStore, optimizer: &mut SoapOptimizer) -> [Vec<f64>; 4] {
    (0..12).for_each(|step| optimizer.backward_step(&loss(store, step)).unwrap());
    values(store)
}

fn values(store: &VarStore) -> [Vec<f64>; 4] {
    NAMES.map(|name| store.variables()[name].flatten(0, -1).try_into().unwrap())
}

/// Where the variables end when all of them have these settings.
fn without_groups(config: SoapConfig, rate: f64) -> [Vec<f64>; 4] {
    let store = model();
    train(&store, &mut config.build(&store, rate).unwrap())
}

fn head() -> Group {
    Group::starting_with("head.").with_rate_factor(4.0).with_block(2)
}

/// The clip is over all of the model, so each variable ends where it would if all shared its settings.
#[test]
fn overlapping_groups_give_each_variable_its_own_settings_under_one_clip() {
    let _alone = alone();
    let (config, vectors) = (SoapConfig::new(), Group::of_rank(1).with_weight_decay(0.0));
    let (decayed, blocks) = (config.with_weight_decay(0.5), config.with_block(2));
    let settings =
        [(decayed, 1.0), (config, 1.0), (blocks.with_weight_decay(0.5), 4.0), (blocks, 4.0)];
    let expected: [_; 4] = std::array::from_fn(|index| {
        without_groups(settings[index].0, settings[index].1 * RATE)[index].clone()
    });
    assert!(expected.iter().zip(without_groups(decayed, RATE)).skip(1).all(|(a, b)| *a != b));

    let store = model();
    let optimizer = decayed.build(&store, RATE).unwrap().with_group(head()).unwrap();
    assert_eq!(train(&store, &mut optimizer.with_group(vectors).unwrap()), expected);

    let (store, in_one_call) = (model(), decayed.with_vector_decay(false));
    let soap = Soap::new(in_one_call).unwrap().with_group(head()).unwrap();
    let mut wrapped = NestedConfig::new().with_window(0).wrap(&store, soap);
    (0..12).for_each(|step| _ = wrapped.step(RATE, || loss(&store, step)).unwrap());
    assert_eq!(values(&store), expected);
}

#[test]
fn it_follows_the_numbered_groups_of_tch() {
    let (config, store) = (SoapConfig::new(), model());
    let mut optimizer = config.build(&store, 1.0).unwrap();
    optimizer.set_lr_group(0, 0.5).unwrap();
    optimizer.set_weight_decay_group(0, 0.9).unwrap();
    optimizer.set_lr(RATE);
    optimizer.set_weight_decay(0.2).unwrap();
    optimizer.set_lr_group(1, 0.05).unwrap();
    optimizer.set_weight_decay_group(1, 0.0).unwrap();
    let found = train(&store, &mut optimizer);
    assert_eq!(found[..2], without_groups(config.with_weight_decay(0.2), RATE)[..2]);
    assert_eq!(found[2..], without_groups(config, 0.05)[2..]);
}

#[test]
fn a_group_that_matches_nothing_or_is_out_of_range_is_refused() {
    let _alone = alone();
    let store = model();
    let new = || SoapConfig::new().build(&store, RATE).unwrap();
    let empty = [Group::starting_with("bias"), Group::containing("fc"), Group::of_rank(3)];
    for group in empty.into_iter().chain([Group::numbered(2)]) {
        assert!(matches!(new().with_group(group.clone()), Err(InputError::EmptyGroup { .. })));
        let soap = Soap::new(SoapConfig::new()).unwrap().with_group(group).unwrap();
        let error = NestedConfig::new().wrap(&store, soap).step(RATE, || loss(&store, 0));
        assert!(error.unwrap_err().to_string().contains("matches no parameter"));
    }
    assert!(new().set_lr_group(2, RATE).is_err() && new().set_weight_decay_group(2, 0.1).is_err());
    assert!(new().set_lr_group(1, f64::NAN).is_err() && new().set_weight_decay(-1.0).is_err());
    for bad in [head().with_block(0), head().with_rate_factor(-1.0), head().with_weight_decay(-1.0)]
    {
        assert!(matches!(new().with_group(bad), Err(InputError::Setting { .. })));
    }

    let mut stepped = new();
    let before = train(&store, &mut stepped);
    let error = stepped.with_group(head()).unwrap().backward_step(&loss(&store, 0)).unwrap_err();
    assert!(error.to_string().contains("head.weight") && values(&store) == before, "{error}");
}

#[test]
fn a_checkpoint_restores_the_rate_and_the_groups() {
    let (store, mut resumed_store, mut file) = (model(), model(), Vec::new());
    let mut optimizer = SoapConfig::new().build(&store, RATE).unwrap().with_group(head()).unwrap();
    optimizer.set_lr(0.003);
    optimizer.set_weight_decay_group(0, 0.3).unwrap();
    train(&store, &mut optimizer);
    optimizer.save_to(&mut file).unwrap();

    resumed_store.copy(&store).unwrap();
    let mut resumed = SoapConfig::new().build(&resumed_store, RATE).unwrap();
    resumed.load_from(file.as_slice()).unwrap();
    assert_eq!(train(&resumed_store, &mut resumed), train(&store, &mut optimizer));
}

#[test]
fn a_checkpoint_of_another_depth_or_float_type_is_a_mismatch() {
    let (saved, mut file, mut double) = (model(), Vec::new(), model());
    let mut optimizer = SoapConfig::new().build(&saved, RATE).unwrap();
    train(&saved, &mut optimizer);
    optimizer.save_to(&mut file).unwrap();
    double.double();
    for other in [store(&["body"]), store(&["body", "head", "more"]), double] {
        let error = SoapConfig::new().build(&other, RATE).unwrap().load_from(file.as_slice());
        assert!(matches!(error, Err(CheckpointError::Mismatch { .. })), "{error:?}");
    }
}

#[test]
fn a_step_outdates_a_graph_of_the_old_weights() {
    let store = model();
    let old = store.variables()["body.weight"].square().sum(Kind::Float);
    train(&store, &mut SoapConfig::new().build(&store, RATE).unwrap());
    assert!(old.f_backward().unwrap_err().to_string().contains("inplace"));
}

#[test]
fn on_burn_vectors_and_groups_are_spared_the_decay() {
    let device = burn::tensor::Device::flex().autodiff();
    let layer = || LinearConfig::new(2, 3).with_initializer(Initializer::Ones).init(&device);
    let (mut model, plain) = (vec![layer(), layer()], SoapConfig::new());
    let soap = || nltgcr_burn::Soap::new(plain.with_weight_decay(0.5).with_vector_decay(false));
    let groups = |path| [(ParamGroup::from_predicate(path), plain)];
    let error = soap().unwrap().with_groups(&model, groups("head")).err();
    assert!(matches!(error, Some(InputError::EmptyGroup { .. })));

    let mut optimizer = soap().unwrap().with_groups(&model, groups("1.")).unwrap();
    for _ in 0..2 {
        let input = burn::tensor::Tensor::<2>::ones([1, 2], &device);
        let nothing = (model[0].forward(input.clone()) + model[1].forward(input)).sum() * 0.0;
        let gradients = GradientsParams::from_grads(nothing.backward(), &model);
        model = optimizer.step(1.0, model, gradients);
    }
    let means = model.valid().into_iter().map(|layer| {
        [layer.weight.val().mean(), layer.bias.unwrap().val().mean()]
            .map(|it| it.into_scalar::<f32>())
    });
    assert_eq!(means.collect::<Vec<_>>(), [[0.5, 1.0], [1.0, 1.0]]);
}

/// Loading a model in a new process gives it other ids, as making it again does.
#[test]
fn on_burn_a_group_keeps_its_members_and_its_clipping_under_new_ids() {
    let device = burn::tensor::Device::flex().autodiff();
    let layer = || {
        LinearConfig::new(2, 3).with_initializer(Initializer::Ones).with_bias(false).init(&device)
    };
    let (first, plain) = (vec![layer(), layer()], SoapConfig::new().with_clip(None));
    let head = [(ParamGroup::ids_from_module(first[1].clone()), plain.with_weight_decay(0.5))];
    // A gradient that is clipped so far is lost under epsilon, and leaves only the decay.
    let clipping = burn::grad_clipping::GradientClippingConfig::Value(1e-14);
    let soap = nltgcr_burn::Soap::new(plain).unwrap().with_grad_clipping(clipping);
    let (mut optimizer, mut model) =
        (soap.with_groups(&first, head).unwrap(), vec![layer(), layer()]);
    for _ in 0..2 {
        let sum = model[0].weight.val().sum() + model[1].weight.val().sum();
        model =
            optimizer.step(1.0, model.clone(), GradientsParams::from_grads(sum.backward(), &model));
    }
    let means: Vec<f32> =
        model.iter().map(|layer| layer.weight.val().mean().into_scalar()).collect();
    assert!((means[0] - 1.0).abs() < 1e-4 && (means[1] - 0.5).abs() < 1e-4, "{means:?}");
}
