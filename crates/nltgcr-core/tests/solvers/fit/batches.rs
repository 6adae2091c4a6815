//! `Fit` on mini-batches of a noisy regression.

use std::cell::{Cell, RefCell};
use std::convert::Infallible;
use std::time::Duration;

use nltgcr_core::adapter::Batches;
use nltgcr_core::vector::Scalar;
use nltgcr_core::*;

use super::model::*;
use crate::support::{Random, in_f32_and_f64};

const ROWS: usize = 1_000;
/// The noise leaves an error of 0.01, and the mean of the targets one of 0.8.
const GOOD: f64 = 0.03;

struct Data {
    train: Table,
    held_out: Table,
}

impl Data {
    fn new(seed: u64) -> Self {
        let (random, target) = (&mut Random::new(seed), |x: &[f64]| x[0].sin() + 0.5 * x[1] * x[2]);
        let [train, held_out] = [ROWS, 200].map(|rows| Table::new(random, [rows, 3], 0.1, target));
        Self { train, held_out }
    }

    fn on<T: Scalar>(&self, net: &Net<T>, rows: &[i64]) -> (f64, Vec<f64>) {
        net.error_and_gradient(&Table(
            rows.iter().map(|&row| self.train.0[row as usize].clone()).collect(),
        ))
    }

    fn loss<T: Scalar>(&self) -> Loss<'_, T, Vec<i64>, Infallible> {
        loss(|net, rows: &Vec<i64>| self.on(net, rows))
    }

    fn fit<T: Scalar>(&self, config: FitConfig) -> Fit<'_, T, Vec<i64>> {
        unvalidated(config).validate(|net: &Net<T>| net.error(&self.held_out))
    }
}

fn unvalidated<'a, T: Scalar>(config: FitConfig) -> Fit<'a, T, Vec<i64>> {
    new_fit(config).batches(Batches::of_rows(ROWS, 32))
}

fn budget(evaluations: usize) -> FitConfig {
    FitConfig::new().with_budget(evaluations)
}

fn new_net<T: Scalar>(seed: u64) -> Net<T> {
    Net::new(seed, 3, 16)
}

fn it_trains_with_no_settings_and_reports_the_truth<T: Scalar>() {
    for (seed, scale) in (0..).zip([1.0, 1e-4, 1e4]) {
        let (data, mut net, calls) = (Data::new(seed), new_net::<T>(seed), Cell::new(0));
        let scaled = &mut loss(|net, rows: &Vec<i64>| {
            let (error, gradient) = data.on(net, rows);
            calls.set(calls.get() + 1);
            (scale * error, gradient.iter().map(|slope| scale * slope).collect())
        });
        let report = data.fit(budget(1_000)).run(&mut net, scaled).unwrap();
        assert_eq!(
            (report.evaluations, calls.get(), report.outcome),
            (1_000, 1_000, Some(Outcome::BudgetSpent))
        );
        assert_eq!(report.validation_loss, Some(net.error(&data.held_out)));
        assert!(report.validation_loss < Some(GOOD) && report.loss < GOOD * scale, "{report}");
        assert!(report.to_string().contains(&format!("peak rate of {}", report.rate.unwrap())));
    }
}

in_f32_and_f64!(it_trains_with_no_settings_and_reports_the_truth);

#[test]
fn the_rate_that_it_finds_can_be_given_to_skip_the_search() {
    let (data, mut net) = (Data::new(0), new_net::<f64>(0));
    let rate = data.fit(budget(600)).find_rate(&mut net, &mut data.loss()).unwrap();
    assert_eq!(net, new_net(0));
    let searched = data.fit(budget(600)).run(&mut net, &mut data.loss()).unwrap();
    assert_eq!(searched.rate, Some(rate));

    let mut fit = data.fit::<f64>(budget(600).with_rate(rate));
    assert_eq!(fit.take_step(&mut new_net(0), &mut data.loss()).unwrap().rate, Some(rate));
    let given = fit.run(&mut new_net(0), &mut data.loss()).unwrap();
    assert!(given.steps > searched.steps && given.validation_loss < Some(GOOD), "{given}");
}

