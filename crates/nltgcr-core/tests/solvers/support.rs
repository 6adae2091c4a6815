//! Problems and lists of methods that the tests share.

use nalgebra::{DMatrix, DVector};
use nltgcr_core::vector::Scalar;
use nltgcr_core::*;
use proptest::test_runner::{Config, RngSeed};
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

/// Makes two tests of each of these generic functions, one for each float type.
#[allow(unused_macros)]
macro_rules! in_f32_and_f64 {
    ($($name:ident),* $(,)?) => {$(
        mod $name {
            #[test]
            fn in_f32() {
                super::$name::<f32>();
            }

            #[test]
            fn in_f64() {
                super::$name::<f64>();
            }
        }
    )*};
}
#[allow(unused_imports)]
pub(crate) use in_f32_and_f64;

/// `NLTGCR_TEST_SEED` moves every seed, to find a test that passes by the luck of rounding.
fn moved(seed: u64) -> u64 {
    let shift = std::env::var("NLTGCR_TEST_SEED").map_or(0, |shift| shift.parse::<u64>().unwrap());
    seed.wrapping_add(1_000 * shift)
}

pub fn seeded() -> Config {
    Config {
        cases: 48,
        rng_seed: RngSeed::Fixed(moved(7)),
        failure_persistence: None,
        ..Config::default()
    }
}

/// The methods that solve equations. They minimise too.
pub fn root_finders() -> Vec<Method> {
    let paper = NlTgcrFullConfig::paper();
    vec![
        NlTgcrFullConfig::new().into(),
        NlTgcrFullConfig::new().with_window(10).into(),
        NlTgcrFullConfig::new().with_update(Update::Linearized).into(),
        paper.into(),
        paper.with_window(10).with_update(Update::Nonlinear).into(),
        paper.with_window(3).with_one_entry(true).into(),
        AndersonConfig::new().into(),
        NewtonConfig::new().with_inner(InnerSolver::Gmres(20)).into(),
    ]
}

pub fn minimizers() -> Vec<Method> {
    let others: [Method; 13] = [
        BealePowellConfig::new().into(),
        BealePowellConfig::new().with_line_search(LineSearch::Accurate).into(),
        NonlinearCgConfig::new().into(),
        NonlinearCgConfig::new().with_formula(Formula::FletcherReeves).into(),
        LbfgsConfig::new().into(),
        NewtonConfig::new().into(),
        NewtonConfig::new().with_inner(InnerSolver::PlanarCg).into(),
        NesterovConfig::new().into(),
        KronLbfgsConfig::new().into(),
        KronBealePowellConfig::new().into(),
        KronNlTgcrConfig::new().into(),
        SsBroydenConfig::new().into(),
        KronLbfgsConfig::adaptive().into(),
    ];
    [root_finders(), others.into()].concat()
}

pub fn linear_solvers() -> [Method; 3] {
    [CgConfig::new().into(), PlanarCgConfig::new().into(), TgcrConfig::new().into()]
}

pub fn narrow<T: Scalar>(values: &[f64]) -> Vec<T> {
    values.iter().map(|&value| T::from_f64(value)).collect()
}

pub fn widen<T: Scalar>(values: &[T]) -> Vec<f64> {
    values.iter().map(|value| value.to_f64()).collect()
}

/// An objective written in f64, as a user of `T` would see it: its value is rounded too.
pub fn objective<'a, T: Scalar>(
    mut function: impl FnMut(&[f64]) -> (f64, Vec<f64>) + 'a,
) -> Function<'a, [T]> {
    Function::objective(move |x: &[T], out| {
        let (value, gradient) = function(&widen(x));
        out.copy_from_slice(&narrow(&gradient));
        T::from_f64(value).to_f64()
    })
}

pub fn rosenbrock(x: &[f64]) -> (f64, Vec<f64>) {
    let valley = x[1] - x[0] * x[0];
    (
        100.0 * valley * valley + (1.0 - x[0]).powi(2),
        vec![-400.0 * x[0] * valley - 2.0 * (1.0 - x[0]), 200.0 * valley],
    )
}

/// The Bratu problem on a line, which is nearly quadratic and badly conditioned.
pub fn chain(u: &[f64], gradient: &mut [f64]) -> f64 {
    let source = ((u.len() + 1) as f64).powi(-2);
    let at = |index: usize| u.get(index).copied().unwrap_or(0.0);
    let term = |(index, slope): (usize, &mut f64)| {
        let stencil = 2.0 * u[index] - at(index.wrapping_sub(1)) - at(index + 1);
        *slope = stencil - source * u[index].exp();
        0.5 * u[index] * stencil - source * u[index].exp()
    };
    gradient.iter_mut().enumerate().map(term).sum()
}

