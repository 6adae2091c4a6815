//! What is particular to `Fit` on burn: running statistics, clones and ties.

use std::ops::ControlFlow;

use burn::module::{Module, Param};
use burn::nn::{BatchNorm, BatchNormConfig, Dropout, DropoutConfig, Linear, LinearConfig};
use burn::tensor::{Device, Distribution, Tensor};
use nltgcr_burn::*;
use nltgcr_tests::alone;

#[derive(Module, Debug)]
struct Net {
    hidden: Linear,
    norm: BatchNorm,
    tied: [Param<Tensor<2>>; 2],
    /// Held in evaluation mode. If anything woke it, the loss would be noisy.
    asleep: Dropout,
    frozen: Linear,
}

type Data = [Tensor<2>; 2];

fn setting(seed: u64) -> (Net, [Data; 2]) {
    let device = Device::flex().autodiff();
    device.seed(0);
    let data = [(); 2].map(|()| {
        let random = || Tensor::<2>::random([24, 1], Distribution::Normal(0.0, 1.0), &device);
        let x = random();
        [x.clone(), x.sin() + random() * 0.2]
    });
    device.seed(seed);
    let tied = LinearConfig::new(8, 8).init(&device).weight;
    tied.val();
    let net = Net {
        hidden: LinearConfig::new(1, 8).init(&device),
        norm: BatchNormConfig::new(8).init(&device),
        tied: [tied.clone(), tied],
        asleep: DropoutConfig::new(0.5).init().valid(),
        frozen: LinearConfig::new(8, 1).init(&device).no_grad(),
    };
    (net, data)
}

fn error(net: &Net, [x, y]: &Data) -> Tensor<1> {
    let hidden = net.norm.forward(net.hidden.forward(x.clone())).tanh();
    let hidden = net.tied.iter().fold(hidden, |hidden, weight| hidden.matmul(weight.val()).tanh());
    (net.frozen.forward(net.asleep.forward(hidden)) - y.clone()).square().mean()
}

fn validation_loss(net: &Net, data: &Data) -> f64 {
    error(&net.valid(), data).into_f64()
}

#[test]
fn the_best_weights_come_back_with_their_running_statistics() {
    let _alone = alone();
    let (mut net, [train, held_out]) = setting(1);
    let mut fit =
        Fit::new(FitConfig::new().with_patience(60)).validate(|net| error(net, &held_out));
    let report = fit.run(&mut net, |net, ()| error(net, &train)).unwrap();
    let lowest =
        fit.history().entries().iter().filter_map(|entry| entry.validation_loss).reduce(f64::min);

    assert!(report.outcome == Some(Outcome::EarlyStopped) && !report.is_noisy, "{report}");
    assert!(report.best_step > Some(0) && report.best_step < Some(report.steps));
    assert_eq!([report.validation_loss, lowest], [Some(validation_loss(&net, &held_out)); 2]);
    assert_eq!(report.loss, error(&net, &train).into_f64());
    assert!(
        net.hidden.weight.val().is_require_grad() && !net.frozen.weight.val().is_require_grad()
    );
}

#[test]
fn a_clone_of_the_model_stays_as_it_was() {
    let _alone = alone();
    let (mut net, [train, held_out]) = setting(1);
    let mut kept = vec![(net.clone(), validation_loss(&net, &held_out))];
    fit_observed(
        FitConfig::new().with_budget(30),
        &mut net,
        |net| error(net, &train),
        |net, _| {
            kept.push((net.clone(), validation_loss(net, &held_out)));
            ControlFlow::Continue(())
        },
    )
    .unwrap();
    assert!(kept.len() > 10 && kept[0].0.norm.running_mean.value().abs().sum().into_f64() == 0.0);
    assert!(net.norm.running_mean.value().abs().sum().into_f64() > 0.0);
    assert!(kept.iter().all(|(net, loss)| validation_loss(net, &held_out) == *loss));
}

#[test]
fn a_run_resumes_bit_for_bit_in_a_model_with_other_weights() {
    let _alone = alone();
    let (mut net, [train, held_out]) = setting(1);
    let new_fit = || {
        let subset = |_: &Net, _: &mut Generator| {
            let jitter = train[0].random_like(Distribution::Uniform(-0.1, 0.1));
            [train[0].clone() + jitter, train[1].clone()]
        };
        Fit::new(FitConfig::new().with_budget(150))
            .redraw(25, subset)
            .validate(|net| error(net, &held_out))
    };
    let (mut fit, mut files) = (new_fit(), Vec::new());
    while fit.step(&mut net, error).unwrap().outcome.is_none() {
        files.push(Vec::new());
        fit.save_to(files.last_mut().unwrap(), &net).unwrap();
    }
    for file in files.iter().step_by(17) {
        let (mut other, mut resumed) = (setting(2).0, new_fit());
        resumed.load_from(file.as_slice(), &mut other).unwrap();
        assert_eq!(resumed.run(&mut other, error).unwrap(), fit.report());
        assert_eq!(validation_loss(&other, &train), validation_loss(&net, &train));
    }
}

#[test]
fn the_gradient_check_finds_a_detach_and_leaves_the_statistics() {
    let _alone = alone();
    let (net, [train, _]) = setting(1);
    let before = validation_loss(&net, &train);
    assert!(check_gradient(&net, |net| error(net, &train)).unwrap().passed());
    let cut = |net: &Net| error(net, &train) + error(net, &train).detach();
    assert!(!check_gradient(&net, cut).unwrap().passed());
    assert_eq!(validation_loss(&net, &train), before);
}

#[test]
fn a_derivative_by_the_inputs_from_backward_is_named_as_a_wrong_gradient() {
    let _alone = alone();
    let device = Device::flex().autodiff();
    device.seed(0);
    let mut net = [(1, 12), (12, 1)].map(|(from, to)| LinearConfig::new(from, to).init(&device));
    let u = |net: &[Linear; 2], x| net[1].forward(net[0].forward(x).tanh());
    let points = Tensor::<2>::random([32, 1], Distribution::Uniform(0.0, 3.0), &device);
    // u' = cos x, with u(0) = 0.
    let report = fit(FitConfig::new(), &mut net, |net| {
        let x = points.clone().require_grad();
        let slope = Tensor::from_inner(x.grad(&u(net, x.clone()).sum().backward()).unwrap());
        (slope - points.clone().cos()).square().mean()
            + u(net, Tensor::zeros([1, 1], &device)).square().mean()
    });
    let text = report.unwrap().to_string();
    assert!(text.contains("gradient does not match") && text.contains("by the inputs"), "{text}");
}

#[test]
fn a_second_modules_statistics_see_one_evaluation_a_step_and_come_back_with_the_best_weights() {
    let _alone = alone();
    let (mut net, [[x, y], _]) = setting(1);
    let other = BatchNormConfig::new(1).init(&x.device());
    // Its mean becomes 1, so after k updates the running mean is 1 - 0.9^k.
    let x = x.clone() - x.mean_dim(0) + 1.0;
    let updates = || (1.0 - other.running_mean.value_sync().into_f64()).log(0.9).round() as usize;
    let fit = Fit::new(FitConfig::new().with_budget(40)).with_buffers(&other);
    let mut fit = fit.validate(|_| updates().abs_diff(5) as f64);
    let loss = |net: &Net, (): &()| error(net, &[other.forward(x.clone()), y.clone()]);
    (0..8).for_each(|_| _ = fit.step(&mut net, loss).unwrap());
    assert!(updates() == 8 && fit.report().evaluations > 9, "{}", fit.report());
    assert_eq!((fit.run(&mut net, loss).unwrap().best_step, updates()), (Some(5), 5));
}
