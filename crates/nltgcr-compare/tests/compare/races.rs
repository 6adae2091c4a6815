//! What a race finds, and that it is fair.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use burn::module::Param;
use burn::optim::SgdConfig;
use burn::prelude::*;
use burn::tensor::Distribution;
use nltgcr_compare::{Contender, gather, on_burn};
use nltgcr_core::SsBroydenConfig;

use crate::{Network, Place, device, losses, names, sine};

#[test]
fn a_fixed_loss_gets_five_contenders_a_verdict_and_a_report() {
    let place = Place::new();
    let results = place.comparison().with_budget(150).run(&sine()).unwrap();
    assert_eq!(
        BTreeSet::from_iter(names(&results)),
        ["adamw", "fit", "lbfgs-100", "muon", "soap"].into()
    );
    assert_eq!(names(&results)[0], "fit", "{results}");
    assert!(results.runs.iter().all(|run| run.seed < 3 && run.evaluations <= 150));
    assert!(results.tuning.len() >= 9 && results.tuning.iter().all(|run| run.seed == 100));

    let verdict = results.verdict.join(" ");
    assert!(
        verdict.contains("the best Adam")
            && verdict.contains("By evaluations")
            && verdict.contains("By seconds")
    );
    let page = place.read("report.html");
    assert!(page.contains(&results.verdict[0]) && page.contains("The validation loss"));
    assert!(page.split("<pre>").nth(1).unwrap().contains("Fit::new(FitConfig::new().with_budget("));
}

#[test]
fn everyone_gets_the_same_weights_and_batches() {
    let (place, seen) = (Place::new(), RefCell::new(BTreeMap::<_, BTreeSet<u32>>::new()));
    let draw = |seed, number| {
        let x = Tensor::<2>::random([8, 1], Distribution::Default, &device());
        let sum: f32 = x.clone().sum().into_scalar();
        seen.borrow_mut().entry((seed, number)).or_default().insert(sum.to_bits());
        x
    };
    let task =
        on_burn::batched(&device(), |_| Network::new(), draw, Network::error, Network::validation);
    let results =
        place.comparison().with_tuning_seeds(0).with(Contender::nltgcr()).run(&task).unwrap();
    assert_eq!(names(&results).len(), 5);

    let seen = seen.borrow();
    assert!(seen.values().all(|sums| sums.len() == 1));
    assert_eq!(seen.values().collect::<BTreeSet<_>>().len(), 3 * 40);
    let first = |run: &nltgcr_compare::report::Run| {
        (run.seed, run.curve[0].metrics.get("validation_loss").unwrap().to_bits())
    };
    let firsts: BTreeSet<_> = results.runs.iter().map(first).collect();
    assert!(
        firsts.len() == 3 && firsts.iter().map(|first| first.1).collect::<BTreeSet<_>>().len() == 3
    );
}

#[derive(Module, Debug)]
struct Table {
    entries: Param<Tensor<2>>,
}

/// Each entry has a loss of its own, on scales six decades apart and in no pattern. Adam rescales
/// entry by entry, which is exactly right, while Muon and SOAP mix rows and columns.
#[test]
fn it_says_so_when_adam_is_the_best() {
    let (place, device) = (Place::new(), device());
    device.seed(7);
    let scales = Tensor::<2>::random([12, 12], Distribution::Uniform(-14.0, 0.0), &device).exp();
    let build = |_| Table {
        entries: Param::from_tensor(Tensor::random(
            [12, 12],
            Distribution::Normal(0.0, 1.0),
            &device,
        )),
    };
    let task = on_burn::batched(
        &device,
        build,
        |_, _| Tensor::<2>::random([12, 12], Distribution::Normal(0.0, 0.1), &device),
        |model, noise| ((model.entries.val() - noise.clone()).square() * scales.clone()).sum(),
        |model| model.entries.val().square().mean().into_scalar(),
    );
    let results = place.comparison().with_budget(100).run(&task).unwrap();
    assert_eq!(results.winner.as_deref(), Some("adamw"), "{results}");
    assert!(results.verdict[0].starts_with("adamw wins"));
    let page = place.read("report.html");
    assert!(
        page.contains("Adam is the best here")
            && page.contains("By evaluations, no other optimizer")
            && page.contains("Advice: keep Adam")
    );
    assert!(page.contains("AdamWConfig::new()"));
}

#[test]
fn it_says_so_when_the_seeds_cannot_tell() {
    let place = Place::new();
    let twins = ["one", "other"].map(|name| Contender::new(name, Contender::adam().optimizer));
    let results = place.comparison().with_only(twins).run(&sine()).unwrap();
    assert!(results.winner.is_none() && results.verdict[1].contains("The seeds cannot tell"));
}

#[test]
fn a_grid_that_starts_far_off_widens_to_the_same_rate() {
    let place = Place::new();
    let from =
        |rate| Contender::new(format!("from {rate}"), Contender::adam().optimizer).with_rate(rate);
    let results = place.comparison().with_only([from(1e-4), from(0.1)]).run(&sine()).unwrap();
    assert_eq!(results.best_lr["from 0.0001"], results.best_lr["from 0.1"], "{results}");
    assert_eq!(place.read("tables.md").matches("both neighbours").count(), 2);
}

