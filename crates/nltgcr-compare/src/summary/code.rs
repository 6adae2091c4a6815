//! A contender's run as a Rust function to paste. It takes the arguments that the task was made from.

use nltgcr_core::{FitConfig, Rule};

use super::config_code;
use super::group::Group;
use super::optimizer_code::{alone, wrapped};
use crate::contender::{Contender, Optimizer};
use crate::race::protocol::{Budget, Loss, Protocol};
use crate::race::runner::{EARLY_GROWTH, FIRST_STAGE};
use crate::race::session::Framework::{self, Burn, Tch};
use crate::report::run::is_accuracy;
use crate::report::table::median;
use crate::task::SEED_FACTOR;

struct Writer<'a> {
    contender: &'a Contender,
    protocol: &'a Protocol,
    framework: Framework,
    rate: f64,
    /// In a race against the clock, those that its runs had time for.
    evaluations: usize,
    is_in_terms: bool,
}

/// There is none for a config that cannot be written out, or for burn's own L-BFGS.
pub fn to_paste(
    contender: &Contender,
    runs: Group,
    protocol: &Protocol,
    framework: Framework,
) -> Option<String> {
    let evaluations = match protocol.budget {
        Budget::Evaluations(evaluations) => evaluations,
        _ => median(runs.records.iter().map(|record| record.run.evaluations as f64)) as usize,
    };
    let is_in_terms = runs.records.iter().any(|record| record.is_in_terms);
    let writer =
        Writer { contender, protocol, framework, rate: runs.rate(), evaluations, is_in_terms };
    let body = [writer.opening(), writer.training()?].concat();
    let body: String = body
        .lines()
        .map(|line| if line.is_empty() { "\n".to_owned() } else { format!("    {line}\n") })
        .collect();
    Some(format!("{} {{\n{body}}}\n", writer.signature()))
}

