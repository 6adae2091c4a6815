//! `Fit` on tch: validation, limits, weight decay, redrawn points, parts and checkpoints.

use std::cell::Cell;
use std::convert::Infallible;
use std::ops::ControlFlow;
use std::path::Path;
use std::time::Duration;

use nltgcr_tch::rand::RngExt;
use nltgcr_tch::*;
use nltgcr_tests::{alone, seed_tch};
use tch::nn::{self, Module, ModuleT, OptimizerConfig};
use tch::{Device, Kind, Reduction, Tensor};

use crate::fit_honesty::network;

const FLOAT: (Kind, Device) = tch::kind::FLOAT_CPU;

/// Friedman's first function, with noise of 1, and five inputs that it does not use. Both sides
/// are scaled to about 1.
pub fn friedman(rows: i64) -> [Tensor; 2] {
    let x = Tensor::rand([rows, 10], FLOAT);
    let at = |column| x.narrow(1, column, 1);
    let y = (at(0) * at(1) * std::f64::consts::PI).sin() * 10.0
        + (at(2) - 0.5).square() * 20.0
        + at(3) * 10.0
        + at(4) * 5.0
        + Tensor::randn([rows, 1], FLOAT);
    [(x - 0.5) * 12f64.sqrt(), (y - 14.4) / 5.0]
}

pub fn error(net: &impl Module, [x, y]: &[Tensor; 2]) -> Tensor {
    net.forward(x).mse_loss(y, Reduction::Mean)
}

fn value(loss: Tensor) -> f64 {
    loss.double_value(&[])
}

#[test]
fn the_report_names_the_limit_that_ended_it_and_an_extension_lifts_that() {
    let _alone = alone();
    let limits = [
        (FitConfig::new().with_budget(30), Outcome::BudgetSpent),
        (FitConfig::new().with_target_loss(0.1), Outcome::TargetReached),
        (FitConfig::new().with_time_limit(Duration::ZERO), Outcome::TimeSpent),
    ];
    for (config, outcome) in limits {
        seed_tch(0);
        let (store, data) = (nn::VarStore::new(Device::Cpu), friedman(50));
        let (net, mut fit) = (network(&store, &[10, 20, 1], Tensor::tanh), Fit::new(config));
        let first = fit.run(&store, |()| error(&net, &data)).unwrap();
        assert!(
            first.outcome == Some(outcome) && first.loss == value(error(&net, &data)),
            "{first}"
        );
        assert_eq!(fit.run(&store, |()| error(&net, &data)).unwrap(), first);
        let second = fit.extend(20).run(&store, |()| error(&net, &data)).unwrap();
        assert!(
            second.evaluations == first.evaluations + 20 && second.loss < first.loss,
            "{second}"
        );
    }
}

#[test]
fn an_extension_keeps_the_curvature() {
    let _alone = alone();
    let [unbroken, extended] = [[200, 0], [100, 100]].map(|[budget, more]| {
        seed_tch(0);
        let (store, data) = (nn::VarStore::new(Device::Cpu), friedman(200));
        let net = network(&store, &[10, 10, 1], Tensor::tanh);
        let mut fit =
            Fit::new(FitConfig::new().with_budget(budget)).validate(|| error(&net, &data) * -1.0);
        fit.run(&store, |()| error(&net, &data)).unwrap();
        fit.extend(more).run(&store, |()| error(&net, &data)).unwrap();
        fit.history().entries()[150].loss
    });
    // The end of the first budget may cut one line search short.
    assert!((extended / unbroken - 1.0).abs() < 0.01, "{unbroken} {extended}");
}