/// As in fine-tuning: the weights start 1e-5 from the best, and any larger step only does harm.
#[test]
fn a_grid_whose_rates_only_do_harm_widens_downwards() {
    let (place, device) = (Place::new(), device());
    let build = |_| Table { entries: Param::from_tensor(Tensor::full([2, 2], 1e-5, &device)) };
    let size = |model: &Table| model.entries.val().square().sum();
    let task = on_burn::fixed(&device, build, size, |model| size(model).into_scalar());
    let comparison = place.comparison().with_budget(10).with_only([Contender::adam()]);
    let results = comparison.run(&task).unwrap();
    assert!(results.best_lr["adam"] <= 1e-4 && losses(&results)[0] < Some(1e-10), "{results}");
    assert!(results.code.unwrap().contains("if result < best.0"));

    let results = comparison.with_tuning_seeds(0).run(&task).unwrap();
    assert!(results.code.is_none() && results.verdict[0].starts_with("No optimizer improved"));
}

#[test]
fn the_users_own_adam_is_the_one_to_beat() {
    let place = Place::new();
    let task = sine().with_own("my Adam", 0.03, |_| burn::optim::AdamConfig::new().init());
    let weak = Contender::adam().with_rates([1e-5]);
    let results = place.comparison().with_only([weak, Contender::fit()]).run(&task).unwrap();
    assert!(
        results
            .verdict
            .iter()
            .any(|sentence| sentence.starts_with("By seconds") && sentence.contains("of my Adam")),
        "{results}"
    );
}

#[test]
fn any_of_ours_and_one_of_the_users_can_race_against_the_clock() {
    let place = Place::new();
    let task = sine().with_own("sgd", 0.1, |_| SgdConfig::new().init());
    let ours = [Contender::nltgcr(), Contender::rule("dense", SsBroydenConfig::new())];
    let comparison = place.comparison().with_only(ours).with_tuning_seeds(0).with_seeds(1);
    let results = comparison.with_time_limit(Duration::from_millis(50)).run(&task).unwrap();
    for run in &results.runs {
        let first = run.curve[0].metrics.get("validation_loss");
        assert!(
            run.metrics.get("validation_loss").is_some()
                && run.metrics.get("validation_loss") <= first
        );
        assert!(run.steps > 0 && (run.seconds >= 0.05 || run.optimizer == "dense"), "{run:?}");
    }
    assert!(results.runs.len() == 3 && results.notes[0].contains("0.05 seconds"));
}

#[test]
fn points_are_redrawn_at_every_step_for_adam_and_by_period_for_fit() {
    let place = Place::new();
    let draws = |contender| {
        let count = RefCell::new(0);
        let draw = |_, _| {
            *count.borrow_mut() += 1;
            Tensor::<2>::random([30, 1], Distribution::Uniform(-2.0, 2.0), &device())
        };
        let task = on_burn::batched(
            &device(),
            |_| Network::new(),
            draw,
            Network::error,
            Network::validation,
        );
        let comparison = place.comparison().with_budget(100).with_seeds(1).with_tuning_seeds(0);
        let results = comparison.with_only([contender]).run(&task.redrawn_every(25)).unwrap();
        assert!(losses(&results)[0].unwrap() < 0.1);
        // One draw is for the race's identity, and not for its run.
        count.take() - 1
    };
    assert_eq!([draws(Contender::adam()), draws(Contender::fit())], [100, 4]);
}

#[test]
fn the_best_setting_is_gathered_from_several_folders() {
    let place = Place::new();
    let folder = place.folder.path().join("sine/adam");
    for (setting, rates) in [("defaults", [1e-4, 1e-3]), ("warm-up=0", [1e-5, 0.1])] {
        let comparison =
            nltgcr_compare::Comparison::new(folder.join(setting)).with_budget(40).with_seeds(1);
        comparison.with_only([Contender::adam().with_rates(rates)]).run(&sine()).unwrap();
    }
    let best = gather::best_settings(&folder).unwrap();
    assert_eq!((best.len(), best[0].setting.as_str(), best[0].rate), (1, "warm-up=0", 0.1));
    let table = gather::settings_table(place.folder.path()).unwrap();
    assert_eq!(table.rows[3][..4], ["sine: validation loss", "adam", "0.1", "`--warm-up 0`"]);
}

#[test]
fn arrivals_are_gathered_for_each_peer_that_raced() {
    let place = Place::new();
    let contenders = [Contender::fit(), Contender::adam().with_rates([1e-3])];
    let results = place.comparison().with_only(contenders).run(&sine()).unwrap();
    let folders = [("sine".to_owned(), place.folder.path().to_owned())];
    let row = |own, peers: [&str; 2]| {
        gather::arrivals_table(own, &peers.map(String::from), &folders).unwrap().rows.remove(0)
    };
    let cells = row("fit", ["adam", "muon"]);
    let sooner: f64 = cells[1].split(' ').next().unwrap().parse().unwrap();
    assert!(sooner > 2.0 && cells[2].is_empty(), "{cells:?} {results}");
    assert_eq!(row("adam", ["fit", "adam"]), ["sine", "never", "1.0 / 1.0"]);
}
