//! The best optimizer's settings, as Rust to paste.

use nltgcr_core::Rule;

use super::config_code;
use super::group::Group;
use crate::contender::{Contender, FirstOrder, Optimizer, Update};
use crate::race::protocol::{Loss, Protocol};
use crate::race::session::Framework::{self, Burn, Tch};
use crate::report::run::is_accuracy;
use crate::report::table::median;

/// There is none for a config that cannot be written out.
pub fn to_paste(
    contender: &Contender,
    runs: Group,
    protocol: &Protocol,
    framework: Framework,
) -> Option<String> {
    let count =
        |of: fn(&_) -> usize| median(runs.records.iter().map(|record| of(&record.run) as f64));
    let [steps, evaluations] =
        [count(|run| run.steps), count(|run| run.evaluations)].map(|count| count as usize);
    let rates = |steps| rates(runs.rate(), steps, contender.warm_up);
    let stopping =
        if protocol.keeps_best { early_stopping(runs, protocol.selector) } else { String::new() };
    let schedule = rates(steps) + &stopping;
    let (adapter, store) =
        if framework == Burn { ("nltgcr_burn", "") } else { ("nltgcr_tch", "&store") };
    let embeddings = &contender.embeddings;
    let lines = match contender.optimizer {
        Optimizer::FirstOrder(own) => vec![alone(own, framework, embeddings)?, schedule],
        Optimizer::Nested(config, own) => vec![wrapped(&config_code::nested(config)?, own, framework, embeddings)?, schedule],
        Optimizer::Fit(config) if contender.runs_fit(protocol.loss == Loss::Batches) => {
            vec![fit(&config_code::fit(config.with_budget(evaluations))?, protocol, framework)]
        }
        Optimizer::ThenFit(own, config) => {
            let (first, rest) = (evaluations / 3, evaluations - evaluations / 3);
            let then = fit(&config_code::fit(config.with_budget(rest))?, protocol, framework);
            vec![alone(own, framework, embeddings)?, rates(first), format!("// After those steps:\n{then}")]
        }
        optimizer @ (Optimizer::Rule(_) | Optimizer::Fit(_)) => {
            let is_exact = framework == Tch && matches!(optimizer.rule(), Rule::AdaHessian(_));
            let exact = if is_exact { ".with_exact_products(true)" } else { "" };
            let rule = config_code::rule(optimizer.rule())?;
            let constant = || format!("let rate = {:?};{stopping}", runs.rate());
            vec![
                format!("let mut optimizer = {rule}.init({store}){exact};"),
                if optimizer.has_line_search() { constant() } else { schedule },
            ]
        }
        Optimizer::BurnLbfgs => vec![
            "let mut optimizer = burn::optim::LBFGSConfig::new()\n    .with_tolerance_grad(0.0)\n    \
             .with_tolerance_change(0.0)\n    .with_line_search_fn(burn::optim::LineSearchFn::StrongWolfe)\n    .init();"
                .to_owned(),
        ],
        Optimizer::Own(_) => return Some(format!("// Your own optimizer, with:\n{schedule}")),
    };
    Some(format!("use {adapter}::*;\n\n{}", lines.join("\n")))
}

fn rates(rate: f64, steps: usize, warm_up: f64) -> String {
    let rise = if warm_up > 0.0 {
        format!(" * ((step + 1.0) / {:.1}).min(1.0)", warm_up * steps as f64)
    } else {
        String::new()
    };
    format!(
        "// The rate at each of {steps} steps.\n\
         let rate = |step: f64| {rate:?}{rise} * 0.5 * (1.0 + (std::f64::consts::PI * step / {steps}.0).cos());"
    )
}

/// The race has judged the best weights of a run, which may come long before its last.
fn early_stopping(runs: Group, metric: &str) -> String {
    let best = runs.records.iter().filter_map(|record| Some(&record.curve[record.best(metric)?]));
    let step = median(best.map(|sample| sample.step as f64));
    format!("\n// Keep the weights that validate best. In the race they came near step {step:.0}.")
}

