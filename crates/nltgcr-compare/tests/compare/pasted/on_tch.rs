/// Trains as "soap, fixed" did in the race. Give it a seed, and what you made the task from.
fn train_soap_fixed<M>(
    seed: u64,
    device: tch::Device,
    build: impl Fn(&mut tch::nn::VarStore, u64) -> M,
    loss: impl Fn(&M) -> tch::Tensor,
    validate: impl Fn(&M) -> f64,
) -> Result<(M, tch::nn::VarStore), Box<dyn std::error::Error>> {
    tch::manual_seed(seed as i64);
    let mut store = tch::nn::VarStore::new(device);
    let model = build(&mut store, seed);
    use nltgcr_tch::*;
    let mut optimizer = NestedConfig::new().with_window(0)
        .wrap(&store, Clipped::new(Soap::new(SoapConfig::new().with_clip(None))?, 1.0));
    let rate = |share: f64| 0.03 * 0.5 * (1.0 + (std::f64::consts::PI * share).cos());
    let weights = || Vec::from_iter(store.variables().into_values().map(|own| (own.detach().copy(), own)));
    let mut best = (tch::no_grad(|| validate(&model)), weights());
    for step in 0..120_usize {
        optimizer.step(rate(step as f64 / 120.0), || loss(&model))?;
        if step < 17 || (step + 1) * 50 / 120 > step * 50 / 120 {
            let result = tch::no_grad(|| validate(&model));
            if result < best.0 {
                best = (result, weights());
            }
        }
    }
    tch::no_grad(|| best.1.iter_mut().for_each(|(kept, own)| own.copy_(kept)));
    Ok((model, store))
}
/// Trains as "lbfgs" did in the race. Give it a seed, and what you made the task from.
fn train_lbfgs<M>(
    seed: u64,
    device: tch::Device,
    build: impl Fn(&mut tch::nn::VarStore, u64) -> M,
    loss: impl Fn(&M) -> tch::Tensor,
    validate: impl Fn(&M) -> f64,
) -> Result<(M, tch::nn::VarStore), Box<dyn std::error::Error>> {
    tch::manual_seed(seed as i64);
    let mut store = tch::nn::VarStore::new(device);
    let model = build(&mut store, seed);
    use nltgcr_tch::*;
    tch::manual_seed(seed as i64);
    let report = Fit::new(FitConfig::new().with_budget(120).with_method(LbfgsConfig::new().with_window(100)).with_patience(120).with_weight_decay(0.0))
        .validate(|| tch::no_grad(|| validate(&model)))
        .run(&store, |()| loss(&model))?;
    println!("{report}");
    Ok((model, store))
}
/// Trains as "own" did in the race. Give it a seed, and what you made the task from.
fn train_own<M, O: nltgcr_tch::InnerOptimizer + 'static>(
    seed: u64,
    device: tch::Device,
    build: impl Fn(&mut tch::nn::VarStore, u64) -> M,
    loss: impl Fn(&M) -> tch::Tensor,
    validate: impl Fn(&M) -> f64,
    optimizer: impl Fn(&tch::nn::VarStore) -> Result<O, tch::TchError>,
) -> Result<(M, tch::nn::VarStore), Box<dyn std::error::Error>> {
    tch::manual_seed(seed as i64);
    let mut store = tch::nn::VarStore::new(device);
    let model = build(&mut store, seed);
    use nltgcr_tch::*;
    let optimizer = NestedConfig::new().with_window(0).wrap(&store, optimizer(&store)?);
    let rate = |share: f64| 0.1 * 0.5 * (1.0 + (std::f64::consts::PI * share).cos());
    tch::manual_seed(seed as i64);
    let report = Fit::new(FitConfig::new().with_budget(120))
        .draw_batches(|_, _| ())
        .with_optimizer(optimizer, rate)
        .validate(|| tch::no_grad(|| validate(&model)))
        .run(&store, |()| loss(&model))?;
    println!("{report}");
    Ok((model, store))
}
/// Trains as "adamw" did in the race. Give it a seed, and what you made the task from.
fn train_adamw<M, B>(
    seed: u64,
    device: tch::Device,
    build: impl Fn(&mut tch::nn::VarStore, u64) -> M,
    batch: impl Fn(u64, usize) -> B,
    loss: impl Fn(&M, &B) -> tch::Tensor,
    validate: impl Fn(&M) -> f64,
) -> Result<(M, tch::nn::VarStore), Box<dyn std::error::Error>> {
    tch::manual_seed(seed as i64);
    let mut store = tch::nn::VarStore::new(device);
    let model = build(&mut store, seed);
    let draw = |number: usize| {
        tch::manual_seed((seed + 1).wrapping_mul(0x9e3779b97f4a7c15).wrapping_add(number as u64) as i64);
        batch(seed, number)
    };
    use nltgcr_tch::*;
    let mut optimizer = NestedConfig::new().with_window(0)
        .wrap(&store, Clipped::new(AdamW::new().with_beta_2(0.95), 1.0));
    let rate = |share: f64| 0.03 * 0.5 * (1.0 + (std::f64::consts::PI * share).cos());
    let weights = || Vec::from_iter(store.variables().into_values().map(|own| (own.detach().copy(), own)));
    let mut best = (tch::no_grad(|| validate(&model)), weights());
    for step in 0..120_usize {
        let batch = draw(step);
        optimizer.step(rate(step as f64 / 120.0), || loss(&model, &batch))?;
        if (step + 1) * 50 / 120 > step * 50 / 120 {
            let result = tch::no_grad(|| validate(&model));
            if result < best.0 {
                best = (result, weights());
            }
        }
    }
    tch::no_grad(|| best.1.iter_mut().for_each(|(kept, own)| own.copy_(kept)));
    Ok((model, store))
}
/// Trains as "muon" did in the race. Give it a seed, and what you made the task from.
fn train_muon<M, B>(
    seed: u64,
    device: tch::Device,
    build: impl Fn(&mut tch::nn::VarStore, u64) -> M,
    batch: impl Fn(u64, usize) -> B,
    loss: impl Fn(&M, &B) -> tch::Tensor,
    validate: impl Fn(&M) -> f64,
) -> Result<(M, tch::nn::VarStore), Box<dyn std::error::Error>> {
    tch::manual_seed(seed as i64);
    let mut store = tch::nn::VarStore::new(device);
    let model = build(&mut store, seed);
    let draw = |number: usize| {
        tch::manual_seed((seed + 1).wrapping_mul(0x9e3779b97f4a7c15).wrapping_add(number as u64) as i64);
        batch(seed, number)
    };
    use nltgcr_tch::*;
    let mut optimizer = NestedConfig::new().with_window(0)
        .wrap(&store, Clipped::new(nltgcr_compare::on_tch::muon_on_hidden_layers(&store, 0.95, &[])?, 1.0));
    let rate = |share: f64| 0.03 * 0.5 * (1.0 + (std::f64::consts::PI * share).cos());
    let weights = || Vec::from_iter(store.variables().into_values().map(|own| (own.detach().copy(), own)));
    let mut best = (tch::no_grad(|| validate(&model)), weights());
    for step in 0..120_usize {
        let batch = draw(step);
        optimizer.step(rate(step as f64 / 120.0), || loss(&model, &batch))?;
        if (step + 1) * 50 / 120 > step * 50 / 120 {
            let result = tch::no_grad(|| validate(&model));
            if result < best.0 {
                best = (result, weights());
            }
        }
    }
    tch::no_grad(|| best.1.iter_mut().for_each(|(kept, own)| own.copy_(kept)));
    Ok((model, store))
}
/// Trains as "fit" did in the race. Give it a seed, and what you made the task from.
fn train_fit<M, B>(
    seed: u64,
    device: tch::Device,
    build: impl Fn(&mut tch::nn::VarStore, u64) -> M,
    batch: impl Fn(u64, usize) -> B,
    loss: impl Fn(&M, &B) -> tch::Tensor,
    validate: impl Fn(&M) -> f64,
) -> Result<(M, tch::nn::VarStore), Box<dyn std::error::Error>> {
    tch::manual_seed(seed as i64);
    let mut store = tch::nn::VarStore::new(device);
    let model = build(&mut store, seed);
    let draw = |number: usize| {
        tch::manual_seed((seed + 1).wrapping_mul(0x9e3779b97f4a7c15).wrapping_add(number as u64) as i64);
        batch(seed, number)
    };
    use nltgcr_tch::*;
    tch::manual_seed(seed as i64);
    let report = Fit::new(FitConfig::new().with_budget(120).with_validation_period(2))
        .draw_batches(|number, _| draw(number))
        .validate(|| tch::no_grad(|| validate(&model)))
        .run(&store, |batch| loss(&model, batch))?;
    println!("{report}");
    Ok((model, store))
}
/// Trains as "fit terms" did in the race. Give it a seed, and what you made the task from.
fn train_fit_terms<M, B>(
    seed: u64,
    device: tch::Device,
    build: impl Fn(&mut tch::nn::VarStore, u64) -> M,
    batch: impl Fn(u64, usize) -> B,
    loss: impl Fn(&M, &B) -> nltgcr_tch::Terms,
    validate: impl Fn(&M) -> f64,
) -> Result<(M, tch::nn::VarStore), Box<dyn std::error::Error>> {
    tch::manual_seed(seed as i64);
    let mut store = tch::nn::VarStore::new(device);
    let model = build(&mut store, seed);
    let draw = |number: usize| {
        tch::manual_seed((seed + 1).wrapping_mul(0x9e3779b97f4a7c15).wrapping_add(number as u64) as i64);
        batch(seed, number)
    };
    use nltgcr_tch::*;
    tch::manual_seed(seed as i64);
    let report = Fit::new(FitConfig::new().with_budget(120).with_patience(120))
        .redraw(100, |random| draw(rand::Rng::next_u32(random) as usize >> 2))
        .validate(|| tch::no_grad(|| validate(&model)))
        .run_residuals(&store, |batch| loss(&model, batch))?;
    println!("{report}");
    Ok((model, store))
}