#[test]
fn weight_decay_gives_ridge_regression_and_spares_the_bias() {
    let _alone = alone();
    let store = nn::VarStore::new(Device::Cpu);
    let layer = nn::linear(store.root(), 1, 1, Default::default());
    let unused = store.root().ones("unused", &[2, 2]);
    let data = [[-1.0f32, 1.0], [2.0, 8.0]].map(|column| Tensor::from_slice(&column).view([2, 1]));
    let report =
        fit(FitConfig::new().with_weight_decay(1.0), &store, || error(&layer, &data)).unwrap();
    // (w - 3)² + w² / 2 is least at 2.
    let found = [&layer.ws, layer.bs.as_ref().unwrap()].map(|own| value(own.sum(None::<Kind>)));
    assert!((found[0] - 2.0).abs() + (found[1] - 5.0).abs() < 1e-3, "{found:?}");
    assert_eq!(
        (report.outcome, report.loss),
        (Some(Outcome::Converged), value(error(&layer, &data)))
    );
    assert!(unused.equal(&unused.ones_like()));
}

/// A run with every option, whose closure fails at one call. Returns all that it ends with.
fn run_with_everything(file: &Path, seed: i64, failing_call: usize) -> Option<String> {
    seed_tch(seed);
    let store = nn::VarStore::new(Device::Cpu);
    let norm = nn::batch_norm1d(store.root() / "norm", 1, Default::default());
    let frozen = store.root().randn_standard("frozen", &[1]).set_requires_grad(false);
    let net = network(&store, &[1, 6, 1], Tensor::tanh);
    let errors =
        |x: &Tensor, train| net.forward(&norm.forward_t(x, train)) + &frozen - (x * 3.0).sin();
    let grid = Tensor::linspace(-1.0, 1.0, 50, FLOAT).view([-1, 1]);
    let calls = Cell::new(0);

    let config = FitConfig::new().with_budget(500).with_weight_decay(1e-6);
    let mut fit = Fit::new(config.with_checkpoint_period(Duration::from_millis(3)))
        .validate(|| errors(&grid, false).square())
        .redraw(40, |generator| {
            let worst = grid.get(errors(&grid, false).abs().argmax(None, false).int64_value(&[]));
            let own = Tensor::from_slice(&[generator.random_range(-1.0f32..1.0)]);
            Tensor::cat(&[worst, own, Tensor::rand([30], FLOAT) * 2.0 - 1.0], 0).view([-1, 1])
        })
        .checkpoint(file);
    let report = fit.run_accumulating(&store, |points, sum| {
        calls.set(calls.get() + 1);
        sum.add(errors(points, true).square().mean(None::<Kind>), 32);
        sum.add_weighted(errors(&grid, true).square().mean(None::<Kind>), 0.5);
        if calls.get() == failing_call { Err("killed") } else { Ok(()) }
    });
    let report = report
        .inspect_err(|error| {
            assert!(matches!(error, FitError::Step(Error::Closure("killed"))), "{error}")
        })
        .ok()?;
    assert_eq!(
        report.validation_loss,
        Some(value(errors(&grid, false).square().mean(Kind::Double)))
    );
    let losses: Vec<_> =
        fit.history().entries().iter().map(|entry| (entry.loss, entry.validation_loss)).collect();
    let outputs = Vec::<f64>::try_from(errors(&grid, false).view(-1)).unwrap();
    Some(format!("{report:?} {outputs:?} {losses:?}"))
}

#[test]
fn a_run_that_is_killed_again_and_again_ends_as_an_unbroken_one() {
    let (_alone, folder) = (alone(), tempfile::tempdir().unwrap());
    let unbroken = run_with_everything(&folder.path().join("unbroken"), 0, 0).unwrap();
    let file = folder.path().join("broken");
    // A later process has other first weights, which the file replaces.
    let mut attempts = (0..200).map(|attempt| run_with_everything(&file, attempt, 67)).enumerate();
    let (kills, resumed) = attempts.find(|(_, end)| end.is_some()).unwrap();
    assert!(kills >= 7 && resumed == Some(unbroken.clone()), "{kills}");
    assert_eq!(
        run_with_everything(&file, 99, 2),
        Some(unbroken),
        "a finished run is only measured"
    );
}

