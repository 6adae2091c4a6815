//! Divergence, errors, interruptions and awkward names.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use burn::prelude::*;
use burn::tensor::Distribution;
use nltgcr_compare::{Contender, Error, FirstOrder, Optimizer, Update, on_burn};
use nltgcr_core::FitConfig;

use crate::{Network, Place, device, losses, names, sine};

const MOMENTUM: FirstOrder = FirstOrder { update: Update::Momentum, clip: None };

#[test]
fn a_diverged_run_is_a_result() {
    let place = Place::new();
    let contenders = [Contender::new("wild", MOMENTUM).with_rates([1e6]), Contender::adam()];
    let results = place.comparison().with_only(contenders).run(&sine()).unwrap();
    assert_eq!((names(&results), results.standings[1].diverged), (vec!["adam", "wild"], 3));
    assert!(results.verdict.contains(&"Diverged: wild.".to_owned()));
}

#[derive(Debug, PartialEq)]
struct Unplugged;

#[test]
fn a_closures_error_keeps_its_type_and_the_finished_runs() {
    let (place, calls, limit) = (Place::new(), Cell::new(0), Cell::new(0));
    let loss = |model: &Network| {
        calls.set(calls.get() + 1);
        if calls.get() > limit.get() { Err(Unplugged) } else { Ok(model.loss()) }
    };
    let task =
        on_burn::try_fixed(&device(), |_| Ok(Network::new()), loss, |model| Ok(model.validation()));
    for contender in
        [Contender::adam(), Contender::fit(), Contender::new("burn's", Optimizer::BurnLbfgs)]
    {
        let comparison =
            place.comparison().with_only([contender]).with_tuning_seeds(0).with_resume(true);
        calls.set(0);
        limit.set(90);
        assert!(matches!(comparison.run(&task), Err(Error::Closure(Unplugged))));
        // Two of the three runs had finished. One more call is for the race's identity, and one for
        // the loss that the last run ends at.
        calls.set(0);
        limit.set(42);
        assert_eq!(comparison.run(&task).unwrap().runs.len(), 3);
    }
}

#[test]
fn an_interrupted_race_resumes_to_the_same_results() {
    let (place, flag, calls) = (Place::new(), Arc::new(AtomicBool::new(false)), Cell::new(0));
    let loss = |model: &Network, x: &Tensor<2>| {
        calls.set(calls.get() + 1);
        flag.fetch_or(calls.get() % 23 == 0, Ordering::Relaxed);
        model.error(x)
    };
    let draw = |_, _| Tensor::<2>::random([16, 1], Distribution::Uniform(-2.0, 2.0), &device());
    let task = on_burn::batched(&device(), |_| Network::new(), draw, loss, Network::validation)
        .redrawn_every(15);
    let in_turn = Contender::new("in turn", Optimizer::ThenFit(MOMENTUM, FitConfig::new()));
    let comparison = place.comparison().with_seeds(1).with(in_turn);
    let whole = comparison.run(&task).unwrap();
    let unbroken_calls = calls.take();

    std::fs::remove_dir_all(place.folder.path().join("runs")).unwrap();
    let (comparison, mut breaks) = (comparison.with_interrupt(flag.clone()).with_resume(true), 0);
    let resumed = loop {
        flag.store(false, Ordering::Relaxed);
        match comparison.run(&task) {
            Err(Error::Interrupted) => breaks += 1,
            other => break other.unwrap(),
        }
    };
    assert!(breaks > 15, "{breaks}");
    assert_eq!(losses(&resumed), losses(&whole));
    // Each start evaluates once for the race's identity, and at most once to confirm a stored loss.
    assert!((breaks..=2 * breaks).contains(&(calls.get() - unbroken_calls)));
}

#[test]
fn the_runs_of_another_model_are_not_resumed() {
    let place = Place::new();
    let comparison = place.comparison().with_only([Contender::fit()]).with_resume(true);
    comparison.run(&sine()).unwrap();
    let other = on_burn::fixed(
        &device(),
        |_| Network::new(),
        Network::loss,
        |model| 2.0 * model.validation(),
    );
    assert!(matches!(comparison.run(&other), Err(Error::Resume { .. })));
    let other = on_burn::fixed(
        &device(),
        |_| Network::new(),
        |model| model.loss() * 2.0,
        Network::validation,
    );
    assert!(matches!(comparison.run(&other), Err(Error::Resume { .. })));
    assert!(matches!(comparison.with_validations(20).run(&sine()), Err(Error::Resume { .. })));
}

#[test]
fn what_cannot_run_is_refused_before_any_training() {
    let place = Place::new();
    let fresh = || place.comparison();
    let refusals = [
        (fresh().with_budget(0), "a budget above 0"),
        (fresh().with_seeds(0), "a seed"),
        (fresh().with_only([]), "a contender"),
        (fresh().with(Contender::soap()), "two contenders are called \"soap\""),
        (fresh().with(Contender::adam().with_rate(f64::NAN)), "finite rates"),
        (fresh().with(Contender::new("two\nlines", MOMENTUM)), "a name of one line"),
        (
            fresh().with(Contender::new("mine", nltgcr_core::SoapConfig::new().with_beta_1(2.0))),
            "mine: `beta_1` is 2",
        ),
    ];
    for (comparison, cause) in refusals {
        let message = comparison.run(&sine()).unwrap_err().to_string();
        assert!(message.contains(cause), "{message}");
    }
    for (value, cause) in [(f64::NAN, "not finite"), (85.0, "from 0 to 1")] {
        let task = on_burn::fixed(&device(), |_| Network::new(), Network::loss, |_| value);
        assert!(fresh().run(&task.by_accuracy()).unwrap_err().to_string().contains(cause));
    }
    assert_eq!(place.folder.path().read_dir().unwrap().count(), 0);
}

#[test]
fn a_users_names_stay_text() {
    let place = Place::new();
    let given = ["=1+1", "<b>a|b</b>", "../Up", "../up"];
    let contenders = given.map(|name| Contender::new(name, MOMENTUM));
    let comparison =
        place.comparison().with_title("<i>title</i>").with_tuning_seeds(0).with_seeds(1);
    comparison.with_only(contenders).run(&sine()).unwrap();
    for file in ["report.html", "validation-loss-by-seconds.svg"] {
        let text = place.read(file);
        assert!(!text.contains("<b>") && !text.contains("<i>") && text.contains("&lt;b&gt;a|b"));
    }
    assert!(
        place.read("curves.csv").contains("\n'=1+1,")
            && place.read("tables.md").contains(r"| \<b>a\|b")
    );
    assert_eq!(place.folder.path().join("runs").read_dir().unwrap().count(), 4);
}
