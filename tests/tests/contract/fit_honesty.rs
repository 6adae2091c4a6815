//! What `fit` says of losses that change, of saddles, and of networks that are stuck.

use std::cell::RefCell;
use std::ops::ControlFlow;

use nltgcr_tch::*;
use nltgcr_tests::{alone, seed_tch};
use tch::nn::{self, Module};
use tch::{Device, Kind, Reduction, Tensor};

const FLOAT: (Kind, Device) = tch::kind::FLOAT_CPU;

pub fn network(
    store: &nn::VarStore,
    widths: &[i64],
    activation: fn(&Tensor) -> Tensor,
) -> nn::Sequential {
    widths.windows(2).enumerate().fold(nn::seq(), |net, (index, pair)| {
        let net = if index == 0 { net } else { net.add_fn(activation) };
        net.add(nn::linear(store.root() / index, pair[0], pair[1], Default::default()))
    })
}

fn line() -> Tensor {
    Tensor::linspace(-1.0, 1.0, 64, FLOAT).view([-1, 1])
}

fn value(loss: Tensor) -> f64 {
    loss.double_value(&[])
}

/// Of u'' = -pi² sin(pi x), with u = 0 at both ends.
fn poisson_loss(net: &impl Module, points: &Tensor) -> Tensor {
    let x = points.detach().set_requires_grad(true);
    let slope =
        |of: &Tensor| Tensor::run_backward(&[of.sum(None::<Kind>)], &[&x], true, true).remove(0);
    let u = (1.0f64 - x.square()) * net.forward(&x);
    let pi = std::f64::consts::PI;
    (slope(&slope(&u)) + pi * pi * (pi * &x).sin()).square().mean(None::<Kind>)
}

fn draw() -> Tensor {
    Tensor::rand([32, 1], FLOAT) * 2.0 - 1.0
}

#[test]
fn points_that_an_observer_redraws_without_notice_are_followed() {
    let _alone = alone();
    for budget in [600, 640, 680] {
        seed_tch(budget as i64);
        let store = nn::VarStore::new(Device::Cpu);
        let (net, points) = (network(&store, &[1, 12, 1], Tensor::tanh), RefCell::new(draw()));
        let loss = || poisson_loss(&net, &points.borrow());
        let report = fit_observed(FitConfig::new().with_budget(budget), &store, loss, |report| {
            if report.steps % 50 == 0 && report.outcome.is_none() {
                *points.borrow_mut() = draw();
            }
            ControlFlow::Continue(())
        });
        let report = report.unwrap();
        assert_eq!((report.outcome, report.evaluations), (Some(Outcome::BudgetSpent), budget));
        assert!(report.is_noisy && report.loss == value(loss()) && report.loss < 1e-2, "{report}");
    }
}

#[test]
fn stepping_by_hand_follows_a_change_and_says_so_unless_it_was_announced() {
    let _alone = alone();
    for is_announced in [false, true] {
        let x = vec![Tensor::zeros([3], FLOAT).set_requires_grad(true)];
        let rule = FullBatchConfig::new().with_method(KronLbfgsConfig::new()).with_fixed_loss(true);
        let (mut optimizer, mut noticed) = (rule.init(&x), 0);
        for target in [1.0, -2.0] {
            for _ in 0..40 {
                let step =
                    optimizer.step(1.0, || (&x[0] - target).cosh().sum(None::<Kind>)).unwrap();
                noticed += usize::from(step.loss_changed);
            }
            assert!((x[0].double_value(&[0]) - target).abs() < 1e-3);
            if is_announced {
                optimizer.loss_changed();
            }
        }
        assert_eq!(noticed, usize::from(!is_announced));
    }
}