#[test]
fn a_checkpoint_that_does_not_fit_or_cannot_be_written_is_refused_before_any_step() {
    let (_alone, folder) = (alone(), tempfile::tempdir().unwrap());
    let (file, data) = (folder.path().join("run.fit"), friedman(20));
    let attempt = |width, config: FitConfig, file: &Path| {
        let store = nn::VarStore::new(Device::Cpu);
        let net = network(&store, &[10, width, 1], Tensor::tanh);
        let before = net.forward(&data[0]);
        let result =
            Fit::new(config.with_budget(9)).checkpoint(file).run(&store, |()| error(&net, &data));
        assert_eq!(result.is_err(), before.equal(&net.forward(&data[0])));
        result.map_err(|error| error.to_string())
    };
    attempt(3, FitConfig::new(), &file).unwrap();
    let sound = std::fs::read(&file).unwrap();
    assert!(attempt(4, FitConfig::new(), &file).unwrap_err().contains("sizes"));
    assert!(
        attempt(3, FitConfig::new().with_weight_decay(0.1), &file)
            .unwrap_err()
            .contains("weight_decay")
    );
    assert!(
        attempt(3, FitConfig::new(), &folder.path().join("no/folder"))
            .unwrap_err()
            .contains("no/folder")
    );
    assert_eq!(std::fs::read(&file).unwrap(), sound);
    std::fs::write(&file, &sound[..sound.len() - 9]).unwrap();
    assert!(attempt(3, FitConfig::new(), &file).unwrap_err().contains("truncated"));
}

#[test]
fn reweighting_between_steps_is_one_call() {
    let _alone = alone();
    let x = vec![Tensor::zeros([1], FLOAT).set_requires_grad(true)];
    let mut fit = Fit::new(FitConfig::new());
    for (weight, answer) in [(1.0, 2.0), (3.0, 3.0)] {
        let report = fit.run_accumulating(&x, |(), sum| {
            sum.add_weighted(x[0].square().sum(None::<Kind>), 1.0);
            sum.add_weighted((&x[0] - 4.0).square().sum(None::<Kind>), weight);
            Ok::<_, Infallible>(())
        });
        let report = report.unwrap();
        assert!(report.outcome == Some(Outcome::Converged) && !report.is_noisy, "{report}");
        assert!((x[0].double_value(&[0]) - answer).abs() < 1e-5);
        fit.loss_changed();
    }
}

