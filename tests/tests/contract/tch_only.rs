//! What only the tch adapter has to get right.

use std::process::Command;

use nltgcr_tch::prelude::*;
use nltgcr_tch::{
    AdamW, Clipped, Error, Hooked, InnerOptimizer, InputError, Momentum, Muon, NewtonConfig,
};
use nltgcr_tests::{alone, numbers};
use tch::nn::{self, OptimizerConfig, VarStore};
use tch::{Device, Kind, Tensor};

fn variable(key: usize, shape: &[i64]) -> Tensor {
    Tensor::from_slice(&numbers(key, shape.iter().product::<i64>() as usize))
        .view(shape)
        .detach()
        .set_requires_grad(true)
}

fn entries(tensor: &Tensor) -> Vec<f64> {
    Vec::try_from(tensor.flatten(0, -1)).unwrap()
}

/// The same loss as `python/reference.py`.
fn wavy(weight: &Tensor) -> Tensor {
    (weight * 3.0).sin().square().sum(Kind::Double) + weight.sum(Kind::Double).square()
}

#[test]
fn the_inner_optimizers_match_pytorch() {
    fn run(inner: impl InnerOptimizer + 'static, shape: &[i64]) -> Vec<f64> {
        // Other tests can go on while Python starts.
        let _alone = alone();
        let weights = vec![variable(0, shape)];
        let mut optimizer = NestedConfig::new().with_window(0).wrap(&weights, inner);
        (0..5).for_each(|_| _ = optimizer.step(0.01, || wavy(&weights[0])).unwrap());
        entries(&weights[0])
    }
    let python = std::env::var("NLTGCR_PYTHON").expect("scripts/libtorch sets NLTGCR_PYTHON");
    for shape in [[4, 6], [6, 4]] {
        let start = numbers(0, 24);
        let script = concat!(env!("CARGO_MANIFEST_DIR"), "/python/reference.py");
        let output = Command::new(&python)
            .args([
                script,
                &serde_json::to_string(&start.chunks(shape[1] as usize).collect::<Vec<_>>())
                    .unwrap(),
            ])
            .output()
            .unwrap();
        let expected: Vec<Vec<f64>> = serde_json::from_slice(&output.stdout)
            .unwrap_or_else(|_| panic!("{}", String::from_utf8_lossy(&output.stderr)));
        // PyTorch orthogonalises in bfloat16, which has 8 bits.
        let ours = [
            (run(AdamW::new(), &shape), 1e-12),
            (run(Momentum::new(0.9), &shape), 1e-12),
            (run(Muon::new(), &shape), 0.03),
        ];
        assert_eq!(expected.len(), ours.len());
        for ((ours, tolerance), expected) in ours.into_iter().zip(expected) {
            let distance = |other: &[f64]| {
                expected.iter().zip(other).map(|(a, b)| (a - b).powi(2)).sum::<f64>().sqrt()
            };
            assert!(
                distance(&ours) < tolerance * distance(&start),
                "{}",
                distance(&ours) / distance(&start)
            );
        }
    }
}

#[test]
fn the_inner_optimizer_keeps_its_groups_decay_and_clipping() {
    let _alone = alone();
    let build = || {
        let store = VarStore::new(Device::Cpu);
        let weights = [0, 1].map(|group| {
            store
                .root()
                .set_group(group)
                .var_copy(&group.to_string(), &variable(group, &[3]).detach())
        });
        let adam = nn::AdamW::default().wd(0.3).build(&store, 0.0).unwrap();
        (store, weights, adam)
    };
    let prepare = |adam: &mut nn::Optimizer, rate: f64| {
        adam.set_lr_group(1, 0.1 * rate);
        adam.clip_grad_norm(0.5);
    };
    let ((_, native, mut adam), (store, wrapped, inner)) = (build(), build());
    let mut optimizer = NestedConfig::new().wrap(&store, Hooked::new(inner, prepare));
    for step in 1..9 {
        optimizer.step(0.1 / f64::from(step), || wavy(&(&wrapped[0] * &wrapped[1]))).unwrap();
        adam.zero_grad();
        wavy(&(&native[0] * &native[1])).backward();
        adam.set_lr(0.1 / f64::from(step));
        prepare(&mut adam, 0.1 / f64::from(step));
        adam.step();
    }
    assert_eq!(wrapped.each_ref().map(entries), native.each_ref().map(entries));
}