#[test]
fn a_closure_that_changes_a_variable_or_calls_backward_is_refused() {
    let _alone = alone();
    let store = nn::VarStore::new(Device::Cpu);
    let weight = store.root().zeros("share", &[2]);
    let loss = || (&weight - 3.0).square().sum(None::<Kind>);
    let clamping = fit(FitConfig::new(), &store, || {
        let _ = tch::no_grad(|| weight.shallow_clone().clamp_(0.0, 1.0));
        loss()
    });
    assert!(clamping.unwrap_err().to_string().contains("`share` is changed in place"));
    assert!((0.0..=1.0).contains(&weight.double_value(&[0])));

    let in_chunks = fit(FitConfig::new(), &store, || {
        weight.exp().sum(None::<Kind>).backward();
        loss()
    });
    assert!(in_chunks.unwrap_err().to_string().contains("chunks"));
}

#[test]
fn the_root_of_a_loss_is_fitted_exactly() {
    let _alone = alone();
    for seed in 0..20 {
        seed_tch(seed);
        let store = nn::VarStore::new(Device::Cpu);
        let (net, x) =
            (network(&store, &[1, 1], Tensor::tanh), Tensor::arange(3, FLOAT).view([3, 1]));
        let loss = || net.forward(&x).mse_loss(&x, Reduction::Mean).sqrt();
        let report = fit(FitConfig::new(), &store, loss).unwrap();
        assert!(report.loss < 1e-5 && report.loss == value(loss()), "{report}");
    }
}

#[test]
fn a_saddle_with_a_zero_gradient_is_left() {
    let _alone = alone();
    for start in [1.0f32, 0.0] {
        let x = vec![Tensor::from_slice(&[start, 0.0]).set_requires_grad(true)];
        let report = fit(FitConfig::new(), &x, || {
            x[0].get(0).square() + (x[0].get(1).square() - 1.0).square()
        });
        assert!(report.unwrap().loss < 1e-10);
    }
}

#[track_caller]
fn assert_no_claim(report: FitReport, advice: &[&str]) {
    let text = report.to_string();
    let is_advised =
        report.outcome == Some(Outcome::Stalled) && advice.iter().all(|word| text.contains(word));
    assert!(is_advised || report.outcome == Some(Outcome::BudgetSpent), "{text}");
}

/// How many of the seeds stall. None may claim a minimum.
fn stalls(activation: fn(&Tensor) -> Tensor, [x, y]: [Tensor; 2], widths: &[i64]) -> usize {
    let stalls = |&seed: &i64| {
        seed_tch(seed);
        let store = nn::VarStore::new(Device::Cpu);
        let net = network(&store, widths, activation);
        let loss = || net.forward(&x).mse_loss(&y, Reduction::Mean);
        let report = fit(FitConfig::new().with_budget(700), &store, loss).unwrap();
        assert_no_claim(report, &["saturate", "scale the inputs and targets"]);
        report.outcome == Some(Outcome::Stalled)
    };
    (0..10).filter(stalls).count()
}

#[test]
fn unscaled_data_is_a_stall_with_advice_and_no_minimum() {
    let _alone = alone();
    let wave = || (line() * 3.0).sin();
    for widths in [&[1, 16, 16, 1][..], &[1, 6, 6, 1]] {
        let saturated = stalls(Tensor::tanh, [line(), wave() + 300.0], widths);
        let linear = stalls(Tensor::relu, [line() * 1e4 + 1e5, wave()], widths);
        assert!(saturated + linear > 0, "no seed has reached the test");
    }
}

#[test]
fn weights_that_start_at_zero_are_no_minimum() {
    let _alone = alone();
    for activation in [Tensor::tanh, Tensor::relu] {
        for widths in [&[1, 64, 1][..], &[1, 16, 16, 1]] {
            let store = nn::VarStore::new(Device::Cpu);
            let net = network(&store, widths, activation);
            tch::no_grad(|| store.trainable_variables().iter_mut().for_each(|own| _ = own.zero_()));
            let loss = || net.forward(&line()).mse_loss(&line().exp(), Reduction::Mean);
            let report = fit(FitConfig::new(), &store, loss).unwrap();
            assert_eq!(report.stall, Some(Stall::ZeroGradient), "{report}");
        }
    }
}