#[test]
fn the_history_has_every_step_and_is_written_as_csv() {
    let _alone = alone();
    let (store, data) = (nn::VarStore::new(Device::Cpu), friedman(20));
    let net = network(&store, &[10, 3, 1], Tensor::tanh);
    let first = value(error(&net, &data));
    let mut fit =
        Fit::new(FitConfig::new().with_validation_period(2)).validate(|| 0.5).observe(|report| {
            if report.steps == 3 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
    let report = fit.run(&store, |()| error(&net, &data)).unwrap();
    assert_eq!(
        (report.outcome, report.best_step, report.loss),
        (Some(Outcome::Stopped), Some(0), first)
    );

    let mut csv = Vec::new();
    fit.history().write_csv(&mut csv).unwrap();
    let csv = String::from_utf8(csv).unwrap();
    let last_cells: Vec<_> = csv.lines().filter_map(|line| line.rsplit(',').next()).collect();
    assert_eq!(last_cells, ["validation_loss", "5e-1", "", "5e-1", "5e-1"]);
    assert!(csv.contains(&format!("\n0,0,0.000000,{first:e},")), "{csv}");
}

#[test]
#[ignore = "needs `scripts/test --long`"]
fn long_on_a_noisy_table_it_is_level_with_tuned_adam_under_early_stopping() {
    let _alone = alone();
    for activation in [Tensor::tanh, Tensor::relu] {
        let gap = |seed| {
            seed_tch(seed);
            let [train, validation, test] = [300, 100, 2000].map(friedman);
            let start = || {
                seed_tch(seed);
                let store = nn::VarStore::new(Device::Cpu);
                (network(&store, &[10, 100, 1], activation), store)
            };
            let r_squared =
                |net: &nn::Sequential| 1.0 - value(error(net, &test)) / value(test[1].var(false));
            // The validation loss and the test's R² at the best step of the best rate.
            let mut adam = (f64::INFINITY, 0.0);
            for rate in [0.001, 0.003, 0.01, 0.03, 0.1] {
                let (net, store) = start();
                let mut optimizer = nn::Adam::default().build(&store, rate).unwrap();
                for _ in 0..600 {
                    optimizer.backward_step(&error(&net, &train));
                    let loss = value(error(&net, &validation));
                    if loss < adam.0 {
                        adam = (loss, r_squared(&net));
                    }
                }
            }
            let (net, store) = start();
            let mut fit = Fit::new(FitConfig::new()).validate(|| error(&net, &validation));
            let report = fit.run(&store, |()| error(&net, &train)).unwrap();
            assert_eq!(report.validation_loss, Some(value(error(&net, &validation))));
            assert_eq!(report.loss, value(error(&net, &train)));
            println!("seed {seed}: Adam {:.3}, fit {:.3}; {report}", adam.1, r_squared(&net));
            adam.1 - r_squared(&net)
        };
        let mean = (0..3).map(gap).sum::<f64>() / 3.0;
        assert!(mean < 0.03, "{mean}");
    }
}

#[test]
fn the_search_for_a_weight_decay_resumes_and_can_be_turned_off() {
    let _alone = alone();
    seed_tch(0);
    let [train, held_out] = [60, 100].map(friedman);
    let run = |config: FitConfig, reloads: bool| {
        seed_tch(1);
        let store = nn::VarStore::new(Device::Cpu);
        let net = network(&store, &[10, 20, 1], Tensor::tanh);
        let new = || Fit::new(config).validate(|| error(&net, &held_out));
        let mut fit = new();
        while fit.step(&store, |()| error(&net, &train)).unwrap().outcome.is_none() {
            if reloads && fit.report().steps % 37 == 0 {
                let mut file = Vec::new();
                fit.save_to(&mut file, &store).unwrap();
                fit = new();
                fit.load_from(file.as_slice(), &store).unwrap();
            }
        }
        fit.report()
    };
    let searched = run(FitConfig::new(), false);
    assert!(searched.to_string().contains("that validation chose"), "{searched}");
    assert_eq!(run(FitConfig::new(), true), searched);
    for config in [FitConfig::new().with_weight_decay(0.0), FitConfig::new().with_patience(300)] {
        let plain = run(config, false);
        assert!(plain.chosen_weight_decay.is_none(), "{plain}");
        assert!(plain.validation_loss > searched.validation_loss, "{plain}");
    }
}

#[test]
fn a_second_networks_statistics_see_one_evaluation_a_step_and_come_back_with_the_best_weights() {
    let _alone = alone();
    seed_tch(0);
    let [store, other] = [(); 2].map(|()| nn::VarStore::new(Device::Cpu));
    let (net, [x, y]) = (network(&store, &[10, 5, 1], Tensor::tanh), friedman(30));
    let norm = nn::batch_norm1d(other.root(), 10, Default::default());
    // Each input's mean becomes 1, so after k updates the running mean is 1 - 0.9^k.
    let x = &x - x.mean_dim(0, true, None) + 1.0;
    let updates = || (1.0 - norm.running_mean.double_value(&[0])).log(0.9).round() as usize;
    let fit = Fit::new(FitConfig::new().with_budget(40)).with_buffers(&other);
    let mut fit = fit.validate(|| updates().abs_diff(5) as f64);
    let loss = |(): &()| net.forward(&norm.forward_t(&x, true)).mse_loss(&y, Reduction::Mean);
    (0..8).for_each(|_| _ = fit.step(&store, loss).unwrap());
    assert!(updates() == 8 && fit.report().evaluations > 9, "{}", fit.report());
    assert_eq!((fit.run(&store, loss).unwrap().best_step, updates()), (Some(5), 5));
}