#[test]
fn a_length_in_epochs_shows_each_row_so_often_and_one_in_time_ends() {
    let (data, seen) = (Data::new(0), RefCell::new(vec![0; ROWS]));
    let counting = &mut loss(|net: &Net, rows: &Vec<i64>| {
        rows.iter().for_each(|&row| seen.borrow_mut()[row as usize] += 1);
        data.on(net, rows)
    });
    let config = FitConfig::new().with_epochs(200).with_rate(0.01);
    assert_eq!(unvalidated(config).run(&mut new_net(0), counting).unwrap().evaluations, 200 * 32);
    // The few batches that are kept for measuring come twice, and the last few never.
    assert!(seen.borrow().iter().all(|count| (199..=201).contains(count)));

    let timed = FitConfig::new().with_time_limit(Duration::from_millis(50));
    let report = data.fit::<f64>(timed).run(&mut new_net(0), &mut data.loss()).unwrap();
    assert_eq!(report.outcome, Some(Outcome::TimeSpent));
}

#[test]
fn a_resumed_run_is_the_same_bit_for_bit_wherever_it_was_saved() {
    let (data, mut whole) = (Data::new(1), new_net::<f32>(1));
    let expected = data.fit(budget(300)).run(&mut whole, &mut data.loss()).unwrap();
    let (mut fit, mut net) = (data.fit(budget(300)), new_net(1));
    while fit.report().outcome.is_none() {
        for _ in 0..7 {
            fit.take_step(&mut net, &mut data.loss()).unwrap();
        }
        let mut bytes = Vec::new();
        fit.save_to(&mut bytes, &net).unwrap();
        (fit, net) = (data.fit(budget(300)), new_net(2));
        fit.load_from(bytes.as_slice(), &mut net).unwrap();
    }
    assert_eq!((fit.run(&mut net, &mut data.loss()).unwrap(), net), (expected, whole));
}

#[test]
fn a_closures_error_comes_back_and_loses_nothing() {
    let (data, mut whole, calls) = (Data::new(2), new_net::<f64>(2), Cell::new(0));
    let expected = data.fit(budget(300)).run(&mut whole, &mut data.loss()).unwrap();
    let failing = &mut try_loss(|net, rows: &Vec<i64>| {
        calls.set(calls.get() + 1);
        if calls.get() % 17 == 2 { Err("no disk") } else { Ok(data.on(net, rows)) }
    });
    let (mut fit, mut net) = (data.fit(budget(300)), new_net(2));
    while let Err(error) = fit.run(&mut net, failing) {
        assert!(matches!(error, FitError::Step(Error::Closure("no disk"))));
    }
    assert_eq!((fit.report(), net), (expected, whole));
}

#[test]
fn a_batch_that_is_not_finite_is_skipped_and_counted() {
    for spoils_gradient in [false, true] {
        let (data, spoiled) = (Data::new(3), Cell::new(0));
        let loss = &mut loss(|net: &Net, rows: &Vec<i64>| {
            let (mut error, mut gradient) = data.on(net, rows);
            if rows.contains(&7) {
                spoiled.set(spoiled.get() + 1);
                *if spoils_gradient { &mut gradient[0] } else { &mut error } = f64::NAN;
            }
            (error, gradient)
        });
        let report = data.fit(budget(1_000)).run(&mut new_net(3), loss).unwrap();
        assert!((28..=spoiled.get()).contains(&report.skipped_batches), "{report}");
        assert!(
            report.validation_loss < Some(GOOD) && report.to_string().contains("skipping"),
            "{report}"
        );
    }
    let never = &mut loss(|net: &Net, _| (f64::NAN, net.weights.clone()));
    let error = unvalidated(budget(100)).run(&mut new_net(3), never).unwrap_err();
    assert!(matches!(error, FitError::Step(Error::NonFinite(_))));
}

