//! Sums of squares from Moré, Garbow and Hillstrom (1981), with their standard starts and minima.
//!
//! The residuals are written over complex numbers, so that a complex step gives the gradient to
//! full precision.

use std::f64::consts::TAU;

use nalgebra::{DMatrix, DVector};
use nltgcr_core::vector::Scalar;

type C = nalgebra::Complex<f64>;

/// The complex step.
const STEP: f64 = 1e-100;

/// One problem.
#[derive(Clone, Debug)]
pub struct Mgh {
    /// Its name in the paper.
    pub name: &'static str,
    /// The standard start.
    pub start: Vec<f64>,
    /// The values at its known local minima, to the paper's six digits.
    pub minima: &'static [f64],
    residuals: fn(&[C]) -> Vec<C>,
}

impl Mgh {
    /// Returns the sum of squares and writes its gradient.
    pub fn evaluate<T: Scalar>(&self, x: &[T], gradient: &mut [T]) -> f64 {
        let mut point: Vec<C> = x.iter().map(|entry| entry.to_f64().into()).collect();
        let mut value = 0.0;
        for (index, slope) in gradient.iter_mut().enumerate() {
            point[index].im = STEP;
            let sum: C = (self.residuals)(&point).iter().map(|residual| residual * residual).sum();
            point[index].im = 0.0;
            (value, *slope) = (sum.re, T::from_f64(sum.im / STEP));
        }
        value
    }

    /// The residuals whose squares are summed.
    pub fn residuals_at(&self, x: &[f64]) -> Vec<f64> {
        let point: Vec<C> = x.iter().map(|&entry| entry.into()).collect();
        (self.residuals)(&point).iter().map(|residual| residual.re).collect()
    }

    /// Whether there are as many residuals as variables, and a root.
    pub fn is_square(&self) -> bool {
        self.residuals_at(&self.start).len() == self.start.len() && self.minima.contains(&0.0)
    }

    /// The standard start times a factor. As in the paper, a start of zeros becomes that factor.
    pub fn start_times(&self, factor: f64) -> Vec<f64> {
        let is_zero = factor != 1.0 && self.start.iter().all(|&x| x == 0.0);
        self.start.iter().map(|x| if is_zero { factor } else { factor * x }).collect()
    }

    /// Whether Levenberg-Marquardt steps from x, with the exact Jacobian, clearly lower the value.
    /// It checks a claimed minimum that the paper does not list, and shares nothing with the solvers.
    pub fn can_improve_on(&self, x: &[f64]) -> bool {
        let residuals = |x: &DVector<f64>| DVector::from_vec(self.residuals_at(x.as_slice()));
        let (mut x, mut damping) = (DVector::from_column_slice(x), 1e-3);
        let goal = (1.0 - 1e-5) * residuals(&x).norm_squared() - 1e-10;
        for _ in 0..100 {
            let (f, jacobian) = (residuals(&x), self.jacobian(x.as_slice()));
            let mut normal = jacobian.tr_mul(&jacobian);
            normal.set_diagonal(&normal.diagonal().map(|entry| entry * (1.0 + damping) + 1e-300));
            let next = normal.lu().solve(&jacobian.tr_mul(&f)).map(|step| &x - step);
            match next.filter(|next| residuals(next).norm() < f.norm()) {
                Some(next) => (x, damping) = (next, damping / 10.0),
                None => damping *= 10.0,
            }
        }
        residuals(&x).norm_squared() < goal
    }

    /// That of the residuals, to full precision.
    pub fn jacobian(&self, x: &[f64]) -> DMatrix<f64> {
        let column = |j: usize| {
            let mut point: Vec<C> = x.iter().map(|&entry| entry.into()).collect();
            point[j].im = STEP;
            DVector::from_vec((self.residuals)(&point)).map(|residual| residual.im / STEP)
        };
        DMatrix::from_columns(&(0..x.len()).map(column).collect::<Vec<_>>())
    }

    /// Whether a value is one of the known minima: to five digits, or below 1e-10 for a zero.
    pub fn is_solved(&self, value: f64) -> bool {
        self.minima.iter().any(|minimum| (value - minimum).abs() <= 1e-5 * minimum + 1e-10)
    }
}

/// Residuals numbered from 1.
fn each(count: u32, residual: impl Fn(f64) -> C) -> Vec<C> {
    (1..=count).map(f64::from).map(residual).collect()
}

/// Residuals that compare measured values with a model of their number.
fn fitted(values: &[f64], model: impl Fn(f64) -> C) -> Vec<C> {
    values.iter().zip(1..).map(|(value, i)| value - model(f64::from(i))).collect()
}

