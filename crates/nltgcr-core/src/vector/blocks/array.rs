//! A tensor's entries, wherever they are, and the block products on them.

use bytemuck::{cast_slice, cast_slice_mut};

use super::entries::{copy_scaled, squared_norm};
use super::matrix::Matrix;
use super::tiling::{Axis, Side};
use super::{device, host};
use crate::vector::scalar::{Precision, Scalar};

const ONE_PLACE: &str = "the operands of a product are in one place";

/// Where a tensor's entries are. In main memory they are in row-major order.
#[derive(Clone, Copy, Debug)]
pub enum Place<Single, Double, Device> {
    /// In main memory, as `f32`.
    F32(Single),
    /// In main memory, as `f64`.
    F64(Double),
    /// In a framework's [`Matrix`].
    Device(Device),
}

/// Entries that are owned.
pub type Array<M> = Place<Vec<f32>, Vec<f64>, M>;
/// Entries to read.
pub type ArrayRef<'a, M> = Place<&'a [f32], &'a [f64], &'a M>;
/// Entries to change. In main memory that is done in place, and a matrix is replaced.
pub type ArrayMut<'a, M> = Place<&'a mut [f32], &'a mut [f64], &'a mut M>;

/// A block-diagonal matrix on one side of a tensor.
pub type Factor<'a, M> = (Side, ArrayRef<'a, M>);

impl<M: Matrix> Array<M> {
    /// Lends the entries.
    pub fn view(&self) -> ArrayRef<'_, M> {
        match self {
            Self::F32(entries) => Place::F32(entries),
            Self::F64(entries) => Place::F64(entries),
            Self::Device(matrix) => Place::Device(matrix),
        }
    }

    /// Lends the entries to be changed.
    pub fn view_mut(&mut self) -> ArrayMut<'_, M> {
        match self {
            Self::F32(entries) => Place::F32(entries),
            Self::F64(entries) => Place::F64(entries),
            Self::Device(matrix) => Place::Device(matrix),
        }
    }

    /// Replaces the entries, and stays where it is.
    pub(crate) fn assign(&mut self, new: &[f64]) {
        match self {
            Self::F32(entries) => copy_scaled(entries, 1.0, new),
            Self::F64(entries) => entries.copy_from_slice(new),
            Self::Device(matrix) => {
                *matrix = matrix.beside(new, matrix.shape(), matrix.precision())
            }
        }
    }

    /// Moves to the place and float type of `other`, unless it is there already.
    pub(crate) fn move_beside(&mut self, other: ArrayRef<M>, shape: [usize; 3]) {
        let is_there = match (&*self, other) {
            (Self::F32(_), Place::F32(_)) | (Self::F64(_), Place::F64(_)) => true,
            (Self::Device(own), Place::Device(other)) => {
                own.is_beside(other) && own.precision() == other.precision() && own.shape() == shape
            }
            _ => false,
        };
        if !is_there {
            *self = other.like(&self.view().entries(), shape);
        }
    }
}

impl<'a, M: Matrix> ArrayRef<'a, M> {
    /// A slice of either float type.
    pub fn of<T: Scalar>(entries: &'a [T]) -> Self {
        match T::PRECISION {
            Precision::F32 => Self::F32(cast_slice(entries)),
            Precision::F64 => Self::F64(cast_slice(entries)),
        }
    }

    /// The float type.
    pub fn precision(self) -> Precision {
        match self {
            Self::F32(_) => Precision::F32,
            Self::F64(_) => Precision::F64,
            Self::Device(matrix) => matrix.precision(),
        }
    }

    /// A copy of the entries.
    pub fn entries(self) -> Vec<f64> {
        match self {
            Self::F32(entries) => entries.iter().map(|&entry| entry.into()).collect(),
            Self::F64(entries) => entries.to_vec(),
            Self::Device(matrix) => matrix.entries(),
        }
    }

    /// A copy in main memory, in the same float type.
    pub(crate) fn copied_to_host<N: Matrix>(self) -> Array<N> {
        match self.precision() {
            Precision::F32 => ArrayRef::F32(&[]).like(&self.entries(), [0; 3]),
            Precision::F64 => Place::F64(self.entries()),
        }
    }

    /// Whether no entry is a NaN or an infinity.
    pub fn is_finite(self) -> bool {
        self.entries().iter().all(|entry| entry.is_finite())
    }

    /// Other entries in this place and float type.
    pub(crate) fn like(self, entries: &[f64], shape: [usize; 3]) -> Array<M> {
        match self {
            Self::F32(_) => Place::F32(entries.iter().map(|&entry| entry as f32).collect()),
            Self::F64(_) => Place::F64(entries.to_vec()),
            Self::Device(matrix) => {
                Place::Device(matrix.beside(entries, shape, matrix.precision()))
            }
        }
    }