fn fit(config: &str, protocol: &Protocol, framework: Framework) -> String {
    let (model, given) = if framework == Burn { ("&mut model", "model") } else { ("&store", "") };
    let mut text = format!("let mut fit = Fit::new({config})");
    if protocol.keeps_best {
        let (method, measure) = if is_accuracy(protocol.selector) {
            ("validate_score", "accuracy")
        } else {
            ("validate", "validation_loss")
        };
        if protocol.loss != Loss::Batches {
            text += "\n    // This also lets it stop early and choose a weight decay, which the race did not.";
        }
        text += &format!("\n    .{method}(|{given}| {measure}({given}))");
    }
    let comma = if framework == Burn { ", " } else { "" };
    if protocol.loss == Loss::Batches {
        return text
            + &format!(
                "\n    .draw_batches(|number, _| batch(number));\n\
             let report = fit.run({model}, |{given}{comma}batch| loss({given}{comma}batch))?;"
            );
    }
    let Loss::Redrawn(period) = protocol.loss else {
        return text
            + &format!(";\nlet report = fit.run({model}, |{given}{comma}_| loss({given}))?;");
    };
    let unused = if framework == Burn { "_, " } else { "" };
    text + &format!(
        "\n    .redraw({period}, |{unused}random| draw(random));\n\
         let report = fit.run({model}, |{given}{comma}points| loss({given}{comma}points))?;"
    )
}

/// In a loop of the framework's own kind, where that can run it.
fn alone(own: FirstOrder, framework: Framework, embeddings: &[String]) -> Option<String> {
    let optimizer = match (framework, own.update) {
        (Burn, _) => on_burn(own, embeddings)?,
        (Tch, Update::Soap(config)) => {
            format!(
                "{}.build(&store, SoapConfig::RATE)?",
                config_code::soap(config.with_clip(own.clip))?
            )
        }
        (Tch, _) => {
            return wrapped("NestedConfig::new().with_window(0)", own, framework, embeddings);
        }
    };
    Some(format!("let mut optimizer = {optimizer};"))
}

fn wrapped(
    nested: &str,
    own: FirstOrder,
    framework: Framework,
    embeddings: &[String],
) -> Option<String> {
    let (inner, store) = if framework == Burn {
        (on_burn(own, embeddings)?, "")
    } else {
        (on_tch(own, embeddings)?, "&store, ")
    };
    Some(format!("let inner = {inner};\nlet mut optimizer = {nested}.wrap({store}inner);"))
}

fn on_burn(FirstOrder { update, clip }: FirstOrder, embeddings: &[String]) -> Option<String> {
    let optimizer = match update {
        Update::Soap(config) => return Some(format!("{}.init()?", config_code::soap(config.with_clip(clip))?)),
        Update::Muon(momentum) => return Some(format!("nltgcr_compare::on_burn::muon_on_hidden_layers(&model, {momentum:?}, {clip:?}, &{embeddings:?})")),
        Update::Adam(beta_2) => format!("AdamConfig::new().with_epsilon(1e-8).with_beta_2({beta_2:?})"),
        Update::AdamW(beta_2) => {
            format!("AdamWConfig::new().with_epsilon(1e-8).with_weight_decay(0.01).with_beta_2({beta_2:?})")
        }
        Update::Momentum => {
            "SgdConfig::new().with_momentum(Some(burn::optim::momentum::MomentumConfig::new().with_dampening(0.0)))".to_owned()
        }
    };
    let clipping = |norm| {
        format!(
            "\n    .with_grad_clipping(burn::grad_clipping::GradientClippingConfig::Norm({norm:?}).init())"
        )
    };
    Some(format!("burn::optim::{optimizer}\n    .init(){}", clip.map(clipping).unwrap_or_default()))
}

fn on_tch(FirstOrder { update, clip }: FirstOrder, embeddings: &[String]) -> Option<String> {
    let optimizer = match update {
        Update::Adam(beta_2) => {
            format!("AdamW::new().with_weight_decay(0.0).with_beta_2({beta_2:?})")
        }
        Update::AdamW(beta_2) => format!("AdamW::new().with_beta_2({beta_2:?})"),
        Update::Momentum => "Momentum::new(0.9)".to_owned(),
        Update::Muon(momentum) => {
            format!(
                "nltgcr_compare::on_tch::muon_on_hidden_layers(&store, {momentum:?}, &{embeddings:?})?"
            )
        }
        Update::Soap(config) => {
            format!("Soap::new({})?", config_code::soap(config.with_clip(None))?)
        }
    };
    Some(clip.map_or(optimizer.clone(), |norm| format!("Clipped::new({optimizer}, {norm:?})")))
}
