//! Functions of each entry, with their first three derivatives.

use std::f64::consts::{FRAC_1_SQRT_2, FRAC_2_SQRT_PI};

use crate::array::Array;
use crate::array::Elementary::{Cos, Erf, Exp, Reciprocal, Sigmoid, Sin, Softplus};
use crate::error::JetError;
use crate::jet::Jet;
use crate::rules::Expansion;

/// Computes only the derivatives up to this order. Each is a number times a tensor.
fn expansion<T>(value: T, order: usize, derivatives: [&dyn Fn() -> (f64, T); 3]) -> Expansion<T> {
    let derivatives = derivatives.iter().take(order).map(|derivative| derivative()).collect();
    Expansion { value, derivatives, is_relative: false }
}

/// The sigmoid s, and its derivatives up to this order.
fn sigmoid_series<T: Array>(z: T, order: usize) -> Vec<T> {
    let mut s = vec![z.elementary(Sigmoid)];
    for k in 1..=order {
        s.push(match k {
            1 => s[0].share() - s[0].share() * s[0].share(),
            2 => s[1].share() * (s[0].share() * -2.0 + 1.0),
            _ => s[1].share() * (s[1].share() * -6.0 + 1.0),
        });
    }
    s
}

/// From a function's value, and its derivatives in order.
fn of_series<T>(value: T, derivatives: impl IntoIterator<Item = T>) -> Expansion<T> {
    let derivatives = derivatives.into_iter().map(|tensor| (1.0, tensor)).collect();
    Expansion { value, derivatives, is_relative: false }
}

impl<T: Array> Jet<T> {
    /// `expand` takes the value and the highest order that is needed.
    fn function(&self, expand: impl FnOnce(T, usize) -> Expansion<T>) -> Self {
        self.and_then(|own| Ok(own.compose(expand(own.value.share(), own.order()))))
    }

    /// A function of your own, entry by entry. It gets the value z, and returns f(z), f'(z) and so
    /// on, as far as the highest derivative that is carried.
    pub fn map<const N: usize>(&self, function: impl FnOnce(T) -> [T; N]) -> Self {
        self.and_then(|own| {
            let (order, series) = (own.order(), function(own.value.share()));
            if let Some(other) = series.iter().map(T::lengths).find(|other| *other != own.shape()) {
                let needs = format!("the same from the function, which gave {other:?}");
                return Err(JetError::shape("map", &own.shape(), needs));
            }
            let mut series = series.into_iter();
            let too_few = JetError::Order {
                order,
                origin: "the function in `map`",
                most: N.saturating_sub(1),
            };
            let value = series.next().filter(|_| order < N).ok_or(too_few)?;
            Ok(own.compose(of_series(value, series)))
        })
    }

    /// The hyperbolic tangent.
    pub fn tanh(&self) -> Self {
        self.function(|z, order| {
            let (v, slope) = z.tanh_and_slope(order > 0);
            let slope = || slope.as_ref().map(T::share).expect("the order is above 0");
            // tanh'' = -2 tanh tanh', and tanh''' = -6 (tanh' - 2/3) tanh'.
            let over_slope = expansion(
                v.share(),
                order,
                [&|| (1.0, slope()), &|| (-2.0, v.share()), &|| (-6.0, slope() + -2.0 / 3.0)],
            );
            Expansion { is_relative: true, ..over_slope }
        })
    }

    /// The sine.
    pub fn sin(&self) -> Self {
        self.function(|z, order| {
            let (sin, cos) = (z.share().elementary(Sin), || z.share().elementary(Cos));
            expansion(
                sin.share(),
                order,
                [&|| (1.0, cos()), &|| (-1.0, sin.share()), &|| (-1.0, cos())],
            )
        })
    }

    /// The cosine.
    pub fn cos(&self) -> Self {
        self.function(|z, order| {
            let (sin, cos) = (|| z.share().elementary(Sin), z.share().elementary(Cos));
            expansion(
                cos.share(),
                order,
                [&|| (-1.0, sin()), &|| (-1.0, cos.share()), &|| (1.0, sin())],
            )
        })
    }

    /// The exponential.
    pub fn exp(&self) -> Self {
        self.function(|z, order| {
            let exp = z.elementary(Exp);
            of_series(exp.share(), (0..order).map(|_| exp.share()))
        })
    }

    /// 1 over each entry.
    pub fn recip(&self) -> Self {
        self.function(|z, order| {
            let r = z.elementary(Reciprocal);
            let power = |n: usize| (1..n).fold(r.share(), |product, _| product * r.share());
            expansion(
                r.share(),
                order,
                [&|| (-1.0, power(2)), &|| (2.0, power(3)), &|| (-6.0, power(4))],
            )
        })
    }

    /// The logistic function.
    pub fn sigmoid(&self) -> Self {
        self.function(|z, order| {
            let mut series = sigmoid_series(z, order);
            of_series(series.remove(0), series)
        })
    }

    /// ln(1 + exp z), whose slope is the sigmoid.
    pub fn softplus(&self) -> Self {
        self.function(|z, order| {
            let series = order.checked_sub(1).map(|order| sigmoid_series(z.share(), order));
            of_series(z.elementary(Softplus), series.into_iter().flatten())
        })
    }

    /// z times its sigmoid.
    pub fn silu(&self) -> Self {
        self.function(|z, order| {
            let s = sigmoid_series(z.share(), order);
            let derivative = |k: usize| z.share() * s[k].share() + s[k - 1].share() * k as f64;
            of_series(z.share() * s[0].share(), (1..=order).map(derivative))
        })
    }

    /// z times the normal distribution function: the exact form, and not the one by tanh.
    pub fn gelu(&self) -> Self {
        // The normal density is `bell` times this.
        const PEAK: f64 = FRAC_1_SQRT_2 * FRAC_2_SQRT_PI / 2.0;
        self.function(|z, order| {
            let distribution = (z.share() * FRAC_1_SQRT_2).elementary(Erf) * 0.5 + 0.5;
            let value = z.share() * distribution.share();
            if order == 0 {
                return of_series(value, []);
            }
            let square = z.share() * z.share();
            let bell = (square.share() * -0.5).elementary(Exp);
            let slope = || (1.0, distribution.share() + z.share() * bell.share() * PEAK);
            let second = || (-PEAK, bell.share() * (square.share() + -2.0));
            let third = || (PEAK, bell.share() * z.share() * (square.share() + -4.0));
            expansion(value, order, [&slope, &second, &third])
        })
    }
}