#[test]
fn products_rounded_as_by_tf32_are_no_minimum() {
    let _alone = alone();
    let rounded_tanh = |x: &Tensor| x + (x.to_kind(Kind::Half).to_kind(Kind::Float) - x).detach();
    let rounded_tanh = move |x: &Tensor| rounded_tanh(x).tanh();
    for seed in 0..3 {
        seed_tch(seed);
        let store = nn::VarStore::new(Device::Cpu);
        let layers = [(1, 16), (16, 16), (16, 1)].into_iter().enumerate();
        let layers: Vec<_> = layers
            .map(|(index, (from, to))| {
                nn::linear(store.root() / index, from, to, Default::default())
            })
            .collect();
        let loss = || {
            let hidden = rounded_tanh(&line().apply(&layers[0]).tanh().apply(&layers[1]));
            hidden.apply(&layers[2]).mse_loss(&(line() * 3.0).sin(), Reduction::Mean)
        };
        let mut report = fit(FitConfig::new().with_budget(20_000), &store, loss).unwrap();
        assert_eq!(
            (report.stall, report.is_gradient_wrong),
            (Some(Stall::Rounding), false),
            "{report}"
        );
        // The rounding is simulated, and only a real GPU is told about TF32.
        assert!(!report.is_on_gpu && report.to_string().ends_with("use f64"), "{report}");
        report.is_on_gpu = true;
        assert_no_claim(report, &["reduced precision", "TF32"]);
    }
}

#[test]
fn a_convex_fit_still_converges() {
    let _alone = alone();
    for (inputs, kind) in
        [(5, Kind::Float), (5, Kind::Double), (60, Kind::Float), (60, Kind::Double)]
    {
        seed_tch(0);
        let mut store = nn::VarStore::new(Device::Cpu);
        let net = network(&store, &[inputs, 3], Tensor::tanh);
        store.set_kind(kind);
        // The last input is never used, and softmax is blind to one direction of the rest.
        let x = Tensor::randn([600, inputs - 1], (kind, Device::Cpu)).constant_pad_nd([0, 1]);
        let labels = Tensor::randint(3, [600], tch::kind::INT64_CPU);
        let report = fit(FitConfig::new(), &store, || {
            net.forward(&x).log_softmax(1, kind).nll_loss(&labels)
        });
        assert_eq!(report.unwrap().outcome, Some(Outcome::Converged), "{inputs} {kind:?}");
    }
}

#[test]
fn weights_from_before_the_minimum_have_not_converged() {
    let _alone = alone();
    for (best, outcome) in [(0.0, Outcome::EarlyStopped), (5.0, Outcome::Converged)] {
        let x = vec![Tensor::zeros([1], FLOAT).set_requires_grad(true)];
        // It is in steps, so that rounding cannot prefer a point beside the minimum.
        let validation = || if (x[0].double_value(&[0]) - best).abs() < 1e-7 { 1.0 } else { 1.1 };
        let report = Fit::new(FitConfig::new())
            .validate(validation)
            .run(&x, |()| (&x[0] - 5.0).square().sum(None::<Kind>));
        assert_eq!((report.unwrap().outcome, x[0].double_value(&[0])), (Some(outcome), best));
    }
}

#[test]
fn the_gradient_check_finds_a_detach() {
    let _alone = alone();
    let store = nn::VarStore::new(Device::Cpu);
    let net = network(&store, &[1, 8, 1], Tensor::tanh);
    let (output, before) = (|| net.forward(&line()), net.forward(&line()));
    assert!(check_gradient(&store, || output().square().mean(None::<Kind>)).unwrap().passed());
    assert!(
        !check_gradient(&store, || (output() * output().detach()).mean(None::<Kind>))
            .unwrap()
            .passed()
    );
    assert!(before.equal(&output()));
}
