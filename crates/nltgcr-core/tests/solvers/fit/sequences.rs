//! Whatever a user does, in whatever order, a report is true or the call fails and says why.

use std::cell::Cell;
use std::time::Duration;

use nltgcr_core::*;
use proptest::prelude::*;

use super::model::*;
use crate::support::seeded;

#[derive(Clone, Copy, Debug)]
enum Action {
    Run,
    Steps(usize),
    Extend(usize),
    ChangeLoss {
        is_announced: bool,
    },
    ChangeModel(u64),
    /// The loss fails at this call of a run, and the process starts again from its file.
    Kill(usize),
    Resume,
    FailSave,
}

fn action() -> impl Strategy<Value = Action> {
    prop_oneof![
        3 => Just(Action::Run),
        3 => (1usize..12).prop_map(Action::Steps),
        2 => (1usize..80).prop_map(Action::Extend),
        2 => any::<bool>().prop_map(|is_announced| Action::ChangeLoss { is_announced }),
        1 => (1u64..9).prop_map(Action::ChangeModel),
        1 => (1usize..30).prop_map(Action::Kill),
        1 => Just(Action::Resume),
        1 => Just(Action::FailSave),
    ]
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 150, ..seeded() })]

    #[test]
    fn every_report_is_measured_on_the_model(
        actions in prop::collection::vec(action(), 1..14),
        budget in 2usize..150,
        (validates, redraws, saves_often) in any::<(bool, bool, bool)>(),
        patience in prop::option::of(3usize..30),
        method in prop::sample::select(vec![FitConfig::new().method, NlTgcrFullConfig::new().into()]),
    ) {
        let tables = [f64::sin, f64::abs, f64::cos].map(|curve| Table::of_curve(1, curve));
        let (outer, data, calls_left) = (tempfile::tempdir().unwrap(), Cell::new(0), Cell::new(usize::MAX));
        let [folder, away] = ["folder", "away"].map(|name| outer.path().join(name));
        std::fs::create_dir(&folder).unwrap();
        let period = if saves_often { Duration::from_micros(500) } else { Duration::MAX };
        let config = FitConfig::new().with_budget(budget).with_patience(patience).with_method(method);
        // The rows that the loss takes.
        let rows = Cell::new(30);
        let train = || Table(tables[data.get()][0].0[..rows.get()].to_vec());
        let start = || {
            let mut fit = new_fit(config.with_checkpoint_period(period)).checkpoint(folder.join("run"));
            if validates {
                fit = fit.validate(|net: &Net| net.error(&tables[data.get()][1]));
            }
            let draw = |_: &Net, generator: &mut Generator| rows.set(rand::RngExt::random_range(generator, 20..30));
            (if redraws { fit.redraw(20, draw) } else { fit }, Net::new(0, 1, 4))
        };
        let loss = &mut try_loss(|net, ()| {
            calls_left.set(calls_left.get() - 1);
            if calls_left.get() == 0 { Err("killed") } else { Ok(net.error_and_gradient(&train())) }
        });

        let ((mut fit, mut net), mut is_other_model) = (start(), false);
        for action in actions.into_iter().chain([Action::Run]) {
            match action {
                Action::Extend(more) => fit.extend(more),
                Action::ChangeLoss { is_announced } => {
                    data.set((data.get() + 1) % tables.len());
                    is_announced.then(|| fit.loss_changed());
                }
                Action::ChangeModel(seed) => (net, is_other_model) = (Net::new(seed, 1, 4), true),
                Action::Resume => ((fit, net), is_other_model) = (start(), false),
                Action::Kill(call) => calls_left.set(call),
                Action::FailSave => std::fs::rename(&folder, &away).unwrap(),
                Action::Run | Action::Steps(_) => {}
            }
            let calls = match action {
                Action::Steps(count) => count,
                Action::Run | Action::Kill(_) | Action::FailSave => 1,
                _ => 0,
            };
            for _ in 0..calls {
                let is_step = matches!(action, Action::Steps(_));
                match if is_step { fit.take_step(&mut net, loss) } else { fit.run(&mut net, loss) } {
                    Ok(report) => {
                        assert_true(report, &net, &[train(), tables[data.get()][1].clone()]);
                        let is_whole = report.outcome.is_some() && report.validation_loss.is_some() == validates;
                        prop_assert!(is_step || is_whole, "{}", report);
                        prop_assert!(!report.is_gradient_wrong, "{}", report);
                    }
                    Err(FitError::Step(Error::Closure(_))) => ((fit, net), is_other_model) = (start(), false),
                    Err(FitError::Checkpoint(error)) => prop_assert!(matches!(action, Action::FailSave), "{}", error),
                    Err(error) => prop_assert!(is_other_model && error.to_string().contains("new `Fit`"), "{}", error),
                }
            }
            calls_left.set(usize::MAX);
            if let Action::FailSave = action {
                std::fs::rename(&away, &folder).unwrap();
            }
        }
    }
}
