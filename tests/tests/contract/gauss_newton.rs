//! `Fit`'s Gauss-Newton finish, and a small model's covariance.

use burn::module::Module;
use burn::nn::{Linear, LinearConfig};
use burn::tensor::Distribution;
use nltgcr_core::{Declined, FitConfig, FitReport, Outcome};
use nltgcr_jet::{Jet, d};
use nltgcr_tch::{Fit, Measure, Terms};
use nltgcr_tests::{alone, seed_tch};
use tch::kind::DOUBLE_CPU;
use tch::{Device, Kind, Tensor, nn};

struct Network {
    store: nn::VarStore,
    layers: [nn::Linear; 3],
    /// A parameter outside the layers.
    rate: Tensor,
}

impl Network {
    fn new(seed: i64, [inputs, outputs]: [i64; 2], kind: Kind) -> Self {
        seed_tch(seed);
        let mut store = nn::VarStore::new(Device::Cpu);
        let layers = [("first", inputs, 14), ("second", 14, 14), ("last", 14, outputs)]
            .map(|(name, from, to)| nn::linear(store.root() / name, from, to, Default::default()));
        let rate = store.root().ones("rate", &[1]);
        store.set_kind(kind);
        Self { store, layers, rate }
    }

    fn of(&self, x: Jet<Tensor>) -> Jet<Tensor> {
        let [first, second, last] = &self.layers;
        x.linear(first).tanh().linear(second).tanh().linear(last)
    }

    /// u_t + rate u_x = 0 on a ring, where measurements show that the rate is 3. The conditions share
    /// one pass, and the ring's two ends are rows of it.
    fn transport(&self, points: &Tensor) -> Terms {
        let [u_x, u_t] = self.of(Jet::new(points.shallow_clone(), [d(0), d(1)])).derivatives();
        let line = Tensor::linspace(0.0, 1.0, 30, (points.kind(), Device::Cpu));
        let at = |x: &Tensor, t: &Tensor| Tensor::stack(&[x, t], 1);
        let (zeros, ones) = (line.zeros_like(), line.ones_like());
        let known = Tensor::cat(&[at(&line, &zeros), at(&line, &(&ones * 0.1))], 0);
        let u = self
            .of(Tensor::cat(&[&known, &at(&zeros, &line), &at(&ones, &line)], 0).into())
            .value();
        Terms::new()
            .with("equation", u_t + &self.rate * u_x / std::f64::consts::TAU)
            .with("known", u.narrow(0, 0, 60) - wave(&known))
            .with("ends", u.narrow(0, 60, 30) - u.narrow(0, 90, 30))
    }

    fn error(&self) -> f64 {
        let points = Tensor::rand([2_000, 2], (self.rate.kind(), Device::Cpu));
        (self.of((&points).into()).value() - wave(&points)).square().into_f64().sqrt()
    }
}

fn wave(points: &Tensor) -> Tensor {
    (points.narrow(1, 0, 1) * std::f64::consts::TAU - points.narrow(1, 1, 1) * 3.0).sin()
}

fn redrawing<'a>(config: FitConfig, kind: Kind) -> Fit<'a, Tensor> {
    Fit::new(config).redraw(100, move |_| Tensor::rand([300, 2], (kind, Device::Cpu)))
}

