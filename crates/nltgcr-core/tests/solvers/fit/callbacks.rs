//! An adapter that was written against cd2825c, and so calls the core back, still trains.

use nltgcr_core::adapter::{Model, Objective, Work, check_model_gradient, step_model};
use nltgcr_core::*;

use super::model::*;

fn call_back(net: &mut Net, table: &Table, work: Work<Vec<f64>, ()>) -> Result<(), InputError> {
    let ((mut weights, layout), mut trial) = (net.weights()?, net.clone());
    let batch = &mut Function::try_objective(|x: &[f64], out: &mut [f64]| {
        trial.weights = x.to_vec();
        let (error, gradient) = trial.error_and_gradient(table);
        out.copy_from_slice(&gradient);
        Ok(error)
    });
    if work(Objective { weights: &mut weights, layout: &layout, batch, has_moved: false }) {
        net.weights = weights;
    }
    Ok(())
}

#[test]
fn it_takes_the_same_steps() {
    let ([train, _], config) = (Table::of_curve(0, f64::sin), FitConfig::new().with_budget(80));
    let [mut old, mut new] = [(); 2].map(|()| Net::new(0, 1, 6));
    let expected = new_fit(config).run(&mut new, &mut error_on(&train)).unwrap();
    let mut fit = new_fit(config);
    while fit
        .step(&mut old, &mut |net, (), _, work| call_back(net, &train, work))
        .unwrap()
        .outcome
        .is_none()
    {}
    assert_eq!((fit.report(), &old), (expected, &new));

    let [mut first, mut second] = [(); 2].map(|()| Trainer::new(LbfgsConfig::new()));
    let loss = &mut |net: &mut Net, _, work: Work<_, _>| call_back(net, &train, work);
    let step = step_model(&mut first, 1.0, &mut old, loss).unwrap();
    assert_eq!(
        (step, &old),
        (second.step_model(1.0, &mut new, &mut error_on(&train)).unwrap(), &new)
    );
    assert!(check_model_gradient(&mut old, loss).unwrap().passed());
}
