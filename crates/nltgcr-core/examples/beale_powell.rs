//! Minimises the Rosenbrock function with Beale-Powell conjugate gradients, first freely and then
//! on the line x + y = 1.

use nltgcr_core::{BealePowellConfig, Equalities, Function, Stop, Subspace, minimize};

fn main() -> Result<(), nltgcr_core::Error> {
    let mut rosenbrock = Function::objective(|x: &[f64], gradient| {
        let valley = x[1] - x[0] * x[0];
        gradient[0] = -400.0 * x[0] * valley - 2.0 * (1.0 - x[0]);
        gradient[1] = 200.0 * valley;
        100.0 * valley * valley + (1.0 - x[0]).powi(2)
    });

    let mut x = vec![-1.2, 1.0];
    let report = minimize(BealePowellConfig::new(), &mut rosenbrock, &mut x, Stop::new())?;
    assert!(report.converged());
    println!("free: {x:.5?} after {} evaluations", report.evaluations);

    let mut line = Equalities::new([(vec![1.0, 1.0], 1.0)])?;
    let report = line.minimize(BealePowellConfig::new(), &mut rosenbrock, &mut x, Stop::new())?;
    assert!(report.converged());
    println!("on the line: {x:.5?} after {} evaluations", report.evaluations);
    Ok(())
}