#[test]
fn clipping_matches_tchs_own_and_survives_a_checkpoint() {
    let _alone = alone();
    let [(native, own), (store, wrapped)] = [(); 2].map(|()| {
        let store = VarStore::new(Device::Cpu);
        let weights =
            [0, 1].map(|key| store.root().var_copy(&key.to_string(), &variable(key, &[3])));
        (store, weights)
    });
    let mut sgd = nn::Sgd { momentum: 0.9, ..Default::default() }.build(&native, 0.05).unwrap();
    let new =
        || NestedConfig::new().with_window(0).wrap(&store, Clipped::new(Momentum::new(0.9), 0.5));
    let mut optimizer = new();
    for _ in 0..20 {
        sgd.backward_step_clip_norm(&wavy(&(&own[0] * &own[1])), 0.5);
        optimizer.step(0.05, || wavy(&(&wrapped[0] * &wrapped[1]))).unwrap();
        let mut state = Vec::new();
        optimizer.save_to(&mut state).unwrap();
        optimizer = new();
        optimizer.load_from(state.as_slice()).unwrap();
    }
    assert!(
        own.iter().zip(&wrapped).all(|(own, wrapped)| own.allclose(wrapped, 1e-5, 1e-6, false))
    );
}

#[test]
fn an_inner_optimizer_of_another_store_is_refused() {
    let (_alone, stores) = (alone(), [(); 2].map(|()| VarStore::new(Device::Cpu)));
    let weights = stores.each_ref().map(|store| store.root().ones("weight", &[3]));
    let mut optimizer =
        NestedConfig::new().wrap(&stores[0], nn::Adam::default().build(&stores[1], 0.1).unwrap());
    let error = optimizer.step(0.1, || wavy(&weights[0])).unwrap_err();
    assert!(error.to_string().contains("none of these variables"));
}

#[test]
fn an_inner_optimizer_over_more_or_fewer_variables_is_refused_by_name() {
    let (_alone, store) = (alone(), VarStore::new(Device::Cpu));
    let [a, b] = ["a", "b"].map(|name| (store.root() / "net").ones(name, &[1]));
    let c = Tensor::ones([1], tch::kind::FLOAT_CPU).set_requires_grad(true);
    let named = |tensors: &[&Tensor]| -> Vec<_> {
        ["a", "b", "c"]
            .iter()
            .zip(tensors)
            .map(|(name, tensor)| (name.to_string(), tensor.shallow_clone()))
            .collect()
    };
    let sgd = || nn::Sgd::default().build(&store, 0.1).unwrap();

    // A variable that the loss does not reach is no obstacle.
    NestedConfig::new().wrap(&named(&[&a]), sgd()).step(0.25, || a.square()).unwrap();
    for (variables, odd) in [(named(&[&a]), "net.b"), (named(&[&a, &b, &c]), "c")] {
        let optimizers = [
            NestedConfig::new().wrap(&variables, sgd()),
            NestedConfig::new().wrap(&variables, Hooked::new(sgd(), |_, _| ())),
            NestedConfig::new().wrap(&variables, Clipped::new(sgd(), 1.0)),
        ];
        for mut optimizer in optimizers {
            let error = optimizer.step(0.1, || a.square() + b.square() + c.square()).unwrap_err();
            assert!(
                matches!(&error, Error::Input(InputError::Parameter { name, .. }) if name == odd),
                "{error}"
            );
            assert_eq!([&a, &b, &c].map(entries), [[0.5], [1.0], [1.0]]);
        }
    }
}

#[test]
fn complex_parameters_and_losses_get_advice_that_works() {
    let (_alone, pairs) = (alone(), vec![variable(0, &[3, 2])]);
    let complex = vec![pairs[0].detach().view_as_complex().detach().set_requires_grad(true)];
    let step = NlTgcrConfig::new().init(&complex).step(0.1, || unreachable!("it is refused"));
    assert!(step.unwrap_err().to_string().contains("`view_as_complex`"));

    let (mut optimizer, sum) =
        (NlTgcrConfig::new().init(&pairs), || pairs[0].view_as_complex().sum(None::<Kind>));
    assert!(optimizer.step(0.01, sum).unwrap_err().to_string().contains("loss is complex"));
    assert!(optimizer.step(0.01, || sum().abs()).unwrap().loss > sum().abs().double_value(&[]));
}