impl Writer<'_> {
    /// The first on burn, and the second on tch.
    fn pick<'t>(&self, on_burn: &'t str, on_tch: &'t str) -> &'t str {
        if self.framework == Burn { on_burn } else { on_tch }
    }

    fn has_batches(&self) -> bool {
        self.protocol.loss != Loss::Fixed
    }

    fn signature(&self) -> String {
        let letter = |letter: char| {
            if letter.is_ascii_alphanumeric() { letter.to_ascii_lowercase() } else { ' ' }
        };
        let words: String = self.contender.name.chars().map(letter).collect();
        let name: Vec<&str> = ["train"].into_iter().chain(words.split_whitespace()).collect();
        let loss = match self.is_in_terms {
            true => self.pick("nltgcr_burn::Terms", "nltgcr_tch::Terms"),
            false => self.pick("burn::tensor::Tensor<1>", "tch::Tensor"),
        };
        let own = self.pick(
            "optimizer: impl Fn(&M) -> burn::optim::ModuleOptimizer",
            "optimizer: impl Fn(&tch::nn::VarStore) -> Result<O, tch::TchError>",
        );
        let is_own = matches!(self.contender.optimizer, Optimizer::Own(_));
        let arguments = [
            Some("seed: u64"),
            Some(self.pick("device: &burn::tensor::Device", "device: tch::Device")),
            Some(self.pick(
                "build: impl Fn(u64) -> M",
                "build: impl Fn(&mut tch::nn::VarStore, u64) -> M",
            )),
            self.has_batches().then_some("batch: impl Fn(u64, usize) -> B"),
            Some(&format!(
                "loss: impl Fn(&M{}) -> {loss}",
                if self.has_batches() { ", &B" } else { "" }
            )),
            Some("validate: impl Fn(&M) -> f64"),
            is_own.then_some(own),
        ]
        .map(|argument| argument.map(|argument| format!("    {argument},\n")).unwrap_or_default());
        let types = [
            self.pick("M: burn::module::Module", "M"),
            if self.has_batches() { ", B" } else { "" },
            if is_own { self.pick("", ", O: nltgcr_tch::InnerOptimizer + 'static") } else { "" },
        ];
        format!(
            "/// Trains as {:?} did in the race. Give it a seed, and what you made the task from.\n\
             fn {}<{}>(\n{}) -> Result<{}, Box<dyn std::error::Error>>",
            self.contender.name,
            name.join("_"),
            types.concat(),
            arguments.concat(),
            self.pick("M", "(M, tch::nn::VarStore)")
        )
    }

    fn seed(&self, seed: &str) -> String {
        match self.framework {
            Burn => format!("device.seed({seed});\n"),
            Tch => format!("tch::manual_seed({seed} as i64);\n"),
        }
    }

    /// The model and the batches of a seed, as the race has them.
    fn opening(&self) -> String {
        let build = self.pick(
            "let mut model = build(seed);\nlet _ = model.valid(); // burn draws weights at their first use.\n",
            "let mut store = tch::nn::VarStore::new(device);\nlet model = build(&mut store, seed);\n",
        );
        let batch_seed =
            format!("(seed + 1).wrapping_mul({SEED_FACTOR:#x}).wrapping_add(number as u64)");
        let draw = format!(
            "let draw = |number: usize| {{\n    {}    batch(seed, number)\n}};\n",
            self.seed(&batch_seed)
        );
        [self.seed("seed").as_str(), build, if self.has_batches() { &draw } else { "" }].concat()
    }

    fn training(&self) -> Option<String> {
        let (framework, embeddings, all) =
            (self.framework, &self.contender.embeddings, self.evaluations);
        let (store, is_plain) = (self.pick("", "&store"), !self.is_in_terms);
        let adapter = format!("use {}::*;\n", self.pick("nltgcr_burn", "nltgcr_tch"));
        let alone_in_fit = "NestedConfig::new().with_window(0)";
        let lines = match self.contender.optimizer {
            Optimizer::FirstOrder(own) if is_plain => {
                let (optimizer, is_ours) = alone(own, framework, embeddings)?;
                let import = if is_ours { adapter } else { String::new() };
                return Some(import + &self.own_loop(&optimizer));
            }
            Optimizer::Own(_) if is_plain && framework == Burn => {
                return Some(self.own_loop("optimizer(&model)"));
            }
            Optimizer::Own(_) => {
                let inner = self.pick("optimizer(&model)", "&store, optimizer(&store)?");
                self.scheduled(&format!("{alone_in_fit}.wrap({inner})"), all)
            }
            Optimizer::FirstOrder(own) => {
                self.scheduled(&wrapped(alone_in_fit, own, framework, embeddings)?, all)
            }
            Optimizer::Nested(config, own) => self.scheduled(
                &wrapped(&config_code::nested(config)?, own, framework, embeddings)?,
                all,
            ),
            Optimizer::Fit(config)
                if self.contender.runs_fit(self.protocol.loss == Loss::Batches) =>
            {
                self.automatic(config, all, "")?
            }
            Optimizer::ThenFit(own, config) => {
                let first = (all as f64 * FIRST_STAGE).ceil() as usize;
                let stage =
                    self.scheduled(&wrapped(alone_in_fit, own, framework, embeddings)?, first);
                stage
                    + &self.automatic(
                        config,
                        all - first,
                        "\n    .with_term_weights(&report.terms)",
                    )?
            }
            optimizer @ (Optimizer::Rule(_) | Optimizer::Fit(_)) => {
                let is_exact = framework == Tch && matches!(optimizer.rule(), Rule::AdaHessian(_));
                let exact = if is_exact { ".with_exact_products(true)" } else { "" };
                self.scheduled(
                    &format!("{}.init({store}){exact}", config_code::rule(optimizer.rule())?),
                    all,
                )
            }
            Optimizer::BurnLbfgs => return None,
        };
        Some(format!("{adapter}{lines}{}", self.pick("Ok(model)", "Ok((model, store))")))
    }

    /// The rate, from the `share` of so many evaluations that is spent.
    fn schedule(&self, evaluations: usize) -> String {
        let (rate, warm_up) = (self.rate, self.contender.warm_up);
        if self.contender.optimizer.has_line_search() {
            return format!("let rate = |_: f64| {rate:?};\n");
        }
        let rise = format!(" * ((share + 1.0 / {evaluations}.0) / {warm_up:?}).min(1.0)");
        let rise = if warm_up > 0.0 { &rise } else { "" };
        format!(
            "let rate = |share: f64| {rate:?}{rise} * 0.5 * (1.0 + (std::f64::consts::PI * share).cos());\n"
        )
    }

    /// The framework's usual loop. With dropout its masks are others than the race's.
    fn own_loop(&self, optimizer: &str) -> String {
        let (Protocol { measurements, measures_early, keeps_best, selector, .. }, steps) =
            (self.protocol, self.evaluations);
        let batch = if self.has_batches() { ", &draw(step)" } else { "" };
        let step = match self.framework {
            Burn => format!(
                "let gradients = burn::optim::GradientsParams::from_grads(loss(&model{batch}).backward(), &model);\n    \
                 model = optimizer.step(rate(step as f64 / {steps}.0), model, gradients);"
            ),
            Tch if self.has_batches() => format!(
                "let batch = draw(step);\n    optimizer.step(rate(step as f64 / {steps}.0), || loss(&model, &batch))?;"
            ),
            Tch => format!("optimizer.step(rate(step as f64 / {steps}.0), || loss(&model))?;"),
        };
        let opening = format!("let mut optimizer = {optimizer};\n{}", self.schedule(steps));
        if !keeps_best {
            return format!(
                "{opening}for step in 0..{steps}_usize {{\n    {step}\n}}\nlet _ = validate;\n{}",
                self.pick("Ok(model)", "Ok((model, store))")
            );
        }
        let early = (steps as f64 / *measurements as f64 / (EARLY_GROWTH - 1.0)).ceil();
        let early = if *measures_early { format!("step < {early} || ") } else { String::new() };
        let (result, weights, ending) = match self.framework {
            Burn => ("validate(&model.valid())", "model.valid()", "Ok(best.1)"),
            Tch => (
                "tch::no_grad(|| validate(&model))",
                "Vec::from_iter(store.variables().into_values().map(|own| (own.detach().copy(), own)))",
                "tch::no_grad(|| best.1.iter_mut().for_each(|(kept, own)| own.copy_(kept)));\nOk((model, store))",
            ),
        };
        format!(
            "{opening}let weights = |{given}| {weights};\nlet mut best = ({result}, weights({passed}));\nfor step in 0..{steps}_usize {{\n    {step}\n    \
             if {early}(step + 1) * {measurements} / {steps} > step * {measurements} / {steps} {{\n        \
             let result = {result};\n        if result {better} best.0 {{\n            best = (result, weights({passed}));\n        }}\n    }}\n}}\n{ending}",
            given = self.pick("model: &M", ""),
            passed = self.pick("&model", ""),
            better = if is_accuracy(selector) { ">" } else { "<" },
        )
    }

    /// A `Fit` that steps by this optimizer.
    fn scheduled(&self, optimizer: &str, evaluations: usize) -> String {
        let batches = if self.has_batches() { "|number, _| draw(number)" } else { "|_, _| ()" };
        let options =
            format!("\n    .draw_batches({batches})\n    .with_optimizer(optimizer, rate)");
        let config = format!("FitConfig::new().with_budget({evaluations})");
        format!(
            "let optimizer = {optimizer};\n{}{}",
            self.schedule(evaluations),
            self.fit(&config, &options, evaluations)
        )
    }

    /// A `Fit` that steps by its own method.
    fn automatic(&self, config: FitConfig, evaluations: usize, options: &str) -> Option<String> {
        let (config, model) = (config.with_budget(evaluations), self.pick("_, ", ""));
        let (config, points) = match self.protocol.loss {
            Loss::Batches => (config, "\n    .draw_batches(|number, _| draw(number))".to_owned()),
            // The race neither stops early nor tries weight decays, and this patience turns both off.
            Loss::Fixed => (config.with_patience(evaluations), String::new()),
            Loss::Redrawn(period) => (
                config.with_patience(evaluations),
                format!(
                    "\n    .redraw({period}, |{model}random| draw(rand::Rng::next_u32(random) as usize >> 2))"
                ),
            ),
        };
        Some(self.fit(&config_code::fit(config)?, &format!("{options}{points}"), evaluations))
    }

    fn fit(&self, config: &str, options: &str, evaluations: usize) -> String {
        let Protocol { keeps_best, selector, measurements, loss, .. } = *self.protocol;
        let method = if is_accuracy(selector) { "validate_score" } else { "validate" };
        let validation = format!(
            "\n    .{method}({})",
            self.pick("&validate", "|| tch::no_grad(|| validate(&model))")
        );
        // On a fixed loss it validates more often by itself.
        let period = format!(".with_validation_period({})", (evaluations / measurements).max(1));
        let period = if keeps_best && loss == Loss::Batches { &period } else { "" };
        let closure = match self.has_batches() {
            true => self.pick("&mut model, &loss", "&store, |batch| loss(&model, batch)"),
            false => self.pick("&mut model, |model, ()| loss(model)", "&store, |()| loss(&model)"),
        };
        format!(
            "{}let report = Fit::new({config}{period}){options}{}\n    .{}({closure})?;\nprintln!(\"{{report}}\");\n",
            self.seed("seed"),
            if keeps_best { &validation } else { "" },
            if self.is_in_terms { "run_residuals" } else { "run" }
        )
    }
}
