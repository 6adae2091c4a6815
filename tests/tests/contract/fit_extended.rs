//! A `Fit` that goes on after it has ended: extended, or with another loss.

use std::cell::Cell;
use std::path::Path;
use std::time::Duration;

use nltgcr_tch::*;
use nltgcr_tests::{alone, seed_tch};
use tch::nn::VarStore;
use tch::{Device, Tensor};

use crate::fit_honesty::network;
use crate::fit_on_tch::{error, friedman};

/// As a process of its own would: resumes from the file, and is killed at one call of its loss.
fn rerun(config: FitConfig, file: &Path, more: Option<usize>, fatal: usize) -> Option<FitReport> {
    seed_tch(0);
    let (store, data, calls) = (VarStore::new(Device::Cpu), friedman(200), Cell::new(0));
    let net = network(&store, &[10, 10, 1], Tensor::tanh);
    let mut fit = Fit::new(config.with_checkpoint_period(Duration::ZERO)).checkpoint(file);
    if let Some(more) = more {
        fit.extend(more);
    }
    let report = fit.run_accumulating(&store, |(), sum| {
        calls.set(calls.get() + 1);
        sum.add(error(&net, &data), 1);
        if calls.get() == fatal { Err("killed") } else { Ok(()) }
    });
    report.ok()
}

#[test]
fn each_process_can_extend_it_again_or_raise_the_budget() {
    let (_alone, folder) = (alone(), tempfile::tempdir().unwrap());
    let spent = [(20, None), (20, Some(10)), (20, Some(10)), (20, None), (60, None)].map(
        |(budget, more)| {
            let config = FitConfig::new().with_budget(budget);
            rerun(config, &folder.path().join("run"), more, 0).unwrap().evaluations
        },
    );
    assert_eq!(spent, [20, 30, 40, 40, 60]);
}

#[test]
fn an_extension_that_is_killed_ends_as_an_unbroken_one() {
    let _alone = alone();
    let config = FitConfig::new();
    for config in [
        config.with_budget(20),
        config.with_target_loss(0.3),
        config.with_time_limit(Duration::ZERO),
    ] {
        let folder = tempfile::tempdir().unwrap();
        let [unbroken, broken] = ["unbroken", "broken"].map(|name| folder.path().join(name));
        let [first, _] = [&unbroken, &broken].map(|file| rerun(config, file, None, 0).unwrap());
        let whole = rerun(config, &unbroken, Some(30), 0).unwrap();
        assert_eq!(whole.evaluations, first.evaluations + 30);
        assert_eq!(rerun(config, &broken, Some(30), 15), None);
        assert_eq!(rerun(config, &broken, Some(30), 0), Some(whole));
    }
}

#[test]
fn another_loss_reopens_an_early_stop_and_leaves_a_time_limit_to_be_lifted() {
    let _alone = alone();
    seed_tch(0);
    let ([train, held_out], store) = ([30, 100].map(friedman), VarStore::new(Device::Cpu));
    let net = network(&store, &[10, 10, 1], Tensor::tanh);
    let mut fit = Fit::new(FitConfig::new().with_patience(20)).validate(|| error(&net, &held_out));
    let first = fit.run(&store, |()| error(&net, &train)).unwrap();
    assert_eq!(first.outcome, Some(Outcome::EarlyStopped));
    fit.loss_changed();
    let second = fit.run(&store, |()| error(&net, &train) + error(&net, &held_out)).unwrap();
    assert!(second.loss.is_finite() && second.validation_loss < first.validation_loss, "{second}");

    let mut fit = Fit::new(FitConfig::new().with_time_limit(Duration::ZERO));
    let first = fit.run(&store, |()| error(&net, &train)).unwrap();
    fit.loss_changed();
    let second = fit.extend(10).run(&store, |()| error(&net, &held_out)).unwrap();
    assert_eq!(second.evaluations, first.evaluations + 10);
}

#[test]
fn after_the_search_it_goes_on_from_the_weight_decay_that_won() {
    let _alone = alone();
    seed_tch(0);
    let ([train, held_out], store) = ([60, 100].map(friedman), VarStore::new(Device::Cpu));
    let net = network(&store, &[10, 20, 1], Tensor::tanh);
    let mut fit = Fit::new(FitConfig::new()).validate(|| error(&net, &held_out));
    let searched = fit.run(&store, |()| error(&net, &train)).unwrap();
    assert!(searched.chosen_weight_decay.is_some(), "{searched}");
    fit.extend(2).run(&store, |()| error(&net, &train)).unwrap();
    let loss = fit.history().entries().last().unwrap().loss;
    assert!((loss / searched.loss - 1.0).abs() < 0.2, "{loss}; {searched}");
}
