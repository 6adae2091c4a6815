//! `Fit`, with each rank on its own share of the points.

use std::convert::Infallible;
use std::ops::{ControlFlow, Range};
use std::sync::Arc;

use nltgcr_mpi::World;
use nltgcr_tch::*;
use nltgcr_tests::numbers;
use tch::{Kind, Tensor};

use crate::share;

const ROWS: usize = 20;

/// Fits some rows of a regression. Only the last rank asks to stop, at step 6. Returns the report
/// and the weights.
fn train(fit: Fit, rows: Range<usize>, stops: bool) -> (FitReport, Vec<f64>) {
    // The loss does not use the second matrix, so that one must have no weight decay.
    let matrix = |entry| Tensor::full([4, 1], entry, tch::kind::DOUBLE_CPU).set_requires_grad(true);
    let weights = vec![matrix(0.0), matrix(1.0)];
    let x = Tensor::from_slice(&numbers(0, 4 * ROWS)).view([-1, 4]);
    let errors = |rows: Range<usize>| {
        let x = x.narrow(0, rows.start as i64, rows.len() as i64);
        (x.matmul(&weights[0]).tanh() - x.sum_dim_intlist(1, true, None).sin())
            .square()
            .mean(None::<Kind>)
    };
    let report = fit
        .validate(|| errors(0..ROWS))
        .observe(|report| {
            if stops && report.steps == 6 {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            }
        })
        .run_accumulating(&weights, |(), sum| {
            sum.add(errors(rows.clone()), rows.len());
            Ok::<_, Infallible>(())
        });
    (report.unwrap(), Vec::try_from(weights[0].view(-1)).unwrap())
}

pub fn all_ranks_stop_together_and_resume_from_one_file(world: &Arc<World>) {
    let config = FitConfig::new().with_budget(20).with_weight_decay(0.01);
    let first_id = world.gather(std::process::id().into())[0];
    let file = std::env::temp_dir().join(format!("nltgcr-mpi-{first_id}.fit"));
    let together = || Fit::new(config).with_peers(world.clone()).checkpoint(&file);

    let (stopped, _) = train(together(), share(world, ROWS), world.rank() == world.size() - 1);
    assert_eq!((stopped.outcome, stopped.steps), (Some(Outcome::Stopped), 6));
    let (resumed, weights) = train(together(), share(world, ROWS), false);
    assert_eq!(resumed.outcome, Some(Outcome::BudgetSpent));
    assert!(world.gather(resumed.loss).iter().all(|&loss| loss == resumed.loss));
    if world.rank() == 0 {
        std::fs::remove_file(&file).unwrap();
    }
    // The stop has cost one evaluation.
    let (_, alone) = train(Fit::new(config.with_budget(19)), 0..ROWS, false);
    assert!(weights.iter().zip(&alone).all(|(shared, alone)| (shared - alone).abs() < 1e-8));
}

/// Each rank draws its own batches. One of them is a NaN on one rank alone.
pub fn ranks_on_their_own_batches_find_one_rate_and_one_model(world: &Arc<World>) {
    let weights = vec![Tensor::zeros([4, 1], tch::kind::DOUBLE_CPU).set_requires_grad(true)];
    let mut first_entry = None;
    let draw = |number, _: &mut _| {
        let x = Tensor::randn([8, 4], tch::kind::DOUBLE_CPU);
        first_entry.get_or_insert(x.double_value(&[0, 0]));
        if (number, world.rank()) == (150, 0) { x * f64::NAN } else { x }
    };
    let fit = Fit::new(FitConfig::new().with_budget(300)).with_peers(world.clone());
    let error = |x: &Tensor| x.matmul(&(&weights[0] - 1.0)).square().mean(None::<Kind>);
    let report = fit.draw_batches(draw).run(&weights, error).unwrap();

    assert!(report.loss < 1e-3 && report.skipped_batches == 1, "{report}");
    for shared in [report.rate.unwrap(), report.loss, weights[0].double_value(&[0, 0])] {
        assert!(world.gather(shared).iter().all(|&own| own == shared));
    }
    let entries = world.gather(first_entry.unwrap());
    assert!(entries.windows(2).all(|pair| pair[0] != pair[1]));
}

/// Each rank has its own points of a stiff equation, and all share one condition.
pub fn ranks_choose_one_weight_for_each_term(world: &Arc<World>) {
    let weights = vec![Tensor::zeros([2], tch::kind::DOUBLE_CPU).set_requires_grad(true)];
    let x = Tensor::from_slice(&numbers(world.rank(), 8)) * 100.0;
    let equation = || &x * (weights[0].get(0) - weights[0].get(1).square());
    let terms = |condition: &str| {
        Terms::new().with("equation", equation()).with(condition, weights[0].get(1) - 50.0)
    };
    let fit =
        || Fit::new(FitConfig::new().with_budget(150)).with_peers(world.clone()).redraw(50, |_| ());
    let report = fit().run_residuals(&weights, |()| terms("condition")).unwrap();

    let [found, condition] =
        ["equation", "condition"].map(|name| report.terms.named(name).unwrap());
    let mean =
        world.gather(equation().square().into_f64()).iter().sum::<f64>() / world.size() as f64;
    assert!((found.mean_square - mean).abs() <= 1e-12 * mean && condition.weight > 1.0, "{report}");
    for shared in [condition.weight, report.loss, weights[0].double_value(&[0])] {
        assert!(world.gather(shared).iter().all(|&own| own == shared));
    }
    let is_declined = report.gauss_newton_declined == Some(nltgcr_core::Declined::Ranks);
    assert_eq!(
        (is_declined, report.gauss_newton_steps == 0),
        (world.size() > 1, world.size() > 1),
        "{report}"
    );
    let differing = fit().run_residuals(&weights, |()| terms(&world.rank().to_string()));
    assert!(
        world.size() == 1
            || differing.unwrap_err().to_string().contains("the same terms on every rank")
    );
}