    /// Zeros in this place and float type.
    pub(crate) fn zeros(self, shape: [usize; 3]) -> Array<M> {
        let size = shape.iter().product();
        match self {
            Self::F32(_) => Place::F32(vec![0.0; size]),
            Self::F64(_) => Place::F64(vec![0.0; size]),
            Self::Device(matrix) => Place::Device(device::zeros(matrix, shape, matrix.precision())),
        }
    }

    /// The norm of all these arrays together. It reads a device once, and not for each array.
    pub(crate) fn norm_of_all(arrays: impl IntoIterator<Item = Self>) -> f64 {
        let (mut on_host, mut on_device) = (0.0, None::<M>);
        let read = |sum: Option<M>| sum.map_or(0.0, |sum| sum.entries()[0]);
        for array in arrays {
            match array {
                Self::F32(entries) => on_host += squared_norm(entries),
                Self::F64(entries) => on_host += squared_norm(entries),
                Self::Device(matrix) => {
                    let wide = matrix.cast(matrix.sum_precision());
                    let own = wide.times(&wide).sum();
                    on_host += read(on_device.take_if(|sum| !sum.is_beside(&own)));
                    on_device = Some(on_device.map_or_else(|| own.clone(), |sum| sum.plus(&own)));
                }
            }
        }
        (on_host + read(on_device)).sqrt()
    }
}

impl<'a, M: Matrix> ArrayMut<'a, M> {
    /// A slice of either float type.
    pub fn of<T: Scalar>(entries: &'a mut [T]) -> Self {
        match T::PRECISION {
            Precision::F32 => Self::F32(cast_slice_mut(entries)),
            Precision::F64 => Self::F64(cast_slice_mut(entries)),
        }
    }

    /// Lends the entries.
    pub fn view(&self) -> ArrayRef<'_, M> {
        match self {
            Self::F32(entries) => Place::F32(entries),
            Self::F64(entries) => Place::F64(entries),
            Self::Device(matrix) => Place::Device(matrix),
        }
    }

    /// Lends the entries to be changed.
    pub fn view_mut(&mut self) -> ArrayMut<'_, M> {
        match self {
            Self::F32(entries) => Place::F32(entries),
            Self::F64(entries) => Place::F64(entries),
            Self::Device(matrix) => Place::Device(matrix),
        }
    }

    /// Becomes `factor * source`, and keeps its own float type.
    pub(crate) fn set(&mut self, factor: f64, source: ArrayRef<M>) {
        match (self, source) {
            (Self::F32(own), Place::F32(source)) => copy_scaled(own, factor, source),
            (Self::F32(own), Place::F64(source)) => copy_scaled(own, factor, source),
            (Self::F64(own), Place::F32(source)) => copy_scaled(own, factor, source),
            (Self::F64(own), Place::F64(source)) => copy_scaled(own, factor, source),
            (Self::Device(own), Place::Device(source)) => {
                **own = source.scaled(factor).cast(own.precision());
            }
            _ => unreachable!("{ONE_PLACE}"),
        }
    }

    /// Replaces X, a matrix of this shape, by L X R', or by L' X R if `transposed`. A side without
    /// a factor is left as it is.
    pub(crate) fn transform(
        &mut self,
        shape: [usize; 2],
        factors: [Option<Factor<M>>; 2],
        transposed: bool,
    ) {
        macro_rules! factors {
            ($place:ident) => {
                factors.map(|factor| match factor? {
                    (side, Place::$place(blocks)) => Some((side, blocks)),
                    _ => unreachable!("{ONE_PLACE}"),
                })
            };
        }
        match self {
            Self::F32(x) => host::transform(x, shape, factors!(F32), transposed),
            Self::F64(x) => host::transform(x, shape, factors!(F64), transposed),
            Self::Device(x) => **x = device::transform(*x, factors!(Device), transposed),
        }
    }

    /// Replaces these blocks S by `keep S + weight X X'` for the rows of X, a matrix of this
    /// shape, or by `keep S + weight X' X` for its columns.
    pub(crate) fn add_gram(
        &mut self,
        (axis, side): (Axis, Side),
        [keep, weight]: [f64; 2],
        x: ArrayRef<M>,
        shape: [usize; 2],
    ) {
        match (self, x) {
            (Self::F32(sum), Place::F32(x)) => {
                host::add_gram(sum, (axis, side), [keep, weight], x, shape);
            }
            (Self::F64(sum), Place::F64(x)) => {
                host::add_gram(sum, (axis, side), [keep, weight], x, shape);
            }
            (Self::Device(sum), Place::Device(x)) => {
                **sum = sum.mix(keep, weight, &device::gram(x, axis, side));
            }
            _ => unreachable!("{ONE_PLACE}"),
        }
    }
}