#[test]
#[ignore = "needs `scripts/test --long`"]
fn long_it_ends_far_below_the_rule_in_f64_and_no_higher_in_f32() {
    let _alone = alone();
    for (kind, least_gain) in [(Kind::Double, 3.0), (Kind::Float, 1.0)] {
        let [with, without] = [true, false].map(|is_on| {
            let logarithms = (0..3).map(|seed| {
                let network = Network::new(seed, [2, 1], kind);
                let mut fit =
                    redrawing(FitConfig::new().with_budget(2_000).with_gauss_newton(is_on), kind);
                let report =
                    fit.run_residuals(&network.store, |points| network.transport(points)).unwrap();
                assert_eq!(
                    (report.gauss_newton_steps > 20, report.gauss_newton_declined),
                    (is_on, None)
                );
                // Only the rounding of f32 may end it early.
                let is_at_rounding = kind == Kind::Float
                    && report.outcome == Some(Outcome::Stalled)
                    && report.loss < 1e-10;
                assert!(report.evaluations == 2_000 || is_at_rounding, "{report}");
                assert!((network.rate.double_value(&[0]) - 3.0).abs() < 0.02, "{report}");
                network.error().ln()
            });
            (logarithms.sum::<f64>() / 3.0).exp()
        });
        assert!(with * least_gain < without, "{kind:?}: {with} against {without}");
    }
}

#[test]
fn it_resumes_bit_for_bit_and_reports_the_model_s_own_loss() {
    let _alone = alone();
    let points = Tensor::from_slice(&nltgcr_tests::numbers(1, 600)).view([-1, 2]).abs();
    let run = |saved: Option<&[u8]>| {
        let (network, mut file) = (Network::new(0, [2, 1], Kind::Double), Vec::new());
        let mut fit = redrawing(FitConfig::new().with_budget(1_200), Kind::Double);
        saved.inspect(|saved| fit.load_from(*saved, &network.store).unwrap());
        while fit
            .step_residuals(&network.store, |points| network.transport(points))
            .unwrap()
            .outcome
            .is_none()
        {
            if fit.report().gauss_newton_steps == 7 {
                fit.save_to(&mut file, &network.store).unwrap();
            }
        }
        (fit.report(), network.transport(&points).into_f64(), file)
    };
    let (report, loss, file) = run(None);
    let (resumed, resumed_loss, _) = run(Some(&file));
    assert!(
        report.gauss_newton_steps > 7 && (report, loss) == (resumed, resumed_loss),
        "{report}\n{resumed}"
    );

    let network = Network::new(0, [2, 1], Kind::Double);
    let mut fit = Fit::new(FitConfig::new().with_budget(1_000));
    while let report @ FitReport { outcome: None, .. } =
        fit.step_residuals(&network.store, |()| network.transport(&points)).unwrap()
    {
        assert!(
            (report.loss / network.transport(&points).into_f64() - 1.0).abs() < 1e-9,
            "{report}"
        );
    }
    assert!(fit.report().gauss_newton_steps > 0);
}

fn finish(network: &Network, config: FitConfig, terms: impl Fn() -> Terms) -> FitReport {
    let report =
        Fit::new(config.with_budget(1_400)).run_residuals(&network.store, |()| terms()).unwrap();
    assert_eq!(report.outcome, Some(Outcome::BudgetSpent), "{report}");
    report
}

#[test]
fn it_finds_the_points_of_residuals_however_they_are_arranged() {
    let _alone = alone();
    let arrangements: [fn(Tensor) -> Tensor; 5] = [
        |misfit| misfit,
        |misfit| misfit.tr(),
        |misfit| misfit.reshape(-1),
        |misfit| Tensor::cat(&misfit.split(1, 1), 0),
        |misfit| {
            misfit.index_select(0, &(Tensor::arange(150, tch::kind::INT64_CPU) * 7).remainder(200))
        },
    ];
    for (place, arrange) in arrangements.into_iter().enumerate() {
        let (network, x) =
            (Network::new(1, [2, 2], Kind::Double), Tensor::rand([200, 2], DOUBLE_CPU));
        let terms = || {
            Terms::new().with(
                "fit",
                arrange(network.of((&x).into()).value() - (x.flip(1) * &x * 6.0).sin()),
            )
        };
        let report = finish(&network, FitConfig::new(), terms);
        assert!(
            report.gauss_newton_steps > 5 && report.gauss_newton_declined.is_none(),
            "{place}: {report}"
        );
    }
}

