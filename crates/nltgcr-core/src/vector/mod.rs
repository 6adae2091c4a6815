//! The vector abstraction. You need this module only to run the solvers on a new kind of storage.
//!
//! A solver never asks for one inner product or one sum. It records a [`Pass`] of them and hands
//! it to [`Vector::run`], which costs one sweep over memory on a CPU, one host read on a GPU, and
//! one all-reduce under MPI. Scalars are `f64` whatever the storage.

mod columns;
mod host;
mod kernels;
mod layout;
mod pass;
mod scalar;
mod shards;
mod workspace;

pub use columns::normalize_columns_on_host;
pub use host::{Pieces, run_on_host};
pub use layout::{Layout, Parameter};
pub use pass::{Operation, Pass, Slot};
pub use scalar::{Precision, Scalar};
pub use shards::Shards;
pub(crate) use workspace::Workspace;

/// Storage that the solvers can work on. `Vec<f32>` and `Vec<f64>` are the usual ones.
pub trait Vector: Sized {
    /// What closures see: a slice, for a `Vec`.
    type View: ?Sized;

    /// The vector as closures read it.
    fn view(&self) -> &Self::View;

    /// The vector as closures write it.
    fn view_mut(&mut self) -> &mut Self::View;

    /// The number of entries, over all processes if the vector is distributed.
    fn dimension(&self) -> usize;

    /// How the entries are divided, if the vector is distributed.
    fn shards(&self) -> Option<Shards<'_>> {
        None
    }

    /// The float type of the entries.
    fn precision(&self) -> Precision;

    /// A vector of zeros with the same size, type and device.
    fn zeros(&self) -> Self;

    /// A value that owns no entries, to stand in while a vector is lent out. No pass refers to it.
    fn placeholder(&self) -> Self;

    /// Carries out the operations in order, and stores their inner products in the pass.
    fn run(vectors: &mut [Self], pass: &mut Pass);

    /// Takes the entries of a vector of the same size, bit for bit.
    fn copy_from(&mut self, source: &Self);

    /// A copy of the entries that this process holds.
    fn entries(&self) -> Vec<f64>;

    /// Overwrites the entries that this process holds, in the order of [`entries`](Self::entries).
    fn assign(&mut self, entries: &mut dyn Iterator<Item = f64>);
}

/// A vector that holds a model's parameters one after another.
pub trait Weights: Vector {
    /// Scales each parameter to unit length along its output axis. A column of zeros stays zero,
    /// and a column that is not finite stays so.
    fn normalize_columns(&mut self, layout: &Layout);
}

impl<T: Scalar> Vector for Vec<T> {
    type View = [T];

    fn view(&self) -> &[T] {
        self
    }

    fn view_mut(&mut self) -> &mut [T] {
        self
    }

    fn dimension(&self) -> usize {
        self.len()
    }

    fn precision(&self) -> Precision {
        T::PRECISION
    }

    fn zeros(&self) -> Self {
        vec![T::default(); self.len()]
    }

    fn placeholder(&self) -> Self {
        Vec::new()
    }

    fn run(vectors: &mut [Self], pass: &mut Pass) {
        run_on_host(vectors, pass);
    }

    fn copy_from(&mut self, source: &Self) {
        self.clone_from(source);
    }

    fn entries(&self) -> Vec<f64> {
        self.iter().map(|entry| entry.to_f64()).collect()
    }

    fn assign(&mut self, entries: &mut dyn Iterator<Item = f64>) {
        for (slot, entry) in self.iter_mut().zip(entries) {
            *slot = T::from_f64(entry);
        }
    }
}

impl<T: Scalar> Weights for Vec<T> {
    fn normalize_columns(&mut self, layout: &Layout) {
        let mut rest = self.as_mut_slice();
        for parameter in layout.parameters() {
            let (entries, tail) = rest.split_at_mut(parameter.size());
            normalize_columns_on_host(entries, parameter);
            rest = tail;
        }
    }
}
