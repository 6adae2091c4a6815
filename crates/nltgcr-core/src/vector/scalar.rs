//! The two float types.

use std::ops::{Add, Mul};

use crate::base::settings::data;

data! {
    /// The float type that a vector stores.
    #[derive(Copy, Eq)]
    pub enum Precision {
        /// `f32`.
        F32,
        /// `f64`.
        F64,
    }
}

impl Precision {
    /// The gap between 1 and the next float.
    pub fn epsilon(self) -> f64 {
        match self {
            Self::F32 => f32::EPSILON.into(),
            Self::F64 => f64::EPSILON,
        }
    }

    /// A generous bound on the relative error of a long sum: epsilon to the power 2/3.
    pub(crate) fn sum_error(self) -> f64 {
        match self {
            Self::F32 => 2.4e-5,
            Self::F64 => 3.7e-11,
        }
    }

    /// The nearest number that can be stored.
    pub(crate) fn round(self, number: f64) -> f64 {
        match self {
            Self::F32 => (number as f32).into(),
            Self::F64 => number,
        }
    }

    /// Whether a number of this size can be stored, with room for rounding.
    pub(crate) fn holds(self, magnitude: f64) -> bool {
        match self {
            Self::F32 => magnitude.abs() < f64::from(f32::MAX) / 2.0,
            Self::F64 => magnitude.abs() < f64::MAX / 2.0,
        }
    }

    /// Whether a vector can be scaled by `1 / norm`.
    pub(crate) fn can_divide_by(self, norm: f64) -> bool {
        self.holds(norm) && self.holds(norm.recip())
    }
}

/// `f32` or `f64`.
pub trait Scalar:
    Sealed + Copy + Default + Send + Sync + Add<Output = Self> + Mul<Output = Self> + 'static
{
    /// Which of the two it is.
    const PRECISION: Precision;

    /// Rounds to this type.
    fn from_f64(value: f64) -> Self;

    /// Widens exactly.
    fn to_f64(self) -> f64;
}

/// Keeps other crates from implementing [`Scalar`], and lets generic code reach the two types.
pub trait Sealed: bytemuck::Pod {}

macro_rules! scalar {
    ($type:ty, $precision:ident) => {
        impl Scalar for $type {
            const PRECISION: Precision = Precision::$precision;

            #[inline(always)]
            fn from_f64(value: f64) -> Self {
                value as Self
            }

            #[inline(always)]
            fn to_f64(self) -> f64 {
                self.into()
            }
        }

        impl Sealed for $type {}
    };
}

scalar!(f32, F32);
scalar!(f64, F64);
