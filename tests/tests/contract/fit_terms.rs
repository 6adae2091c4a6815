//! `Fit` on a loss in terms.

use std::convert::Infallible;
use std::f64::consts::PI;

use nltgcr_core::{FitConfig, FitReport, NestedConfig};
use nltgcr_jet::{Jet, d};
use nltgcr_tch::{AdamW, Fit, Measure, Terms, Wrap, draw_by_residual};
use nltgcr_tests::{alone, seed_tch};
use tch::kind::DOUBLE_CPU;
use tch::{Device, Tensor, nn};

/// u'' = -(6 pi)² u, with u(0) = 0 and u'(0) = 6 pi. The equation is far stiffer than its conditions,
/// and u = 0 nearly solves the sum.
struct Spring {
    store: nn::VarStore,
    layers: [nn::Linear; 3],
}

const FREQUENCY: f64 = 6.0 * PI;

fn draw(rows: i64) -> Tensor {
    Tensor::rand([rows, 1], DOUBLE_CPU)
}

impl Spring {
    fn new(seed: i64) -> Self {
        seed_tch(seed);
        let mut store = nn::VarStore::new(Device::Cpu);
        let layers = [("first", 1, 12), ("second", 12, 12), ("last", 12, 1)]
            .map(|(name, from, to)| nn::linear(store.root() / name, from, to, Default::default()));
        store.double();
        Self { store, layers }
    }

    fn u(&self, t: Jet<Tensor>) -> Jet<Tensor> {
        let [first, second, last] = &self.layers;
        t.linear(first).tanh().linear(second).tanh().linear(last)
    }

    fn residual(&self, t: &Tensor) -> Tensor {
        let u = self.u(Jet::new(t.shallow_clone(), [d(0) * d(0)]));
        let [u_tt] = u.derivatives();
        u_tt + u.value() * FREQUENCY.powi(2)
    }

    fn conditions(&self) -> [Tensor; 2] {
        let u = self.u(Jet::new(Tensor::zeros([1, 1], DOUBLE_CPU), [d(0)]));
        let [u_t] = u.derivatives();
        [u.value(), u_t / FREQUENCY - 1.0]
    }

    fn terms(&self, t: &Tensor) -> Terms {
        let [start, speed] = self.conditions();
        Terms::new().with("equation", self.residual(t)).with("start", start).with("speed", speed)
    }

    fn error(&self) -> f64 {
        let t = Tensor::linspace(0.0, 1.0, 101, DOUBLE_CPU).view([-1, 1]);
        (self.u((&t).into()).value() - (t * FREQUENCY).sin()).abs().max().into_f64()
    }
}

fn weight(report: &FitReport, name: &str) -> f64 {
    report.terms.named(name).unwrap().weight
}

#[test]
#[ignore = "needs `scripts/test --long`"]
fn long_chosen_weights_end_nearer_the_solution_than_weights_of_one() {
    let _alone = alone();
    // The geometric mean, since the seeds differ a hundredfold.
    let errors = |is_fixed: bool| {
        let logarithms = (0..10).map(|seed| {
            let spring = Spring::new(seed);
            let mut fit = Fit::new(FitConfig::new().with_budget(1_200)).redraw(100, |_| draw(100));
            let report = match is_fixed {
                true => fit.run(&spring.store, |t| spring.terms(t).sum().unwrap()),
                false => fit.run_residuals(&spring.store, |t| spring.terms(t)),
            };
            assert!(report.unwrap().evaluations <= 1_200);
            spring.error().ln()
        });
        (logarithms.sum::<f64>() / 10.0).exp()
    };
    let (chosen, fixed) = (errors(false), errors(true));
    assert!(chosen < 0.05 && chosen < fixed / 2.0, "{chosen} against {fixed}");
}

#[test]
fn a_validation_that_misses_what_the_weights_have_won_is_named() {
    let _alone = alone();
    // The two pull against each other, and the second gains weight until they meet halfway.
    let x = vec![Tensor::zeros([1], DOUBLE_CPU).set_requires_grad(true)];
    let terms = || Terms::new().with("stiff", &x[0] * 100.0).with("soft", &x[0] - 1.0);
    let fit = || Fit::new(FitConfig::new().with_budget(1_500)).redraw(100, |_| ());
    let report = fit().validate(terms).run_residuals(&x, |()| terms()).unwrap();
    assert_eq!(report.validation_fault, Some(nltgcr_core::ValidationFault::Unweighted), "{report}");

    let report = fit().run_residuals(&x, |()| terms()).unwrap();
    assert!((weight(&report, "soft") / 1e4 - 1.0).abs() < 1e-9, "{report}");
    assert!((x[0].double_value(&[0]) - 0.5).abs() < 1e-6 && report.validation_fault.is_none());
}