#[test]
fn exact_products_solve_a_quadratic_that_f32_differences_cannot() {
    let _alone = alone();
    let error = |is_exact| {
        let weights = vec![Tensor::from_slice(&[900.0f32, 1100.0, 1000.5]).set_requires_grad(true)];
        let loss = || {
            ((&weights[0] - 1000.0).square() * Tensor::from_slice(&[0.3f32, 0.7, 1.1]))
                .sum(Kind::Float)
        };
        NewtonConfig::new()
            .with_forcing(1e-6)
            .init(&weights)
            .with_exact_products(is_exact)
            .step(1.0, loss)
            .unwrap();
        loss().double_value(&[])
    };
    assert!(error(true) < 1e-3 && error(true) <= error(false));
}

#[test]
fn gradients_that_share_memory_or_are_sparse_are_right() {
    let _alone = alone();
    let (weights, scale) =
        (vec![variable(0, &[2, 2]), variable(1, &[4, 1])], variable(2, &[4]).detach());
    let before = weights.iter().map(entries).collect::<Vec<_>>();
    NlTgcrConfig::normalized()
        .init(&weights)
        .step(3f64.sqrt(), || {
            ((weights[0].view([4]) + weights[1].view([4])) * &scale).sum(Kind::Double)
        })
        .unwrap();
    let expected = entries(&(&scale / scale.norm()));
    assert!(
        (0..4)
            .all(|index| (before[1][index] - entries(&weights[1])[index] - expected[index]).abs()
                < 1e-12)
    );

    let table = vec![variable(0, &[3, 2])];
    let lookup = || {
        Tensor::embedding(&table[0], &Tensor::from_slice(&[1i64]), -1, false, true)
            .sum(Kind::Double)
    };
    NestedConfig::new().wrap(&table, Momentum::new(0.0)).step(1.0, lookup).unwrap();
    let moves: Vec<f64> = numbers(0, 6)
        .iter()
        .zip(entries(&table[0]))
        .map(|(before, after)| before - after)
        .collect();
    assert_eq!(moves, [0.0, 0.0, 1.0, 1.0, 0.0, 0.0]);
}

#[test]
fn coarse_or_mixed_float_types_are_refused_by_name() {
    let _alone = alone();
    for kind in [Kind::Half, Kind::BFloat16, Kind::Double] {
        let store = VarStore::new(Device::Cpu);
        let (_, mut odd) =
            (store.root().zeros("first", &[2]), (store.root() / "second").zeros("weight", &[2]));
        odd.set_data(&Tensor::zeros([2], (kind, Device::Cpu)));
        let error = NlTgcrConfig::new()
            .init(&store)
            .step(0.1, || unreachable!("it is refused at once"))
            .unwrap_err();
        assert!(
            matches!(error, Error::Input(InputError::Parameter { name, .. }) if name == "second.weight")
        );
    }
}

#[test]
fn misuse_is_an_error_and_not_a_panic() {
    let (_alone, weights) = (alone(), vec![variable(0, &[3])]);
    let (mut optimizer, outside) = (NlTgcrConfig::new().init(&weights), wavy(&weights[0]));
    let mut message =
        |rate: f64, loss: &dyn Fn() -> Tensor| optimizer.step(rate, loss).unwrap_err().to_string();
    assert!(message(-1.0, &|| wavy(&weights[0])).contains("`rate` is -1"));
    assert!(message(0.1, &|| wavy(&weights[0]).detach()).contains("has no gradient"));
    assert!(message(0.1, &|| weights[0].sin()).contains("has 3 entries"));
    assert!(
        message(0.1, &|| wavy(&variable(1, &[2]))).contains("none of this optimizer's variables")
    );
    assert!(message(0.1, &|| outside.shallow_clone()).contains("leave `backward` to the step"));
    assert!(
        NestedConfig::new()
            .wrap(&weights, Momentum::new(1.5))
            .step(0.1, || wavy(&weights[0]))
            .unwrap_err()
            .to_string()
            .contains("`momentum` is 1.5")
    );
    assert_eq!(entries(&weights[0]), numbers(0, 3));
}

