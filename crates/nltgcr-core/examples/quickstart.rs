//! Solves a nonlinear system with nlTGCR: u'' + exp(u) = 0 on a line, with u = 0 at both ends.

use nltgcr_core::{Function, NlTgcrFullConfig, Stop, solve};

fn main() -> Result<(), nltgcr_core::Error> {
    const POINTS: usize = 99;
    let spacing = 1.0 / (POINTS + 1) as f64;
    let mut equations = Function::equations(|u: &[f64], f| {
        let at = |index: usize| u.get(index).copied().unwrap_or(0.0);
        for (index, f) in f.iter_mut().enumerate() {
            *f = 2.0 * u[index]
                - at(index.wrapping_sub(1))
                - at(index + 1)
                - spacing.powi(2) * u[index].exp();
        }
    });

    let mut u = vec![0.0; POINTS];
    let report = solve(NlTgcrFullConfig::new(), &mut equations, &mut u, Stop::at(1e-10))?;
    assert!(report.converged());
    println!("u(1/2) = {:.6} after {} evaluations", u[POINTS / 2], report.evaluations);
    Ok(())
}