/// x_i counted from 1, and 0 outside.
fn at(x: &[C], i: f64) -> C {
    if i < 1.0 { C::default() } else { x.get(i as usize - 1).copied().unwrap_or_default() }
}

fn squares(x: &[C]) -> C {
    x.iter().map(|x| x * x).sum()
}

fn rosenbrock(x: &[C]) -> Vec<C> {
    x.chunks(2).flat_map(|x| [10.0 * (x[1] - x[0] * x[0]), 1.0 - x[0]]).collect()
}

fn powell_singular(x: &[C]) -> Vec<C> {
    let block = |x: &[C]| {
        [
            x[0] + 10.0 * x[1],
            5f64.sqrt() * (x[2] - x[3]),
            (x[1] - 2.0 * x[2]).powi(2),
            10f64.sqrt() * (x[0] - x[3]).powi(2),
        ]
    };
    x.chunks(4).flat_map(block).collect()
}

/// Powell's (1977) test function, his (3.2).
pub fn helical_valley() -> Mgh {
    let residuals = |x: &[C]| {
        // The library's complex arctangent and root lose so small an imaginary part.
        let (ratio, squared) = (x[1] / x[0], squares(&x[..2]));
        let turn = C::new(ratio.re.atan(), ratio.im / (1.0 + ratio.re.powi(2))) / TAU
            + if x[0].re < 0.0 { 0.5 } else { 0.0 };
        let radius = C::new(squared.re.sqrt(), 0.5 * squared.im / squared.re.sqrt());
        vec![10.0 * (x[2] - 10.0 * turn), 10.0 * (radius - 1.0), x[2]]
    };
    Mgh { name: "helical valley", start: vec![-1.0, 0.0, 0.0], minima: &[0.0], residuals }
}

