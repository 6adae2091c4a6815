//! Our solvers and the other crates', each set up as its documentation shows, with its own
//! tolerances switched off.

use argmin::solver::conjugategradient::NonlinearConjugateGradient;
use argmin::solver::conjugategradient::beta::PolakRibiere;
use argmin::solver::linesearch::MoreThuenteLineSearch;
use argmin::solver::quasinewton::LBFGS;
use basin::{CgUpdate, Executor, Lbfgs, NonlinearCg};
use nltgcr_core::{Function, Method, Stop, minimize};

use crate::contest::{Contest, Finish, Over};

/// liblbfgs fixes its window at 6, so everyone gets that.
pub const WINDOW: usize = 6;

/// A name, and how to run it from a start. Its own result is of no interest: the contest has it.
pub type Entrant = (&'static str, fn(&Contest, Vec<f64>));

/// The other crates' conjugate gradients.
pub const CONJUGATE_GRADIENTS: [Entrant; 3] = [
    ("basin CG (Hager-Zhang)", |contest, x| basin_cg(contest, x, CgUpdate::HagerZhang)),
    ("basin CG (Polak-Ribière+)", |contest, x| basin_cg(contest, x, CgUpdate::PolakRibierePlus)),
    ("argmin CG", |contest, x| {
        let solver =
            NonlinearConjugateGradient::new(MoreThuenteLineSearch::new(), PolakRibiere::new());
        let solver = solver.restart_iters(x.len().max(10) as u64).restart_orthogonality(0.1);
        let _ = argmin::core::Executor::new(Entry(contest), solver)
            .configure(|state| state.param(x))
            .run();
    }),
];

/// The other crates' L-BFGS.
pub const QUASI_NEWTON: [Entrant; 3] = [
    ("basin L-BFGS", |contest, x| {
        let solver = Lbfgs::new().with_m_capacity(WINDOW).with_absolute_gradient_l2_tolerance(0.0);
        let _ = Executor::from_start(Entry(contest), solver, x).max_iter(u64::MAX).run();
    }),
    ("liblbfgs", |contest, mut x| {
        let evaluate = |x: &[f64], gradient: &mut [f64]| Ok(contest.evaluate(x, gradient)?);
        let is_over =
            |_: &liblbfgs::Progress| !matches!(contest.score(), crate::contest::Score::Stopped);
        let _ = liblbfgs::lbfgs().with_epsilon(0.0).minimize(&mut x, evaluate, is_over);
    }),
    ("argmin L-BFGS", |contest, x| {
        let solver = LBFGS::new(MoreThuenteLineSearch::new(), WINDOW)
            .with_tolerance_grad(0.0)
            .and_then(|solver| solver.with_tolerance_cost(0.0));
        let _ = argmin::core::Executor::new(Entry(contest), solver.unwrap())
            .configure(|state| state.param(x))
            .run();
    }),
];

fn basin_cg(contest: &Contest, x: Vec<f64>, update: CgUpdate) {
    let solver = NonlinearCg::new().with_update(update).with_absolute_gradient_l2_tolerance(0.0);
    let _ = Executor::from_start(Entry(contest), solver, x).max_iter(u64::MAX).run();
}

/// Runs one of our methods. It is told the tolerance, as nlTGCR times its checks by it.
pub fn ours(method: impl Into<Method>, contest: &Contest, mut x: Vec<f64>) {
    let tolerance = if let Finish::Gradient(tolerance) = contest.finish { tolerance } else { 0.0 };
    let mut problem = Function::try_objective(|x: &[f64], gradient| contest.evaluate(x, gradient));
    let _ = minimize(method, &mut problem, &mut x, Stop::at(tolerance));
}

struct Entry<'a>(&'a Contest<'a>);

impl basin::CostFunction for Entry<'_> {
    type Param = Vec<f64>;
    type Output = f64;
    type Error = Over;

    fn cost(&self, x: &Vec<f64>) -> Result<f64, Over> {
        self.0.cached(x, |value, _| value)
    }
}

impl basin::Gradient for Entry<'_> {
    type Gradient = Vec<f64>;

    fn gradient(&self, x: &Vec<f64>) -> Result<Vec<f64>, Over> {
        self.0.cached(x, |_, gradient| gradient.clone())
    }

    fn cost_and_gradient(&self, x: &Vec<f64>) -> Result<(f64, Vec<f64>), Over> {
        let mut gradient = vec![0.0; x.len()];
        Ok((self.0.evaluate(x, &mut gradient)?, gradient))
    }

    fn cost_and_gradient_into(&self, x: &Vec<f64>, gradient: &mut Vec<f64>) -> Result<f64, Over> {
        gradient.resize(x.len(), 0.0);
        self.0.evaluate(x, gradient)
    }
}

impl argmin::core::CostFunction for Entry<'_> {
    type Param = Vec<f64>;
    type Output = f64;

    fn cost(&self, x: &Vec<f64>) -> anyhow::Result<f64> {
        Ok(self.0.cached(x, |value, _| value)?)
    }
}

impl argmin::core::Gradient for Entry<'_> {
    type Param = Vec<f64>;
    type Gradient = Vec<f64>;

    fn gradient(&self, x: &Vec<f64>) -> anyhow::Result<Vec<f64>> {
        Ok(self.0.cached(x, |_, gradient| gradient.clone())?)
    }
}
