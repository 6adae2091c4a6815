//! The report's code compiles, and gives the race's result. `pasted/` has it as the reports do.

use std::path::Path;

use burn::prelude::*;
use burn::tensor::Distribution;
use nltgcr_compare::{Comparison, Contender, Task, on_burn};
use nltgcr_jet::Jet;

use crate::{Network, Place, device};

/// The seed whose run each function must repeat.
const SEED: u64 = 1;

/// The code of one race after another.
struct Reports {
    place: Place,
    code: String,
}

impl Reports {
    /// Races one contender, and fails unless `pasted` has ended with the same validation loss.
    fn race<O: Clone>(
        &mut self,
        task: &Task<O>,
        contender: Option<Contender>,
        pasted: impl FnOnce() -> f64,
    ) {
        let comparison =
            Comparison::new(self.place.folder.path()).with_progress(false).with_budget(120);
        let results =
            comparison.with_seeds(2).with_tuning_seeds(0).with_only(contender).run(task).unwrap();
        self.code += results.code.as_ref().unwrap();
        let (raced, pasted) =
            (results.runs[SEED as usize].metrics.get("validation_loss").unwrap(), pasted());
        // `Fit` validates at other steps than the race does.
        let tolerance =
            if results.code.as_ref().unwrap().contains("Fit::new") { 0.1 } else { 1e-3 };
        assert!((pasted / raced - 1.0).abs() < tolerance, "{pasted}, and not {raced}: {results}");
    }

    fn compare_with(self, name: &str, pasted: &str) {
        let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
        std::fs::write(&path, &self.code).unwrap();
        assert!(
            self.code == pasted,
            "the reports' code has changed; if it is right, copy it from {}",
            path.display()
        );
    }
}

/// Each function needs a name of its own.
fn named(mut contender: Contender, name: &str) -> Option<Contender> {
    contender.name = name.to_owned();
    Some(if contender.optimizer.has_line_search() { contender } else { contender.with_rate(0.03) })
}

include!("pasted/on_burn.rs");

#[test]
fn on_burn_the_pasted_code_gives_the_result_of_the_race() {
    let (mut reports, device) = (Reports { place: Place::new(), code: String::new() }, &device());
    let (build, validate) = (|_| Network::new(), Network::validation);
    let batch = |_, _| Tensor::<2>::random([16, 1], Distribution::Uniform(-2.0, 2.0), device);
    let terms = |model: &Network, x: &Tensor<2>| {
        let u = Jet::from(x).linear(&model.layers[0]).tanh().linear(&model.layers[1]);
        nltgcr_burn::Terms::new().with("misfit", u.value() - x.clone().sin())
    };
    let sgd = |_: &Network| burn::optim::SgdConfig::new().init();
    macro_rules! check {
        ($task:expr, $contender:expr, $train:ident($($argument:expr),*)) => {
            reports.race(&$task, $contender, || {
                $train(SEED, device, build, $($argument),*).unwrap().valid().validation()
            })
        };
    }

    let fixed = || on_burn::fixed(device, build, Network::loss, validate);
    check!(
        fixed(),
        named(Contender::adamw(), "AdamW, fixed"),
        train_adamw_fixed(Network::loss, validate)
    );
    check!(
        fixed(),
        named(Contender::fit(), "fit, fixed"),
        train_fit_fixed(Network::loss, validate)
    );
    check!(fixed().with_own("own", 0.1, sgd), None, train_own(Network::loss, validate, sgd));

    let batched = on_burn::batched(device, build, batch, Network::error, validate);
    check!(
        batched,
        named(Contender::soap().with_warm_up(0.1), "soap"),
        train_soap(batch, Network::error, validate)
    );
    check!(batched, named(Contender::muon(), "muon"), train_muon(batch, Network::error, validate));
    check!(batched, named(Contender::fit(), "fit"), train_fit(batch, Network::error, validate));
    check!(
        batched,
        named(Contender::nltgcr(), "nltgcr"),
        train_nltgcr(batch, Network::error, validate)
    );

    let residuals = on_burn::residuals(device, build, batch, terms, validate);
    check!(
        residuals,
        named(Contender::adamw(), "adamw terms"),
        train_adamw_terms(batch, terms, validate)
    );
    check!(
        residuals,
        named(Contender::lbfgs(), "lbfgs terms"),
        train_lbfgs_terms(batch, terms, validate)
    );
    reports.compare_with("on_burn.rs", include_str!("pasted/on_burn.rs"));
}

#[cfg(feature = "tch")]
mod on_tch {
    use nltgcr_compare::{Contender, on_tch};
    use tch::nn::{self, Module, OptimizerConfig};

    use super::{Reports, SEED, named};
    use crate::Place;
    use crate::on_tch::{error, network};

    include!("pasted/on_tch.rs");

    #[test]
    fn the_pasted_code_gives_the_result_of_the_race() {
        let (mut reports, device) =
            (Reports { place: Place::new(), code: String::new() }, tch::Device::Cpu);
        let (fixed_loss, validate) =
            (|model: &_| error(model, 0.0), |model: &_| error(model, 0.1).double_value(&[]));
        let batch = |_, _| tch::Tensor::rand([16, 1], tch::kind::FLOAT_CPU) * 4.0 - 2.0;
        let loss = |model: &nn::Sequential, x: &tch::Tensor| {
            (model.forward(x) - x.sin()).square().mean(None)
        };
        let terms = |model: &nn::Sequential, x: &tch::Tensor| {
            nltgcr_tch::Terms::new().with("misfit", model.forward(x) - x.sin())
        };
        let sgd = |store: &nn::VarStore| nn::Sgd::default().build(store, 0.1);
        macro_rules! check {
            ($task:expr, $contender:expr, $train:ident($($argument:expr),*)) => {
                reports.race(&$task, $contender, || {
                    validate(&$train(SEED, device, network, $($argument),*).unwrap().0)
                })
            };
        }

        let fixed = || on_tch::fixed(device, network, fixed_loss, validate);
        check!(
            fixed(),
            named(Contender::soap(), "soap, fixed"),
            train_soap_fixed(fixed_loss, validate)
        );
        check!(fixed(), named(Contender::lbfgs(), "lbfgs"), train_lbfgs(fixed_loss, validate));
        check!(fixed().with_own("own", 0.1, sgd), None, train_own(fixed_loss, validate, sgd));

        let batched = on_tch::batched(device, network, batch, loss, validate);
        check!(batched, named(Contender::adamw(), "adamw"), train_adamw(batch, loss, validate));
        check!(batched, named(Contender::muon(), "muon"), train_muon(batch, loss, validate));
        check!(batched, named(Contender::fit(), "fit"), train_fit(batch, loss, validate));

        let residuals = on_tch::residuals(device, network, batch, terms, validate);
        check!(
            residuals,
            named(Contender::fit(), "fit terms"),
            train_fit_terms(batch, terms, validate)
        );
        reports.compare_with("on_tch.rs", include_str!("pasted/on_tch.rs"));
    }
}
