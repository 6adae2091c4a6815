//! Turns an optimizer's name into a contender, with the task's tuned constants and the flags.

use anyhow::Result;
use nltgcr_compare::race::rates_around;
use nltgcr_compare::{Contender, FirstOrder, Optimizer, Update};
use nltgcr_core::{AdaHessianConfig, FitConfig, LbfgsConfig};

use super::rates::{self, MUON_MOMENTUM};
use super::setup::Setup;
use crate::cli::Choice::{self, *};
use crate::cli::{Settings, Training};

pub fn contender(choice: Choice, setup: &Setup, options: &Training) -> Result<Contender> {
    let (task, settings) = (setup.rates, &options.settings);
    let contender = Contender::new(choice.name(), optimizer(choice, setup, settings));
    let rate = rates::default_rate(task, choice);
    let rates = match options.grid {
        // It is the library's default and nothing else.
        _ if matches!(choice, Fit | QuasiNewton) => Vec::new(),
        Some(count) if !contender.optimizer.has_line_search() => rates_around(rate, count),
        _ => options.lr.clone(),
    };
    let warm_up = settings.warm_up.unwrap_or(rates::warm_up(task));
    let mut contender = contender.with_rate(rate).with_rates(rates).with_warm_up(warm_up);
    contender.embeddings = setup.embeddings.iter().map(ToString::to_string).collect();
    contender.probe_period = match choice {
        Nltgcr => Some(1),
        Adahessian => Some(setup.adahessian_period),
        _ => None,
    };
    let mut identity = serde_json::to_string(settings)?;
    // A file that names no momentum was run with the usual one.
    let momentum = muon_momentum(task, settings);
    if matches!(choice, Muon | NestedMuon) && momentum != MUON_MOMENTUM {
        identity += &format!(", momentum {momentum}");
    }
    contender.identity = Some(identity);
    Ok(contender)
}

fn muon_momentum(task: &str, settings: &Settings) -> f64 {
    settings.muon_momentum.unwrap_or(rates::muon_momentum(task))
}

fn optimizer(choice: Choice, setup: &Setup, settings: &Settings) -> Optimizer {
    let task = setup.rates;
    let beta2 = settings.beta2.unwrap_or(rates::beta2(task, choice));
    let clip = settings.clip.or(rates::clip(task, choice)).filter(|&norm| norm > 0.0);
    let with = |update| FirstOrder { update, clip };
    let (adam, clipped) = (with(Update::Adam(0.999)), with(Update::Adam(beta2)));
    let muon = with(Update::Muon(muon_momentum(task, settings)));
    let nltgcr = settings.mini_batch(setup.nltgcr);
    match choice {
        Adam => adam.into(),
        AdamClipped => clipped.into(),
        Adamw => with(Update::AdamW(beta2)).into(),
        Momentum => with(Update::Momentum).into(),
        Muon => muon.into(),
        Soap => with(Update::Soap(settings.soap().with_beta_2(beta2))).into(),
        NestedAdam => Optimizer::Nested(settings.nested(), adam),
        NestedAdamClipped => Optimizer::Nested(settings.nested(), clipped),
        NestedMuon => Optimizer::Nested(settings.nested(), muon),
        AdamLbfgs => Optimizer::ThenFit(
            clipped,
            FitConfig::new().with_method(LbfgsConfig::new().with_window(100)),
        ),
        QuasiNewton => FitConfig::new().with_gauss_newton(false).into(),
        BurnLbfgs => Optimizer::BurnLbfgs,
        Nltgcr => Optimizer::Rule(nltgcr.into()),
        Normalized => Optimizer::Rule(nltgcr.with_probe_period(None).into()),
        Adahessian => {
            let period = settings.period.unwrap_or(setup.adahessian_period);
            Optimizer::Rule(AdaHessianConfig::new().with_probe_period(period).into())
        }
        minimizer => minimizer
            .method(settings)
            .into_iter()
            .fold(FitConfig::new(), FitConfig::with_method)
            .into(),
    }
}