#[test]
fn a_run_that_diverges_goes_back_with_a_lower_rate() {
    for (seed, validates) in [(0, true), (1, false)] {
        let (data, mut net, config) =
            (Data::new(seed), new_net::<f64>(seed), budget(1_500).with_rate(300.0));
        let mut fit = if validates { data.fit(config) } else { unvalidated(config) };
        let report = fit.run(&mut net, &mut data.loss()).unwrap();
        assert!(report.divergences > 0 && report.rate < Some(30.0), "{report}");
        assert!(
            net.error(&data.held_out) < 0.25 * new_net::<f64>(seed).error(&data.held_out),
            "{report}"
        );
    }
}

#[test]
fn an_extension_rises_and_falls_again_and_gains() {
    let (data, mut net) = (Data::new(4), new_net::<f64>(4));
    let mut fit = data.fit(budget(100));
    let first = fit.run(&mut net, &mut data.loss()).unwrap();
    fit.extend(1_000);
    let second = fit.run(&mut net, &mut data.loss()).unwrap();
    assert_eq!(
        (second.evaluations, second.validation_loss),
        (1_100, Some(net.error(&data.held_out)))
    );
    assert!(
        second.validation_loss.unwrap() < 0.7 * first.validation_loss.unwrap(),
        "{first}, then {second}"
    );
}

#[test]
fn groups_and_a_weight_decay_are_honoured() {
    let data = Data::new(5);
    let trained = |config, group| {
        let (mut net, fit) = (new_net::<f64>(5), unvalidated(config));
        fit.with_group(group).run(&mut net, &mut data.loss()).map(|_| net.weights)
    };
    let (config, frozen) =
        (budget(200).with_rate(0.03), || Group::named("hidden").with_rate_factor(0.0));
    let [plain, decayed] =
        [config, config.with_weight_decay(10.0)].map(|own| trained(own, frozen()).unwrap());
    assert_eq!(plain[..48], new_net::<f64>(5).weights[..48]);
    let size = |weights: &[f64]| weights[64..80].iter().map(|weight| weight * weight).sum::<f64>();
    assert!(size(&decayed) < 0.5 * size(&plain));
    assert!(
        trained(config, Group::named("hiden").with_block(4))
            .unwrap_err()
            .to_string()
            .contains("hiden")
    );
}

#[test]
fn a_setting_that_would_be_ignored_is_refused() {
    let (data, net) = (Data::new(0), &mut new_net::<f64>(0));
    let refusals = [
        new_fit(budget(9).with_epochs(2)).run(net, &mut error_on(&data.train)),
        new_fit(budget(9).with_rate(0.1)).run(net, &mut error_on(&data.train)),
        new_fit(budget(9)).with_group(Group::of_rank(2)).run(net, &mut error_on(&data.train)),
        unvalidated(budget(9).with_method(LbfgsConfig::new())).run(net, &mut data.loss()),
        unvalidated(budget(9).with_rate(-1.0)).run(net, &mut data.loss()),
        new_fit(budget(9)).batches(Batches::of_rows(0, 4)).run(net, &mut data.loss()),
        new_fit(budget(9)).batches(Batches::of_rows(4, 0)).run(net, &mut data.loss()),
        new_fit(budget(9).with_epochs(1))
            .batches(Batches::numbered(|_, _| vec![0]))
            .run(net, &mut data.loss()),
    ];
    for result in refusals {
        assert!(matches!(result, Err(FitError::Step(Error::Input(_)))), "{result:?}");
    }
    assert_eq!(*net, new_net(0));
}

#[test]
fn no_budget_is_too_small_or_overspent() {
    let data = Data::new(6);
    for evaluations in (1..12).chain([49, 50, 51, 80]) {
        let mut net = new_net::<f64>(6);
        let report = data.fit(budget(evaluations)).run(&mut net, &mut data.loss()).unwrap();
        assert!(report.evaluations <= evaluations && report.loss.is_finite(), "{report}");
        assert_eq!(report.validation_loss, Some(net.error(&data.held_out)));
    }
}