/// The 24 problems.
pub fn all() -> Vec<Mgh> {
    let problem = |name, start: &[f64], minima, residuals| Mgh {
        name,
        start: start.to_vec(),
        minima,
        residuals,
    };
    let grid = |count: u32, start: fn(f64) -> f64| {
        (1..=count).map(f64::from).map(start).collect::<Vec<_>>()
    };
    vec![
        problem("Rosenbrock", &[-1.2, 1.0], &[0.0], rosenbrock),
        problem("Freudenstein and Roth", &[0.5, -2.0], &[0.0, 48.9842], |x| {
            vec![
                x[0] - 13.0 + ((5.0 - x[1]) * x[1] - 2.0) * x[1],
                x[0] - 29.0 + ((x[1] + 1.0) * x[1] - 14.0) * x[1],
            ]
        }),
        problem("Powell badly scaled", &[0.0, 1.0], &[0.0], |x| {
            vec![1e4 * x[0] * x[1] - 1.0, (-x[0]).exp() + (-x[1]).exp() - 1.0001]
        }),
        problem("Brown badly scaled", &[1.0, 1.0], &[0.0], |x| {
            vec![x[0] - 1e6, x[1] - 2e-6, x[0] * x[1] - 2.0]
        }),
        problem("Beale", &[1.0, 1.0], &[0.0], |x| {
            fitted(&[1.5, 2.25, 2.625], |i| x[0] * (1.0 - x[1].powi(i as i32)))
        }),
        problem("Jennrich and Sampson", &[0.3, 0.4], &[124.362], |x| {
            each(10, |i| 2.0 + 2.0 * i - (i * x[0]).exp() - (i * x[1]).exp())
        }),
        helical_valley(),
        problem("Bard", &[1.0; 3], &[8.21487e-3], |x| {
            let values = [
                0.14, 0.18, 0.22, 0.25, 0.29, 0.32, 0.35, 0.39, 0.37, 0.58, 0.73, 0.96, 1.34, 2.10,
                4.39,
            ];
            fitted(&values, |i| x[0] + i / ((16.0 - i) * x[1] + i.min(16.0 - i) * x[2]))
        }),
        problem("Gaussian", &[0.4, 1.0, 0.0], &[1.12793e-8], |x| {
            let half = [0.3989, 0.3521, 0.2420, 0.1295, 0.0540, 0.0175, 0.0044, 0.0009];
            each(15, |i| {
                x[0] * (-0.5 * x[1] * ((8.0 - i) / 2.0 - x[2]).powi(2)).exp()
                    - half[(8.0 - i).abs() as usize]
            })
        }),
        problem("Box three-dimensional", &[0.0, 10.0, 20.0], &[0.0], |x| {
            each(10, |i| {
                (-0.1 * i * x[0]).exp()
                    - (-0.1 * i * x[1]).exp()
                    - x[2] * ((-0.1 * i).exp() - (-i).exp())
            })
        }),
        problem("Powell singular", &[3.0, -1.0, 0.0, 1.0], &[0.0], powell_singular),
        problem("Wood", &[-3.0, -1.0, -3.0, -1.0], &[0.0], |x| {
            let second = [
                90f64.sqrt() * (x[3] - x[2] * x[2]),
                1.0 - x[2],
                10f64.sqrt() * (x[1] + x[3] - 2.0),
                (x[1] - x[3]) / 10f64.sqrt(),
            ];
            [rosenbrock(&x[..2]), second.into()].concat()
        }),
        problem("Kowalik and Osborne", &[0.25, 0.39, 0.415, 0.39], &[3.07505e-4], |x| {
            let values = [
                0.1957, 0.1947, 0.1735, 0.1600, 0.0844, 0.0627, 0.0456, 0.0342, 0.0323, 0.0235,
                0.0246,
            ];
            fitted(&values, |i| {
                let u = [4.0, 2.0, 1.0, 0.5, 0.25, 0.167, 0.125, 0.1, 0.0833, 0.0714, 0.0625]
                    [i as usize - 1];
                x[0] * u * (u + x[1]) / (u * (u + x[2]) + x[3])
            })
        }),
        problem("Brown and Dennis", &[25.0, 5.0, -5.0, -1.0], &[85822.2], |x| {
            each(20, |i| {
                (x[0] + 0.2 * i * x[1] - (0.2 * i).exp()).powi(2)
                    + (x[2] + x[3] * (0.2 * i).sin() - (0.2 * i).cos()).powi(2)
            })
        }),
        problem("Biggs EXP6", &[1.0, 2.0, 1.0, 1.0, 1.0, 1.0], &[0.0, 5.65565e-3], |x| {
            each(13, |i| {
                let (t, measured) =
                    (-0.1 * i, (-0.1 * i).exp() - 5.0 * (-i).exp() + 3.0 * (-0.4 * i).exp());
                x[2] * (t * x[0]).exp() - x[3] * (t * x[1]).exp() + x[5] * (t * x[4]).exp()
                    - measured
            })
        }),
        problem("Watson", &[0.0; 6], &[2.28767e-3], |x| {
            let fit = each(29, |i| {
                let (value, slope) =
                    x.iter().rev().fold((C::default(), C::default()), |(value, slope), x| {
                        (value * i / 29.0 + x, slope * i / 29.0 + value)
                    });
                slope - value * value - 1.0
            });
            [fit, vec![x[0], x[1] - x[0] * x[0] - 1.0]].concat()
        }),
        problem("extended Rosenbrock", &[-1.2, 1.0].repeat(5), &[0.0], rosenbrock),
        problem(
            "extended Powell singular",
            &[3.0, -1.0, 0.0, 1.0].repeat(3),
            &[0.0],
            powell_singular,
        ),
        problem("penalty I", &grid(10, |i| i), &[7.08765e-5], |x| {
            x.iter().map(|x| 1e-5f64.sqrt() * (x - 1.0)).chain([squares(x) - 0.25]).collect()
        }),
        problem("variably dimensioned", &grid(10, |i| 1.0 - i / 10.0), &[0.0], |x| {
            let sum: C = each(10, |i| i * (at(x, i) - 1.0)).iter().sum();
            x.iter().map(|x| x - 1.0).chain([sum, sum * sum]).collect()
        }),
        problem("trigonometric", &[0.1; 10], &[0.0, 2.79506e-5], |x| {
            let cosines: C = x.iter().map(|x| x.cos()).sum();
            each(10, |i| 10.0 - cosines + i * (1.0 - at(x, i).cos()) - at(x, i).sin())
        }),
        problem("Brown almost-linear", &[0.5; 10], &[0.0, 1.0], |x| {
            let sum: C = x.iter().sum();
            x[..9].iter().map(|x| x + sum - 11.0).chain([x.iter().product::<C>() - 1.0]).collect()
        }),
        problem(
            "discrete boundary value",
            &grid(10, |i| i / 11.0 * (i / 11.0 - 1.0)),
            &[0.0],
            |x| {
                each(10, |i| {
                    2.0 * at(x, i) - at(x, i - 1.0) - at(x, i + 1.0)
                        + (at(x, i) + i / 11.0 + 1.0).powi(3) / 242.0
                })
            },
        ),
        problem("Broyden tridiagonal", &[-1.0; 10], &[0.0], |x| {
            each(10, |i| {
                (3.0 - 2.0 * at(x, i)) * at(x, i) - at(x, i - 1.0) - 2.0 * at(x, i + 1.0) + 1.0
            })
        }),
    ]
}
