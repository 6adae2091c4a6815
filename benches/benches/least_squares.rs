//! `least_squares` beside basin and the `levenberg-marquardt` crate. Each has the exact Jacobian, its
//! own default test, and one thread.

use std::cell::Cell;
use std::convert::Infallible;

use basin::{DenseMatrix, Executor};
use levenberg_marquardt::LeastSquaresProblem;
use nalgebra::{DMatrix, DVector, Dyn, Owned};
use nltgcr::problems::mgh;
use nltgcr_benches::{is_quick, median, milliseconds, table, timed};
use nltgcr_core::{Residuals, Stop, least_squares};

const MOST_ITERATIONS: usize = 1_000;
const MOST_EVALUATIONS: usize = 3 * MOST_ITERATIONS;

/// It writes to a slice, and a Jacobian row by row.
type Map<'a> = &'a dyn Fn(&[f64], &mut [f64]);

struct Problem<'a> {
    count: usize,
    maps: [Map<'a>; 2],
    calls: Cell<usize>,
}

impl Problem<'_> {
    /// The residuals, or with 1 the Jacobian.
    fn write(&self, order: usize, x: &[f64], out: &mut [f64]) {
        self.calls.update(|calls| calls + 1);
        self.maps[order](x, out);
    }

    fn call(&self, order: usize, x: &[f64]) -> Vec<f64> {
        let mut out = vec![0.0; self.count * x.len().pow(order as u32)];
        self.write(order, x, &mut out);
        out
    }
}

/// It returns where it has ended.
type Solver = (&'static str, fn(&Problem, Vec<f64>) -> Vec<f64>);

const SOLVERS: [Solver; 3] = [
    ("`least_squares`", |problem, mut x| {
        let mut residuals = Residuals::new(problem.count, |x, r| problem.write(0, x, r))
            .with_jacobian(|x, j| problem.write(1, x, j));
        least_squares(&mut residuals, &mut x, Stop::new().with_budget(MOST_EVALUATIONS)).unwrap();
        x
    }),
    ("basin", |problem, x| {
        let run = Executor::from_start(problem, basin::LevenbergMarquardt::new(), x);
        run.max_iter(MOST_ITERATIONS as u64).run().unwrap().param().clone()
    }),
    ("`levenberg-marquardt`", |problem, x| {
        // Its limit of evaluations is the patience times one more than the parameters.
        let patience = MOST_EVALUATIONS.div_ceil(x.len() + 1);
        let solver = levenberg_marquardt::LevenbergMarquardt::new().with_patience(patience);
        solver.minimize(At(problem, x.into())).0.1.as_slice().into()
    }),
];

impl basin::Residual for &Problem<'_> {
    type Param = Vec<f64>;
    type Output = Vec<f64>;
    type Error = Infallible;

    fn residual(&self, x: &Vec<f64>) -> Result<Vec<f64>, Infallible> {
        Ok(self.call(0, x))
    }
}

impl basin::Jacobian for &Problem<'_> {
    type Jacobian = DenseMatrix;

    fn jacobian(&self, x: &Vec<f64>) -> Result<DenseMatrix, Infallible> {
        Ok(DenseMatrix::from_row_slice(self.count, x.len(), &self.call(1, x)))
    }
}

struct At<'a>(&'a Problem<'a>, DVector<f64>);

impl LeastSquaresProblem<f64, Dyn, Dyn> for At<'_> {
    type ResidualStorage = Owned<f64, Dyn>;
    type JacobianStorage = Owned<f64, Dyn, Dyn>;
    type ParameterStorage = Owned<f64, Dyn>;

    fn set_params(&mut self, x: &DVector<f64>) {
        self.1.copy_from(x);
    }

    fn params(&self) -> DVector<f64> {
        self.1.clone()
    }

    fn residuals(&self) -> Option<DVector<f64>> {
        Some(self.0.call(0, self.1.as_slice()).into())
    }

    fn jacobian(&self) -> Option<DMatrix<f64>> {
        Some(DMatrix::from_row_slice(
            self.0.count,
            self.1.len(),
            &self.0.call(1, self.1.as_slice()),
        ))
    }
}

