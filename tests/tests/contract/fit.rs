//! The one call that trains on a fixed loss, in both adapters.

use std::ops::ControlFlow;

use burn::module::Param;
use burn::nn::{DropoutConfig, LinearConfig};
use burn::tensor::{Device, Tensor};
use nltgcr_core::{Error, FitConfig, FitReport, Outcome, Quantity};
use nltgcr_tests::{alone, numbers, seed_tch};

const ROWS: usize = 12;

type Observer<'a> = &'a mut dyn FnMut(&FitReport) -> ControlFlow<()>;
/// Fits a linear model through dropout, with its loss times a scale. Returns the report, and the
/// loss that the model then has without dropout.
type Fit = fn(FitConfig, [f64; 2], Observer) -> (Result<FitReport, Error>, f64);

fn on_burn(
    config: FitConfig,
    [dropout, scale]: [f64; 2],
    observer: Observer,
) -> (Result<FitReport, Error>, f64) {
    let device = Device::flex().autodiff();
    device.seed(0);
    let x = Tensor::<1>::from_floats(numbers(0, ROWS * 4).as_slice(), &device).reshape([ROWS, 4]);
    let (y, mut model) = (x.clone().sum_dim(1) + 3.0, LinearConfig::new(4, 1).init(&device));
    let dropout = DropoutConfig::new(dropout).init();
    let loss = |model: &burn::nn::Linear, x| (model.forward(x) - y.clone()).square().mean();
    let noisy = |model: &_| loss(model, dropout.forward(x.clone())) * scale;
    let report = nltgcr_burn::fit_observed(config, &mut model, noisy, |_, report| observer(report));
    (report, loss(&model, x).into_scalar::<f32>().into())
}

fn on_tch(
    config: FitConfig,
    [dropout, scale]: [f64; 2],
    observer: Observer,
) -> (Result<FitReport, Error>, f64) {
    seed_tch(0);
    let store = tch::nn::VarStore::new(tch::Device::Cpu);
    let x = tch::Tensor::from_slice(&numbers(0, ROWS * 4)).to_kind(tch::Kind::Float).view([-1, 4]);
    let y = x.sum_dim_intlist(1, true, None) + 3.0;
    let model = tch::nn::linear(store.root(), 4, 1, Default::default());
    let loss = |x: &tch::Tensor| x.apply(&model).mse_loss(&y, tch::Reduction::Mean);
    let report = nltgcr_tch::fit_observed(
        config,
        &store,
        || loss(&x.dropout(dropout, true)) * scale,
        observer,
    );
    (report, loss(&x).double_value(&[]))
}

const FITS: [Fit; 2] = [on_burn, on_tch];
const PLAIN: [f64; 2] = [0.0, 1.0];

#[test]
fn it_ends_by_itself_at_the_answer_and_reports_the_models_loss() {
    let _alone = alone();
    for fit in FITS {
        let mut seen = Vec::new();
        let (report, loss) = fit(FitConfig::new(), PLAIN, &mut |report| {
            seen.push(*report);
            ControlFlow::Continue(())
        });
        let report = report.unwrap();
        assert!(
            matches!(report.outcome, Some(Outcome::Converged | Outcome::Stalled)),
            "{report:?}"
        );
        assert!(loss < 1e-10 && loss == report.loss && !report.is_noisy, "{report:?}");
        assert_eq!((seen.len(), seen.last()), (report.steps, Some(&report)));
    }
}

#[test]
fn the_budget_and_the_observer_end_it() {
    let _alone = alone();
    for fit in FITS {
        for budget in 1..9 {
            let (report, loss) =
                fit(
                    FitConfig::new().with_budget(budget),
                    PLAIN,
                    &mut |_| ControlFlow::Continue(()),
                );
            let report = report.unwrap();
            assert_eq!((report.outcome, report.evaluations), (Some(Outcome::BudgetSpent), budget));
            assert!(report.loss == loss || (report.steps == 0 && report.loss.is_nan()));
        }
        let report = fit(FitConfig::new(), PLAIN, &mut |_| ControlFlow::Break(())).0.unwrap();
        assert_eq!((report.outcome, report.steps), (Some(Outcome::Stopped), 1));
    }
}

#[test]
fn dropout_is_noticed_and_trained_through_and_nan_is_an_error() {
    let _alone = alone();
    for fit in FITS {
        let (config, go_on) =
            (FitConfig::new().with_budget(300), &mut |_: &_| ControlFlow::Continue(()));
        let (report, untrained) = fit(config, [0.0, f64::NAN], go_on);
        assert_eq!(report, Err(Error::NonFinite(Quantity::Loss)));
        let (report, loss) = fit(config, [0.1, 1.0], go_on);
        assert!(report.unwrap().is_noisy && loss < 0.1 * untrained, "{untrained}, then {loss}");
    }
}

/// Fits one weight, and each call takes the next of `length` targets that are `spacing` apart.
fn fit_on_a_cycle(length: usize, spacing: f64) -> [Result<FitReport, Error>; 2] {
    let targets = || (0..length).map(|index| 1.0 + spacing * (index + 1) as f64).cycle();
    let mut weight = Param::from_tensor(Tensor::<1>::ones([1], &Device::flex().autodiff()));
    let mut next = targets();
    let on_burn = nltgcr_burn::fit(FitConfig::new(), &mut weight, |weight| {
        (weight.val() - next.next().unwrap()).square()
    });
    let store = tch::nn::VarStore::new(tch::Device::Cpu);
    let (weight, mut next) = (store.root().ones("weight", &[]), targets());
    let on_tch =
        nltgcr_tch::fit(FitConfig::new(), &store, || (&weight - next.next().unwrap()).square());
    [on_burn, on_tch]
}

#[test]
fn a_closure_that_takes_a_new_batch_at_each_call_is_refused() {
    let _alone = alone();
    for spacing in [0.01, 1.0, 30.0] {
        for result in fit_on_a_cycle(1, spacing) {
            assert!(result.unwrap().loss < 1e-10);
        }
        for result in (2..=24).flat_map(|length| fit_on_a_cycle(length, spacing)) {
            // A failing `main` prints this form.
            let message = format!("{:?}", result.unwrap_err());
            assert!(message.contains("give mini-batches to `Fit::batches`"), "{message}");
        }
    }
}

#[test]
fn a_report_reads_as_a_sentence() {
    let mut report = FitReport::default();
    (report.loss, report.evaluations, report.is_noisy) = (0.25, 40, true);
    report.outcome = Some(Outcome::BudgetSpent);
    assert_eq!(
        report.to_string(),
        "after 40 evaluations, a loss of 2.5e-1 that changes from step to step; \
         the budget of evaluations is spent. For dropout or random batches, give `Fit` its `batches`"
    );
}