/// Each of its 12 paths passes the layers 6 times, so one backward pass gives only 12 rows.
#[test]
fn a_neural_ode_gets_its_rows_from_several_passes() {
    let _alone = alone();
    let (network, starts) =
        (Network::new(2, [2, 2], Kind::Double), Tensor::randn([12, 2], DOUBLE_CPU));
    let path = |field: &dyn Fn(&Tensor) -> Tensor| {
        let steps = (0..6).scan(starts.copy(), |y, _| {
            *y = &*y + field(y) * 0.2;
            Some(y.shallow_clone())
        });
        Tensor::stack(&steps.collect::<Vec<_>>(), 0)
    };
    let truth = path(&|y| y.flip(1).sin() - y.square() * 0.1);
    let terms = || Terms::new().with("path", path(&|y| network.of(y.into()).value()) - &truth);
    let report = finish(&network, FitConfig::new(), terms);
    assert!(report.gauss_newton_steps > 5 && report.gauss_newton_declined.is_none(), "{report}");
}

#[test]
fn where_rows_cannot_be_had_the_run_goes_on_and_says_why() {
    let _alone = alone();
    type Build = fn(&Network, &Tensor) -> Terms;
    let plain: Build =
        |network, x| Terms::new().with("fit", network.of(x.into()).value() - wave(x));
    let cases: [(Declined, FitConfig, Build); 5] = [
        (Declined::MixedPoints, FitConfig::new(), |network, x| {
            let hidden = Jet::from(x).linear(&network.layers[0]).value();
            let normalized = Jet::from(
                (&hidden - hidden.mean_dim(0, true, None)) / hidden.std_dim(0, true, true),
            );
            Terms::new().with(
                "fit",
                normalized
                    .tanh()
                    .linear(&network.layers[1])
                    .tanh()
                    .linear(&network.layers[2])
                    .value()
                    - wave(x),
            )
        }),
        (Declined::OutsideLayers, FitConfig::new(), |network, x| {
            let [first, second, last] = &network.layers;
            Terms::new()
                .with("fit", x.apply(first).tanh().apply(second).tanh().apply(last) - wave(x))
        }),
        // The layer is passed by a jet, and used outside it too.
        (Declined::OutsideLayers, FitConfig::new(), |network, x| {
            Terms::new().with(
                "fit",
                network.of(x.into()).value() * (network.layers[1].ws.mean(None) + 1.0) - wave(x),
            )
        }),
        (Declined::OtherParts, FitConfig::new().with_weight_decay(1e-9), plain),
        (Declined::Memory, FitConfig::new().with_gauss_newton_memory(100_000), plain),
    ];
    for (reason, config, terms) in cases {
        let (network, x) =
            (Network::new(3, [2, 1], Kind::Double), Tensor::rand([200, 2], DOUBLE_CPU));
        let report = finish(&network, config, || terms(&network, &x));
        assert_eq!(
            (report.gauss_newton_declined, report.gauss_newton_steps),
            (Some(reason), 0),
            "{report}"
        );
        assert!(report.loss < 1e-4 && report.to_string().contains(&reason.to_string()), "{report}");
    }
}

#[test]
#[ignore = "needs `scripts/test --long`"]
fn long_on_noisy_data_it_validates_no_worse() {
    let _alone = alone();
    let [with, without] = [true, false].map(|is_on| {
        let of_seed = |seed| {
            let network = Network::new(seed, [2, 1], Kind::Double);
            let [train, held_out] = [[100, 1_000][seed as usize % 2], 500].map(|rows| {
                let x = Tensor::rand([rows, 2], DOUBLE_CPU);
                (wave(&x) + Tensor::randn([rows, 1], DOUBLE_CPU) * 0.02, x)
            });
            let terms = |(y, x): &(Tensor, Tensor)| {
                Terms::new().with("fit", network.of(x.into()).value() - y)
            };
            let mut fit = Fit::new(FitConfig::new().with_budget(2_500).with_gauss_newton(is_on))
                .validate(|| terms(&held_out));
            fit.run_residuals(&network.store, |()| terms(&train)).unwrap().validation_loss.unwrap()
        };
        (0..4).map(of_seed).sum::<f64>()
    });
    assert!(with < 1.02 * without, "{with} against {without}");
}

