//! `+`, `-`, `*` and `/`, on jets, references to them, and numbers.

use std::ops::{Add, Div, Mul, Neg, Sub};

use crate::array::Array;
use crate::jet::Jet;

impl<T: Array> Jet<T> {
    /// `factor * self + offset`.
    fn scaled_and_shifted(&self, factor: f64, offset: f64) -> Self {
        let scaled = |own: &T| if factor == 1.0 { own.share() } else { own.share() * factor };
        let shifted = |own: T| if offset == 0.0 { own } else { own + offset };
        self.and_then(|own| Ok(own.affine(shifted(scaled(&own.value)), scaled)))
    }
}

/// One operator for one pair of types. The body sees each operand by reference.
macro_rules! operator {
    ($name:ident::$method:ident, $left:ty, $right:ty, |$u:ident, $v:ident| $body:expr) => {
        impl<T: Array> $name<$right> for $left {
            type Output = Jet<T>;

            fn $method(self, other: $right) -> Jet<T> {
                let ($u, $v) = (&self, &other);
                $body
            }
        }
    };
}

/// Takes the formulas for two jets, for a number on the right, and for one on the left.
macro_rules! operators {
    ($name:ident::$method:ident, |$u:ident, $v:ident| $jets:expr, $right:expr, $left:expr) => {
        operator!($name::$method, Jet<T>, Jet<T>, |$u, $v| $jets);
        operator!($name::$method, Jet<T>, &Jet<T>, |$u, $v| $jets);
        operator!($name::$method, &Jet<T>, Jet<T>, |$u, $v| $jets);
        operator!($name::$method, &Jet<T>, &Jet<T>, |$u, $v| $jets);
        operator!($name::$method, Jet<T>, f64, |$u, $v| $right);
        operator!($name::$method, &Jet<T>, f64, |$u, $v| $right);
        operator!($name::$method, f64, Jet<T>, |$u, $v| $left);
        operator!($name::$method, f64, &Jet<T>, |$u, $v| $left);
    };
}

operators!(
    Add::add,
    |u, v| u.and_then(|own| own.add(v.parts()?, false)),
    u.scaled_and_shifted(1.0, *v),
    v.scaled_and_shifted(1.0, *u)
);
operators!(
    Sub::sub,
    |u, v| u.and_then(|own| own.add(v.parts()?, true)),
    u.scaled_and_shifted(1.0, -*v),
    v.scaled_and_shifted(-1.0, *u)
);
operators!(
    Mul::mul,
    |u, v| u.and_then(|own| own.multiply(v.parts()?)),
    u.scaled_and_shifted(*v, 0.0),
    v.scaled_and_shifted(*u, 0.0)
);
operators!(
    Div::div,
    |u, v| u.and_then(|own| own.multiply(v.recip().parts()?)),
    u.scaled_and_shifted(v.recip(), 0.0),
    v.recip().scaled_and_shifted(*u, 0.0)
);

impl<T: Array> Neg for &Jet<T> {
    type Output = Jet<T>;

    fn neg(self) -> Jet<T> {
        self.scaled_and_shifted(-1.0, 0.0)
    }
}

impl<T: Array> Neg for Jet<T> {
    type Output = Self;

    fn neg(self) -> Self {
        -&self
    }
}
