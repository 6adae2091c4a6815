/// Trains as "AdamW, fixed" did in the race. Give it a seed, and what you made the task from.
fn train_adamw_fixed<M: burn::module::Module>(
    seed: u64,
    device: &burn::tensor::Device,
    build: impl Fn(u64) -> M,
    loss: impl Fn(&M) -> burn::tensor::Tensor<1>,
    validate: impl Fn(&M) -> f64,
) -> Result<M, Box<dyn std::error::Error>> {
    device.seed(seed);
    let mut model = build(seed);
    let _ = model.valid(); // burn draws weights at their first use.
    let mut optimizer = burn::optim::AdamWConfig::new().with_epsilon(1e-8).with_weight_decay(0.01).with_beta_2(0.95)
        .init()
        .with_grad_clipping(burn::grad_clipping::GradientClippingConfig::Norm(1.0).init());
    let rate = |share: f64| 0.03 * 0.5 * (1.0 + (std::f64::consts::PI * share).cos());
    let weights = |model: &M| model.valid();
    let mut best = (validate(&model.valid()), weights(&model));
    for step in 0..120_usize {
        let gradients = burn::optim::GradientsParams::from_grads(loss(&model).backward(), &model);
        model = optimizer.step(rate(step as f64 / 120.0), model, gradients);
        if step < 17 || (step + 1) * 50 / 120 > step * 50 / 120 {
            let result = validate(&model.valid());
            if result < best.0 {
                best = (result, weights(&model));
            }
        }
    }
    Ok(best.1)
}
/// Trains as "fit, fixed" did in the race. Give it a seed, and what you made the task from.
fn train_fit_fixed<M: burn::module::Module>(
    seed: u64,
    device: &burn::tensor::Device,
    build: impl Fn(u64) -> M,
    loss: impl Fn(&M) -> burn::tensor::Tensor<1>,
    validate: impl Fn(&M) -> f64,
) -> Result<M, Box<dyn std::error::Error>> {
    device.seed(seed);
    let mut model = build(seed);
    let _ = model.valid(); // burn draws weights at their first use.
    use nltgcr_burn::*;
    device.seed(seed);
    let report = Fit::new(FitConfig::new().with_budget(120).with_patience(120))
        .validate(&validate)
        .run(&mut model, |model, ()| loss(model))?;
    println!("{report}");
    Ok(model)
}
/// Trains as "own" did in the race. Give it a seed, and what you made the task from.
fn train_own<M: burn::module::Module>(
    seed: u64,
    device: &burn::tensor::Device,
    build: impl Fn(u64) -> M,
    loss: impl Fn(&M) -> burn::tensor::Tensor<1>,
    validate: impl Fn(&M) -> f64,
    optimizer: impl Fn(&M) -> burn::optim::ModuleOptimizer,
) -> Result<M, Box<dyn std::error::Error>> {
    device.seed(seed);
    let mut model = build(seed);
    let _ = model.valid(); // burn draws weights at their first use.
    let mut optimizer = optimizer(&model);
    let rate = |share: f64| 0.1 * 0.5 * (1.0 + (std::f64::consts::PI * share).cos());
    let weights = |model: &M| model.valid();
    let mut best = (validate(&model.valid()), weights(&model));
    for step in 0..120_usize {
        let gradients = burn::optim::GradientsParams::from_grads(loss(&model).backward(), &model);
        model = optimizer.step(rate(step as f64 / 120.0), model, gradients);
        if step < 17 || (step + 1) * 50 / 120 > step * 50 / 120 {
            let result = validate(&model.valid());
            if result < best.0 {
                best = (result, weights(&model));
            }
        }
    }
    Ok(best.1)
}
/// Trains as "soap" did in the race. Give it a seed, and what you made the task from.
fn train_soap<M: burn::module::Module, B>(
    seed: u64,
    device: &burn::tensor::Device,
    build: impl Fn(u64) -> M,
    batch: impl Fn(u64, usize) -> B,
    loss: impl Fn(&M, &B) -> burn::tensor::Tensor<1>,
    validate: impl Fn(&M) -> f64,
) -> Result<M, Box<dyn std::error::Error>> {
    device.seed(seed);
    let mut model = build(seed);
    let _ = model.valid(); // burn draws weights at their first use.
    let draw = |number: usize| {
        device.seed((seed + 1).wrapping_mul(0x9e3779b97f4a7c15).wrapping_add(number as u64));
        batch(seed, number)
    };
    use nltgcr_burn::*;
    let mut optimizer = SoapConfig::new().init()?;
    let rate = |share: f64| 0.03 * ((share + 1.0 / 120.0) / 0.1).min(1.0) * 0.5 * (1.0 + (std::f64::consts::PI * share).cos());
    let weights = |model: &M| model.valid();
    let mut best = (validate(&model.valid()), weights(&model));
    for step in 0..120_usize {
        let gradients = burn::optim::GradientsParams::from_grads(loss(&model, &draw(step)).backward(), &model);
        model = optimizer.step(rate(step as f64 / 120.0), model, gradients);
        if (step + 1) * 50 / 120 > step * 50 / 120 {
            let result = validate(&model.valid());
            if result < best.0 {
                best = (result, weights(&model));
            }
        }
    }
    Ok(best.1)
}
/// Trains as "muon" did in the race. Give it a seed, and what you made the task from.
fn train_muon<M: burn::module::Module, B>(
    seed: u64,
    device: &burn::tensor::Device,
    build: impl Fn(u64) -> M,
    batch: impl Fn(u64, usize) -> B,
    loss: impl Fn(&M, &B) -> burn::tensor::Tensor<1>,
    validate: impl Fn(&M) -> f64,
) -> Result<M, Box<dyn std::error::Error>> {
    device.seed(seed);
    let mut model = build(seed);
    let _ = model.valid(); // burn draws weights at their first use.
    let draw = |number: usize| {
        device.seed((seed + 1).wrapping_mul(0x9e3779b97f4a7c15).wrapping_add(number as u64));
        batch(seed, number)
    };
    let mut optimizer = nltgcr_compare::on_burn::muon_on_hidden_layers(&model, 0.95, Some(1.0), &[]);
    let rate = |share: f64| 0.03 * 0.5 * (1.0 + (std::f64::consts::PI * share).cos());
    let weights = |model: &M| model.valid();
    let mut best = (validate(&model.valid()), weights(&model));
    for step in 0..120_usize {
        let gradients = burn::optim::GradientsParams::from_grads(loss(&model, &draw(step)).backward(), &model);
        model = optimizer.step(rate(step as f64 / 120.0), model, gradients);
        if (step + 1) * 50 / 120 > step * 50 / 120 {
            let result = validate(&model.valid());
            if result < best.0 {
                best = (result, weights(&model));
            }
        }
    }
    Ok(best.1)
}
/// Trains as "fit" did in the race. Give it a seed, and what you made the task from.
fn train_fit<M: burn::module::Module, B>(
    seed: u64,
    device: &burn::tensor::Device,
    build: impl Fn(u64) -> M,
    batch: impl Fn(u64, usize) -> B,
    loss: impl Fn(&M, &B) -> burn::tensor::Tensor<1>,
    validate: impl Fn(&M) -> f64,
) -> Result<M, Box<dyn std::error::Error>> {
    device.seed(seed);
    let mut model = build(seed);
    let _ = model.valid(); // burn draws weights at their first use.
    let draw = |number: usize| {
        device.seed((seed + 1).wrapping_mul(0x9e3779b97f4a7c15).wrapping_add(number as u64));
        batch(seed, number)
    };
    use nltgcr_burn::*;
    device.seed(seed);
    let report = Fit::new(FitConfig::new().with_budget(120).with_validation_period(2))
        .draw_batches(|number, _| draw(number))
        .validate(&validate)
        .run(&mut model, &loss)?;
    println!("{report}");
    Ok(model)
}
/// Trains as "nltgcr" did in the race. Give it a seed, and what you made the task from.
fn train_nltgcr<M: burn::module::Module, B>(
    seed: u64,
    device: &burn::tensor::Device,
    build: impl Fn(u64) -> M,
    batch: impl Fn(u64, usize) -> B,
    loss: impl Fn(&M, &B) -> burn::tensor::Tensor<1>,
    validate: impl Fn(&M) -> f64,
) -> Result<M, Box<dyn std::error::Error>> {
    device.seed(seed);
    let mut model = build(seed);
    let _ = model.valid(); // burn draws weights at their first use.
    let draw = |number: usize| {
        device.seed((seed + 1).wrapping_mul(0x9e3779b97f4a7c15).wrapping_add(number as u64));
        batch(seed, number)
    };
    use nltgcr_burn::*;
    let optimizer = NlTgcrConfig::new().init();
    let rate = |share: f64| 0.03 * 0.5 * (1.0 + (std::f64::consts::PI * share).cos());
    device.seed(seed);
    let report = Fit::new(FitConfig::new().with_budget(120).with_validation_period(2))
        .draw_batches(|number, _| draw(number))
        .with_optimizer(optimizer, rate)
        .validate(&validate)
        .run(&mut model, &loss)?;
    println!("{report}");
    Ok(model)
}
/// Trains as "adamw terms" did in the race. Give it a seed, and what you made the task from.
fn train_adamw_terms<M: burn::module::Module, B>(
    seed: u64,
    device: &burn::tensor::Device,
    build: impl Fn(u64) -> M,
    batch: impl Fn(u64, usize) -> B,
    loss: impl Fn(&M, &B) -> nltgcr_burn::Terms,
    validate: impl Fn(&M) -> f64,
) -> Result<M, Box<dyn std::error::Error>> {
    device.seed(seed);
    let mut model = build(seed);
    let _ = model.valid(); // burn draws weights at their first use.
    let draw = |number: usize| {
        device.seed((seed + 1).wrapping_mul(0x9e3779b97f4a7c15).wrapping_add(number as u64));
        batch(seed, number)
    };
    use nltgcr_burn::*;
    let optimizer = NestedConfig::new().with_window(0).wrap(burn::optim::AdamWConfig::new().with_epsilon(1e-8).with_weight_decay(0.01).with_beta_2(0.95)
        .init()
        .with_grad_clipping(burn::grad_clipping::GradientClippingConfig::Norm(1.0).init()));
    let rate = |share: f64| 0.03 * 0.5 * (1.0 + (std::f64::consts::PI * share).cos());
    device.seed(seed);
    let report = Fit::new(FitConfig::new().with_budget(120))
        .draw_batches(|number, _| draw(number))
        .with_optimizer(optimizer, rate)
        .validate(&validate)
        .run_residuals(&mut model, &loss)?;
    println!("{report}");
    Ok(model)
}
/// Trains as "lbfgs terms" did in the race. Give it a seed, and what you made the task from.
fn train_lbfgs_terms<M: burn::module::Module, B>(
    seed: u64,
    device: &burn::tensor::Device,
    build: impl Fn(u64) -> M,
    batch: impl Fn(u64, usize) -> B,
    loss: impl Fn(&M, &B) -> nltgcr_burn::Terms,
    validate: impl Fn(&M) -> f64,
) -> Result<M, Box<dyn std::error::Error>> {
    device.seed(seed);
    let mut model = build(seed);
    let _ = model.valid(); // burn draws weights at their first use.
    let draw = |number: usize| {
        device.seed((seed + 1).wrapping_mul(0x9e3779b97f4a7c15).wrapping_add(number as u64));
        batch(seed, number)
    };
    use nltgcr_burn::*;
    device.seed(seed);
    let report = Fit::new(FitConfig::new().with_budget(120).with_method(LbfgsConfig::new().with_window(100)).with_patience(120).with_weight_decay(0.0))
        .redraw(100, |_, random| draw(rand::Rng::next_u32(random) as usize >> 2))
        .validate(&validate)
        .run_residuals(&mut model, &loss)?;
    println!("{report}");
    Ok(model)
}