#[test]
fn the_report_and_the_history_have_each_term_without_its_weight() {
    let _alone = alone();
    let spring = Spring::new(0);
    let (t, held_out) = (draw(100), draw(100));
    let penalty = || spring.layers[2].ws.square().sum(None) * 1e-6;
    let terms = |t: &Tensor| {
        let [start, speed] = spring.conditions();
        let terms = Terms::new().with("equation", spring.residual(t)).with_weighted(
            "=\"start\"",
            start,
            3.0,
        );
        terms.with("speed", speed).with_scalar("penalty", penalty())
    };
    let mut fit = Fit::new(FitConfig::new().with_budget(400)).validate(|| terms(&held_out));
    let (first, mut calls) = (spring.residual(&t).square().into_f64(), 0);
    let mut report = fit.report();
    while report.outcome.is_none() {
        report = fit
            .step_residuals(&spring.store, |()| {
                calls += 1;
                terms(&t)
            })
            .unwrap();
        let [start, speed] = spring.conditions().map(|misfit| misfit.square().into_f64());
        let expected =
            [spring.residual(&t).square().into_f64(), start, speed, penalty().into_f64()];
        let found: Vec<f64> = report.terms.iter().map(|term| term.mean_square).collect();
        assert_eq!(found, expected, "{report}");
        assert!((report.loss / terms(&t).into_f64() - 1.0).abs() < 1e-12);
    }
    assert_eq!(
        (report.evaluations, report.validation_loss),
        (calls, Some(terms(&held_out).into_f64()))
    );
    assert_eq!(
        ["equation", "=\"start\"", "penalty"].map(|name| weight(&report, name)),
        [1.0, 3.0, 1.0]
    );
    assert!(
        weight(&report, "speed") > 1.0 && report.to_string().contains("(equation "),
        "{report}"
    );

    let (equation, mut csv) = (fit.history().term("equation").unwrap(), Vec::new());
    assert_eq!((equation.len(), equation[0]), (fit.history().entries().len(), Some(first)));
    fit.history().write_csv(&mut csv).unwrap();
    let csv = String::from_utf8(csv).unwrap();
    assert!(csv.lines().next().unwrap().contains(r#","term equation","term =""start""","#));
    assert!(csv.lines().all(|line| line.split(',').count() == 9));
}

#[test]
fn a_run_resumes_bit_for_bit_under_each_way_of_stepping() {
    let _alone = alone();
    for way in ["fixed loss", "SOAP", "Adam"] {
        let train = |seed, until: usize, bytes: &mut Vec<u8>| {
            let spring = Spring::new(seed);
            let fit = Fit::new(FitConfig::new().with_budget(450));
            let where_large = |generator: &mut _| {
                let candidates = draw(200);
                draw_by_residual(&candidates, spring.residual(&candidates), 50, generator).unwrap()
            };
            let adam = NestedConfig::new().with_window(0).wrap(&spring.store, AdamW::new());
            let mut fit = match way {
                "fixed loss" => fit.redraw(100, where_large),
                "SOAP" => fit.draw_batches(|_, _| draw(50)),
                _ => fit.draw_batches(|_, _| draw(50)).with_optimizer(adam, |_| 0.01),
            };
            if !bytes.is_empty() {
                fit.load_from(&bytes[..], &spring.store).unwrap();
            }
            while fit.report().outcome.is_none() && fit.report().evaluations < until {
                fit.step_residuals(&spring.store, |t| spring.terms(t)).unwrap();
            }
            bytes.clear();
            fit.save_to(&mut *bytes, &spring.store).unwrap();
            (fit.report(), spring.error())
        };
        let (whole, mut bytes) = (train(0, usize::MAX, &mut Vec::new()), Vec::new());
        assert!(
            weight(&whole.0, "speed") > 1.0 && whole.0.evaluations == 450,
            "{way}: {}",
            whole.0
        );
        train(0, 250, &mut bytes);
        assert_eq!(train(1, usize::MAX, &mut bytes), whole, "{way}");
    }
}

#[test]
fn terms_in_parts_are_the_same_loss() {
    let _alone = alone();
    let train = |is_in_parts: bool| {
        let (spring, t) = (Spring::new(0), draw(100));
        let mut fit = Fit::new(FitConfig::new().with_budget(20));
        let report = fit.run_accumulating(&spring.store, |(), sum| {
            let halves = if is_in_parts { t.split(50, 0) } else { vec![t.copy()] };
            for part in &halves {
                sum.add_terms(
                    Terms::new().with("equation", spring.residual(part)),
                    1.0 / halves.len() as f64,
                );
            }
            let [start, speed] = spring.conditions();
            sum.add_terms(Terms::new().with("start", start).with("speed", speed), 1.0);
            sum.add_weighted(spring.layers[2].ws.square().sum(None), 1e-3);
            Ok::<_, Infallible>(())
        });
        let (report, penalty) =
            (report.unwrap(), spring.layers[2].ws.square().sum(None).into_f64());
        assert!((report.loss / (spring.terms(&t).into_f64() + 1e-3 * penalty) - 1.0).abs() < 1e-12);
        report.loss
    };
    assert!((train(true) / train(false) - 1.0).abs() < 1e-4);
}

#[test]
fn a_bad_term_is_an_error_that_names_it_and_moves_nothing() {
    let _alone = alone();
    let (spring, t) = (Spring::new(0), draw(10));
    let (before, r) = (spring.error(), || spring.residual(&t));
    let cases: [(&dyn Fn(Terms) -> Terms, &str); 7] = [
        (&|terms| terms.with("slope", r().detach()), r#""slope", that has no gradient"#),
        (&|terms| terms.with("none", r().narrow(0, 0, 0)), r#""none", that has no entries"#),
        (&|terms| terms.with_scalar("many", r()), r#""many", that is a scalar with several"#),
        (&|terms| terms.with_weighted("data", r(), -1.0), r#""data", that has a weight of -1"#),
        (&|terms| terms.with_weighted("start", r(), 2.0), r#""start", that comes twice"#),
        (&|terms| terms.with("long".repeat(9), r()), "more than 32 bytes"),
        (
            &|terms| (0..14).fold(terms, |terms, index| terms.with(index.to_string(), r())),
            "one more than 16",
        ),
    ];
    for (spoil, expected) in cases {
        let result =
            Fit::new(FitConfig::new()).run_residuals(&spring.store, |()| spoil(spring.terms(&t)));
        let message = result.unwrap_err().to_string();
        assert!(message.contains(expected) && spring.error() == before, "{message}");
    }
}

#[test]
fn on_burn_a_slope_by_backward_is_refused_and_one_by_jets_is_trained() {
    use burn::nn::{Linear, LinearConfig};
    use burn::tensor::{Distribution, Tensor};
    use nltgcr_burn::{Fit, Terms, draw_by_residual};

    let (_alone, device) = (alone(), burn::tensor::Device::flex().autodiff());
    device.seed(0);
    let mut model = [(1, 12), (12, 1)].map(|(from, to)| LinearConfig::new(from, to).init(&device));
    let u = |[first, last]: &[Linear; 2], x: Jet<Tensor<2>>| x.linear(first).tanh().linear(last);
    let (x, zero) = (
        Tensor::<2>::random([200, 1], Distribution::Default, &device),
        Tensor::<2>::zeros([1, 1], &device),
    );
    // u' = cos x, and u(0) = 1.
    let terms = |model: &[Linear; 2], residual: Tensor<2>| {
        Terms::new()
            .with("equation", residual)
            .with("start", u(model, (&zero).into()).value() - 1.0)
    };
    let by_jets = |model: &[Linear; 2], x: &Tensor<2>| {
        let [slope] = u(model, Jet::new(x.clone(), [d(0)])).derivatives();
        (slope - x.clone().cos()) * 30.0
    };
    let by_backward = |model: &[Linear; 2], _: &()| {
        let x = x.clone().require_grad();
        let slope =
            x.grad(&model[1].forward(model[0].forward(x.clone()).tanh()).sum().backward()).unwrap();
        terms(model, Tensor::from_inner(slope) - x.cos())
    };
    let message = Fit::new(FitConfig::new()).run_residuals(&mut model.clone(), |model, points| {
        Terms::new().with(
            "equation",
            Tensor::<1>::from_inner(by_backward(model, points).sum().unwrap().inner()),
        )
    });
    let message = message.unwrap_err().to_string();
    assert!(
        message.contains(r#""equation", that has no gradient"#) && message.contains("nltgcr-jet"),
        "{message}"
    );
    // Here the term has a graph, which leads to the points alone.
    let result = Fit::new(FitConfig::new()).run_residuals(&mut model.clone(), by_backward);
    let message = result.map_or_else(|error| error.to_string(), |report| report.to_string());
    assert!(message.contains("nltgcr-jet"), "{message}");

    let mut fit = Fit::new(FitConfig::new().with_budget(400))
        .redraw(100, |model, generator| {
            draw_by_residual(x.clone(), by_jets(model, &x), 50, generator).unwrap()
        })
        .validate(|model| terms(model, by_jets(model, &x)));
    let report = fit.run_residuals(&mut model, |model, x| terms(model, by_jets(model, x))).unwrap();
    let error = u(&model, (&x).into()).value() - x.clone().sin() - 1.0;
    assert!(error.abs().max().into_scalar::<f32>() < 1e-3 && report.terms.len() == 2, "{report}");
}