/// The calls and the median seconds of a solver, if it ends at a sum of squares that `is_solved`.
fn cost(
    (_, solve): Solver,
    count: usize,
    maps: [Map; 2],
    start: &[f64],
    is_solved: impl Fn(f64) -> bool,
) -> Option<[f64; 2]> {
    let problem = Problem { count, maps, calls: Cell::new(0) };
    let run = || timed(|| solve(&problem, start.to_vec()));
    let (end, first) = run();
    let calls = problem.calls.get() as f64;
    // A solver that goes on to its limit would take minutes to repeat.
    let repeats = if is_quick() || first > 5.0 { 0 } else { 8 };
    is_solved(problem.call(0, &end).iter().map(|r| r * r).sum())
        .then(|| [calls, median((0..repeats).map(|_| run().1).chain([first]).collect())])
}

fn more_garbow_hillstrom() -> [String; 3] {
    let costs = SOLVERS.map(|solver| -> Vec<_> {
        let of_problem = |problem: mgh::Mgh| {
            let residuals = |x: &[f64], r: &mut [f64]| r.copy_from_slice(&problem.residuals_at(x));
            let jacobian = |x: &[f64], j: &mut [f64]| {
                j.copy_from_slice(problem.jacobian(x).transpose().as_slice())
            };
            let (count, is_solved) =
                (problem.residuals_at(&problem.start).len(), |value| problem.is_solved(value));
            [1.0, 10.0, 100.0].map(|factor| {
                cost(
                    solver,
                    count,
                    [&residuals, &jacobian],
                    &problem.start_times(factor),
                    is_solved,
                )
            })
        };
        mgh::all().into_iter().flat_map(of_problem).collect()
    });
    let common: Vec<usize> =
        (0..costs[0].len()).filter(|&run| costs.iter().all(|own| own[run].is_some())).collect();
    costs.map(|own| {
        let mean = |unit: usize| {
            (common.iter().flat_map(|&run| own[run]).map(|cost| cost[unit].ln()).sum::<f64>()
                / common.len() as f64)
                .exp()
        };
        format!("{} | {:.0} | {}", own.iter().flatten().count(), mean(0), milliseconds(mean(1)))
    })
}

/// So many bell curves, each with a height, a place and a width, on 5,000 noisy measurements.
fn peaks(count: usize) -> [String; 3] {
    const MEASUREMENTS: usize = 5_000;
    let time = |i: usize| count as f64 * i as f64 / MEASUREMENTS as f64;
    let bell = |t: f64, [_, place, width]: [f64; 3]| (-0.5 * ((t - place) / width).powi(2)).exp();
    let model = |x: &[f64], t: f64| {
        x.as_chunks().0.iter().map(|&peak| peak[0] * bell(t, peak)).sum::<f64>()
    };
    let truth: Vec<f64> =
        (0..count).flat_map(|k| [1.0 + (k as f64).sin() / 2.0, k as f64 + 0.5, 0.25]).collect();
    let noise = |i: usize| 0.02 * ((i * i) as f64).sin();
    let measured: Vec<f64> = (0..MEASUREMENTS).map(|i| model(&truth, time(i)) + noise(i)).collect();

    let residuals = |x: &[f64], r: &mut [f64]| {
        r.iter_mut().enumerate().for_each(|(i, r)| *r = model(x, time(i)) - measured[i])
    };
    let jacobian = |x: &[f64], j: &mut [f64]| {
        for (i, row) in j.chunks_mut(x.len()).enumerate() {
            for (slopes, &peak @ [height, place, width]) in
                row.as_chunks_mut().0.iter_mut().zip(x.as_chunks().0)
            {
                let (bell, z) = (bell(time(i), peak), (time(i) - place) / width);
                *slopes = [bell, height * bell * z / width, height * bell * z * z / width];
            }
        }
    };
    let start: Vec<f64> = (0..count).flat_map(|k| [1.0, k as f64 + 0.35, 0.4]).collect();
    let at_truth: f64 = (0..MEASUREMENTS).map(|i| noise(i).powi(2)).sum();
    SOLVERS.map(|solver| {
        let cost =
            cost(solver, MEASUREMENTS, [&residuals, &jacobian], &start, |value| value <= at_truth);
        cost.map_or("not solved".to_owned(), |[_, seconds]| milliseconds(seconds))
    })
}

fn main() {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
    let parts = pool
        .install(|| [more_garbow_hillstrom(), peaks(2), peaks(if is_quick() { 3 } else { 20 })]);
    let columns = ["solver", "solved of 72", "calls", "time", "2 peaks", "20 peaks"];
    table(
        "Moré-Garbow-Hillstrom, with geometric means over the runs that all solve; then fits of peaks",
        &columns,
    );
    for (place, (name, _)) in SOLVERS.iter().enumerate() {
        println!("| {name} | {} |", parts.each_ref().map(|part| part[place].as_str()).join(" | "));
    }
}