#[test]
fn a_hessian_product_without_memory_is_zero() {
    let (_alone, weights) = (alone(), vec![variable(0, &[3]), variable(1, &[3])]);
    let loss = || weights[0].abs().sum(Kind::Double) + wavy(&weights[1]);
    let step =
        NlTgcrConfig::new().init(&weights).with_exact_products(true).step(0.01, loss).unwrap();
    assert!(loss().double_value(&[]) < step.loss);
}

#[test]
fn a_layer_frozen_after_a_warm_up_stays_put() {
    let (_alone, store) = (alone(), VarStore::new(Device::Cpu));
    let [first, second] = ["first", "second"].map(|name| store.root().ones(name, &[3]));
    let (mut adam, loss) =
        (nn::Adam::default().build(&store, 0.1).unwrap(), || wavy(&(&first * &second)));
    adam.backward_step(&loss());
    let before = entries(&first.set_requires_grad(false));
    NestedConfig::new().wrap(&store, adam).step(0.1, loss).unwrap();
    assert_eq!(entries(&first), before);
}

#[test]
fn a_list_may_hold_views_and_sparse_tensors_but_not_one_name_twice() {
    let (_alone, weight) = (alone(), variable(0, &[3]));
    let list = vec![
        weight.shallow_clone(),
        weight.detach(),
        weight.detach().narrow(0, 1, 2),
        weight.shallow_clone(),
        Tensor::new(),
        Tensor::eye(2, tch::kind::FLOAT_CPU).to_mkldnn(),
        Tensor::arange(3, tch::kind::DOUBLE_CPU).expand([2, 3], false),
        Tensor::eye(2, tch::kind::DOUBLE_CPU).to_sparse_csr(None),
        Tensor::eye(2, tch::kind::DOUBLE_CPU).to_sparse_sparse_dim(2),
    ];
    NlTgcrConfig::new().init(&list).step(0.1, || wavy(&weight)).unwrap();
    assert!(entries(&weight).iter().zip(numbers(0, 3)).all(|(after, before)| *after != before));
    let twins = vec![("w".to_owned(), weight.shallow_clone()), ("w".to_owned(), variable(1, &[3]))];
    assert!(
        NlTgcrConfig::new()
            .init(&twins)
            .step(0.1, || wavy(&weight))
            .unwrap_err()
            .to_string()
            .contains("name of two tensors")
    );
}

#[test]
fn tensors_that_would_silently_not_train_are_refused_by_name() {
    let (_alone, weight) = (alone(), variable(0, &[3]));
    let leaf = |tensor: Tensor| tensor.detach().set_requires_grad(true);
    let cases = [
        (variable(1, &[3]) * 0.1, "`1` is computed from another tensor"),
        (leaf(variable(1, &[2, 2]).to_sparse_csr(None)), "`1` is sparse or expanded"),
        (leaf(variable(1, &[3]).expand([2, 3], false)), "`1` is sparse or expanded"),
        (leaf(weight.shallow_clone()), "`1` shares the memory of `0`"),
    ];
    for (odd, message) in cases {
        let mut optimizer = NlTgcrConfig::new().init(&vec![weight.shallow_clone(), odd]);
        let error = optimizer.step(0.1, || unreachable!("it is refused at once")).unwrap_err();
        assert!(error.to_string().contains(message) && weight.requires_grad(), "{error}");
    }
}

#[test]
fn a_gradient_with_a_lazy_sign_points_downhill() {
    let _alone = alone();
    let weights =
        Vec::from([1.0, 2.0].map(|value| Tensor::from_slice(&[value]).set_requires_grad(true)));
    let target = Tensor::complex(&Tensor::from(0.0), &Tensor::from(3.0));
    let loss = || {
        (Tensor::complex(&weights[0], &weights[1]).conj() - &target)
            .abs()
            .square()
            .sum(Kind::Double)
    };
    NlTgcrConfig::normalized().init(&weights).step(0.1, loss).unwrap();
    assert!(entries(&weights[0])[0] < 1.0 && entries(&weights[1])[0] < 2.0);
}