#[test]
fn on_burn_it_takes_a_loss_in_parts_and_a_frozen_layer() {
    let _alone = alone();
    let device = burn::tensor::Device::flex().autodiff();
    let [with, without] = [true, false].map(|is_on| {
        device.seed(0);
        let mut model = [(1, 16), (16, 16), (16, 1)]
            .map(|(from, to)| LinearConfig::new(from, to).init(&device));
        model[0] = model[0].clone().no_grad();
        let halves = [(); 2].map(|()| {
            burn::tensor::Tensor::<2>::random([80, 1], Distribution::Uniform(-2.0, 2.0), &device)
        });
        let mut fit =
            nltgcr_burn::Fit::new(FitConfig::new().with_budget(1_200).with_gauss_newton(is_on));
        let report =
            fit.run_accumulating(&mut model, |[first, second, last]: &[Linear; 3], (), sum| {
                for x in &halves {
                    let [slope] = Jet::new(x.clone(), [d(0)])
                        .linear(first)
                        .tanh()
                        .linear(second)
                        .tanh()
                        .linear(last)
                        .derivatives();
                    sum.add_terms(
                        nltgcr_burn::Terms::new().with("slope", slope - (x.clone() * 5.0).cos()),
                        0.5,
                    );
                }
                Ok::<_, std::convert::Infallible>(())
            });
        report.unwrap()
    });
    assert!(with.gauss_newton_steps > 5 && with.gauss_newton_declined.is_none(), "{with}");
    assert!(with.loss < 2.0 * without.loss, "{with}, against {without}");
}

#[test]
fn a_small_model_is_calibrated_with_each_term_s_own_noise() {
    let _alone = alone();
    seed_tch(0);
    let store = nn::VarStore::new(Device::Cpu);
    let [level, rate, gain, size] = ["level", "rate", "gain", "size"]
        .map(|name| store.root().var_copy(name, &Tensor::ones([1], DOUBLE_CPU)));
    let mut store = store;
    store.double();
    let t = Tensor::linspace(0.0, 1e3, 50, DOUBLE_CPU);
    let [levels, decay] =
        [t.randn_like() * 30.0 + 1e4, (&t * -2e-3).exp() * 6.0 + t.randn_like() * 1e-3];
    let terms = |(): &()| {
        Terms::new()
            .with("level", &level - &levels)
            .with("decay", &gain * &size * (&t * &rate * -1e-3).exp() - &decay)
    };
    let mut fit = Fit::new(FitConfig::new());
    let report = fit.run_residuals(&store, terms).unwrap();
    let covariance = fit.covariance(&store, terms).unwrap();

    let error = |name: &str| {
        covariance.standard_errors()[covariance.names().iter().position(|own| own == name).unwrap()]
    };
    let of_mean = levels.std(true).double_value(&[]) / 50f64.sqrt();
    assert!((error("level").unwrap() / of_mean - 1.0).abs() < 1e-6, "{report}\n{covariance}");
    let rate_error = error("rate").unwrap();
    assert!(
        rate_error < 1e-3 && (rate.double_value(&[0]) - 2.0).abs() < 5.0 * rate_error,
        "{report}\n{covariance}"
    );
    let mut undetermined = covariance.undetermined();
    undetermined.sort_unstable();
    assert_eq!(undetermined, ["gain", "size"]);

    let network = Network::new(0, [2, 1], Kind::Double);
    let refusal = Fit::new(FitConfig::new())
        .covariance(&network.store, |()| network.transport(&Tensor::rand([9, 2], DOUBLE_CPU)));
    assert!(refusal.unwrap_err().to_string().contains("at most 100"));
}
