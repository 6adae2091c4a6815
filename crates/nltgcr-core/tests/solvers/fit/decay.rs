//! The search for a weight decay, on 60 noisy rows and an 8-16-1 network.

use nltgcr_core::*;

use super::model::*;
use crate::support::Random;

/// A loss as a function of the mean squared error, with its slope.
type Form = fn(f64) -> [f64; 2];

const PLAIN: Form = |error| [error, 1.0];

/// The error on 500 other rows.
fn test_error(seed: u64, config: FitConfig, form: Form) -> f64 {
    let (random, target) =
        (&mut Random::new(100 + seed), |x: &[f64]| x[0].sin() + 0.5 * x[1] * x[2] + 0.3 * x[3]);
    let [train, held_out, test] =
        [60, 60, 500].map(|rows| Table::new(random, [rows, 8], 0.3, target));
    let (mut net, mut fit) = (
        Net::new(seed, 8, 16),
        new_fit(config).validate(|net: &Net| form(net.error(&held_out))[0]),
    );
    let loss = &mut loss(|net, ()| {
        let (error, gradient) = net.error_and_gradient(&train);
        let [value, slope] = form(error);
        (value, gradient.iter().map(|own| slope * own).collect())
    });
    fit.run(&mut net, loss).unwrap();
    net.error(&test)
}

#[test]
fn it_is_no_worse_than_a_good_fixed_decay() {
    let ratios: Vec<f64> = (0..12)
        .map(|seed| {
            test_error(seed, FitConfig::new(), PLAIN)
                / test_error(seed, FitConfig::new().with_weight_decay(0.02), PLAIN)
        })
        .collect();
    // 60 rows validate, so on one seed the better weights can lose by chance.
    assert!(
        ratios.iter().sum::<f64>() <= 12.0 && ratios.iter().all(|&ratio| ratio < 1.25),
        "{ratios:?}"
    );
}

#[test]
fn a_shifted_or_logarithmic_loss_gives_as_good_a_model() {
    let mean = |config, form| (0..6).map(|seed| test_error(seed, config, form)).sum::<f64>() / 6.0;
    let (plain, without) =
        (mean(FitConfig::new(), PLAIN), mean(FitConfig::new().with_weight_decay(0.0), PLAIN));
    let forms: [Form; 3] = [
        |error| [error - 1.0, 1.0],
        |error| [error + 100.0, 1.0],
        |error| [0.5 * error.ln(), 0.5 / error],
    ];
    for form in forms {
        let own = mean(FitConfig::new(), form);
        assert!(
            own - plain < 0.25 * (without - plain),
            "{own}, against {plain} and without decay {without}"
        );
    }
}