pub struct Random(SmallRng);

impl Random {
    pub fn new(seed: u64) -> Self {
        Self(SmallRng::seed_from_u64(moved(seed)))
    }

    pub fn matrix(&mut self, rows: usize, columns: usize) -> DMatrix<f64> {
        DMatrix::from_fn(rows, columns, |_, _| self.0.random_range(-1.0..1.0))
    }

    pub fn vector(&mut self, size: usize) -> Vec<f64> {
        self.matrix(size, 1).as_slice().to_vec()
    }

    pub fn symmetric(&mut self, eigenvalues: impl Iterator<Item = f64>) -> DMatrix<f64> {
        let diagonal = DVector::from_vec(eigenvalues.collect());
        let rotation = self.matrix(diagonal.len(), diagonal.len()).qr().q();
        &rotation * DMatrix::from_diagonal(&diagonal) * rotation.transpose()
    }

    pub fn positive_definite(&mut self, size: usize) -> DMatrix<f64> {
        self.symmetric((1..=size).map(|value| value as f64))
    }

    /// Not symmetric, but with a positive definite symmetric part.
    pub fn general(&mut self, size: usize) -> DMatrix<f64> {
        let skew = self.matrix(size, size);
        self.positive_definite(size) + 0.5 * (&skew - skew.transpose())
    }
}

pub fn column(entries: &[f64]) -> DVector<f64> {
    DVector::from_column_slice(entries)
}

pub fn multiply(a: &DMatrix<f64>) -> impl Fn(&[f64], &mut [f64]) {
    move |x, out| out.copy_from_slice((a * column(x)).as_slice())
}

/// x'Ax / 2 - b'x.
pub fn quadratic<'a>(a: &'a DMatrix<f64>, b: &'a [f64]) -> Function<'a, [f64]> {
    Function::objective(|x: &[f64], gradient| {
        let residual = &*a * column(x) - column(b);
        gradient.copy_from_slice(residual.as_slice());
        0.5 * (residual - column(b)).dot(&column(x))
    })
}

pub fn distance(left: &[f64], right: &[f64]) -> f64 {
    (column(left) - column(right)).norm()
}

/// The largest cosine, in A's inner product, between two of the directions.
pub fn worst_conjugacy(a: &DMatrix<f64>, directions: &[DVector<f64>]) -> f64 {
    let pairs =
        (0..directions.len()).flat_map(|i| (0..i).map(move |j| (&directions[i], &directions[j])));
    pairs.map(|(p, q)| p.dot(&(a * q)).abs() / (p.norm() * (a * q).norm())).fold(0.0, f64::max)
}

/// Equations written in f64, as a user of `T` would see them.
pub fn equations<'a, T: Scalar>(function: impl Fn(&[f64]) -> Vec<f64> + 'a) -> Function<'a, [T]> {
    Function::equations(move |x: &[T], out| out.copy_from_slice(&narrow(&function(&widen(x)))))
}

pub fn is_f32<T: Scalar>() -> bool {
    T::PRECISION == vector::Precision::F32
}

/// How far from the answer a converged variable may be, as a share of its size.
pub fn accuracy<T: Scalar>() -> f64 {
    if is_f32::<T>() { 5e-3 } else { 1e-5 }
}

/// Whether each variable is accurate. One whose answer is 0 has size 1.
pub fn is_at<T: Scalar>(x: &[f64], answer: &[f64]) -> bool {
    let size = |answer: f64| if answer == 0.0 { 1.0 } else { answer.abs() };
    x.iter().zip(answer).all(|(x, &answer)| (x - answer).abs() <= accuracy::<T>() * size(answer))
}

/// Runs each method from `start`, and names every one whose end is not right.
pub fn check_each<T: Scalar>(
    (methods, goal): (Vec<Method>, Goal),
    problem: &mut Function<[T]>,
    (start, stop): (&[f64], Stop),
    is_right: impl Fn(&[f64], Report) -> bool,
) {
    let mut wrong = String::new();
    for (index, method) in methods.into_iter().enumerate() {
        let mut x = narrow::<T>(start);
        let run = if goal == Goal::Minimize { minimize } else { solve };
        let report = run(method, problem, &mut x, stop).unwrap();
        if !is_right(&widen(&x), report) {
            let shown = &widen(&x)[..x.len().min(6)];
            wrong += &format!("\nmethod {index}: {shown:?} {report:?}");
        }
    }
    assert!(wrong.is_empty(), "{:?} from {:?}{wrong}", T::PRECISION, &start[..start.len().min(6)]);
}
