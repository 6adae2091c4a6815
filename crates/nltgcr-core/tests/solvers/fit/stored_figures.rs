//! A stored figure is not trusted across a changed loss, another model, a resume or a failed save.

use std::cell::{Cell, RefCell};
use std::path::Path;
use std::time::Duration;

use nltgcr_core::*;

use super::model::*;

fn tables() -> [[Table; 2]; 2] {
    [Table::of_curve(1, f64::sin), Table::of_curve(2, |x| 0.5 * x * x - 1.0)]
}

fn net(seed: u64) -> Net {
    Net::new(seed, 1, 6)
}

fn budget(evaluations: usize) -> FitConfig {
    FitConfig::new().with_budget(evaluations)
}

#[test]
fn after_new_data_the_new_training_is_kept_whether_or_not_that_was_announced() {
    for is_announced in [true, false] {
        let ([old, new], mut net) = (tables(), net(0));
        let data = RefCell::new(old);
        let mut fit = new_fit(budget(300)).validate(|net: &Net| net.error(&data.borrow()[1]));
        let loss = &mut loss(|net, ()| net.error_and_gradient(&data.borrow()[0]));
        assert!(fit.run(&mut net, loss).unwrap().validation_loss < Some(1e-4));

        data.replace(new.clone());
        if is_announced {
            fit.loss_changed();
        }
        fit.extend(1000);
        let report = fit.run(&mut net, loss).unwrap();
        assert_true(report, &net, &new);
        assert!(report.validation_loss < Some(1e-3), "{report}");
        assert_eq!(report.has_found_other_loss, !is_announced, "{report}");
    }
}

#[test]
fn data_that_an_observer_swaps_do_not_stop_it_on_a_stale_best() {
    let ([old, new], mut net) = (tables(), net(0));
    let data = RefCell::new(old);
    let fit =
        new_fit(budget(1500).with_patience(100)).validate(|net: &Net| net.error(&data.borrow()[1]));
    let mut fit = fit.observe(|_, report| {
        if report.steps == 40 {
            data.replace(new.clone());
        }
        std::ops::ControlFlow::Continue(())
    });
    let report =
        fit.run(&mut net, &mut loss(|net, ()| net.error_and_gradient(&data.borrow()[0]))).unwrap();
    assert_true(report, &net, &new);
    assert!(report.validation_loss < Some(1e-2) && report.has_found_other_loss, "{report}");
}

#[test]
fn a_path_that_is_used_again_for_other_data_gives_a_true_report_that_says_so() {
    let [old, new] = tables();
    for (second_budget, validates) in [(300, true), (300, false), (900, true), (900, false)] {
        let folder = tempfile::tempdir().unwrap();
        let run = |data: &[Table; 2], evaluations| {
            let (mut fit, mut net) =
                (new_fit(budget(evaluations)).checkpoint(folder.path().join("run")), net(0));
            if validates {
                fit = fit.validate(|net: &Net| net.error(&data[1]));
            }
            let report = fit.run(&mut net, &mut error_on(&data[0])).unwrap();
            assert_true(report, &net, data);
            report
        };
        let first = run(&old, 300);
        assert_eq!((run(&old, 300), first.has_found_other_loss), (first, false));
        let report = run(&new, second_budget);
        assert!(report.to_string().contains("a new file"), "{report}");
        assert!(second_budget == 300 || report.loss < 1e-3, "{report}");
    }
}

#[test]
fn a_second_model_is_refused_or_with_an_extension_trained_from_its_own_weights() {
    let [data, _] = tables();
    for evaluations in [100, 5_000] {
        let mut fit = new_fit(budget(evaluations)).validate(|net: &Net| net.error(&data[1]));
        fit.run(&mut net(0), &mut error_on(&data[0])).unwrap();
        let mut second = net(1);
        let refusal = fit.run(&mut second, &mut error_on(&data[0])).unwrap_err();
        assert!(refusal.to_string().contains("make a new `Fit`") && second == net(1));

        let steps = fit.report().steps;
        fit.extend(30);
        let report = fit.run(&mut second, &mut error_on(&data[0])).unwrap();
        assert_true(report, &second, &data);
        assert!(report.best_step > Some(steps) && report.loss < net(1).error(&data[0]), "{report}");
    }
}

#[test]
fn a_save_that_failed_is_tried_again() {
    let ([data, _], outer, mut net) = (tables(), tempfile::tempdir().unwrap(), net(0));
    let folder = outer.path().join("folder");
    std::fs::create_dir(&folder).unwrap();
    let mut fit = new_fit(budget(40)).checkpoint(folder.join("run"));
    fit.take_step(&mut net, &mut error_on(&data[0])).unwrap();
    std::fs::remove_dir_all(&folder).unwrap();
    for _ in 0..2 {
        let result = fit.run(&mut net, &mut error_on(&data[0]));
        assert!(matches!(result, Err(FitError::Checkpoint(_))));
    }
    std::fs::create_dir(&folder).unwrap();
    let report = fit.run(&mut net, &mut error_on(&data[0])).unwrap();

    let mut loaded = new_fit(budget(40));
    loaded.load_from(std::fs::File::open(folder.join("run")).unwrap(), &mut net).unwrap();
    assert_eq!((loaded.report(), report.evaluations), (report, 40));
}

/// A program of three stages, which is killed at one call of its loss. Each stage has the data of
/// its number in `stages`.
fn program(
    file: &Path,
    stages: [usize; 3],
    period: Duration,
    fatal: usize,
) -> Option<(FitReport, Net)> {
    let (tables, data, calls, mut net) = (tables(), Cell::new(stages[0]), Cell::new(0), net(0));
    let fit = new_fit(budget(60).with_checkpoint_period(period)).checkpoint(file.to_owned());
    let mut fit = fit.validate(|net: &Net| net.error(&tables[data.get()][1]));
    let loss = &mut try_loss(|net, ()| {
        calls.set(calls.get() + 1);
        if calls.get() == fatal {
            Err("killed")
        } else {
            Ok(net.error_and_gradient(&tables[data.get()][0]))
        }
    });
    assert_true(fit.run(&mut net, loss).ok()?, &net, &tables[data.get()]);
    for stage in &stages[1..] {
        if data.replace(*stage) != *stage {
            fit.loss_changed();
        }
        fit.extend(100);
        assert_true(fit.run(&mut net, loss).ok()?, &net, &tables[data.get()]);
    }
    Some((fit.report(), net))
}

#[test]
fn a_program_that_extends_its_run_ends_alike_wherever_it_is_killed() {
    for stages in [[0, 0, 0], [0, 1, 1], [0, 1, 0]] {
        let folder = tempfile::tempdir().unwrap();
        let unbroken = program(&folder.path().join("unbroken"), stages, Duration::MAX, 0).unwrap();
        assert_eq!(unbroken.0.evaluations, 260);
        for (fatal, period) in (10..260).step_by(25).zip([Duration::ZERO, Duration::MAX].repeat(5))
        {
            let file = folder.path().join(fatal.to_string());
            assert_eq!(program(&file, stages, period, fatal), None);
            // Once to finish it, and once more for nothing.
            for _ in 0..2 {
                assert_eq!(
                    program(&file, stages, Duration::MAX, 0).unwrap(),
                    unbroken,
                    "{stages:?} {fatal}"
                );
            }
        }
    }
}
