//! What a first-order rule keeps for one tensor.

use crate::vector::Side;
use crate::vector::blocks::array::{Array, ArrayRef};
use crate::vector::blocks::matrix::Matrix;

/// A first-order rule's state for one tensor. It follows the tensor to another device or float type.
#[derive(Clone, Debug)]
pub struct ParameterState<M> {
    pub(crate) steps: u64,
    /// The tensor's rows and columns.
    pub(crate) shape: [usize; 2],
    /// Running means, each as large as the tensor.
    pub(crate) moments: Vec<Array<M>>,
    /// For the rows and for the columns, if the rule rotates them.
    pub(crate) bases: [Option<Basis<M>>; 2],
    /// The rounding of its device's products, once that has been measured. It is not stored.
    pub(crate) product_rounding: Option<f64>,
}

/// Block-diagonal matrices on one side of a tensor.
#[derive(Clone, Debug)]
pub(crate) struct Basis<M> {
    pub side: Side,
    /// L or R.
    pub covariance: Array<M>,
    /// Q'. Its rows are the eigenvectors.
    pub rotation: Array<M>,
    /// In SOAP's KL variant, the rotation with each row over the root of its eigenvalue.
    pub whitening: Option<Array<M>>,
}

impl<M: Matrix> ParameterState<M> {
    /// This many moments of zeros, and no rotation.
    pub(crate) fn new(
        shape @ [rows, columns]: [usize; 2],
        count: usize,
        like: ArrayRef<M>,
    ) -> Self {
        let moments = (0..count).map(|_| like.zeros([1, rows, columns])).collect();
        Self { steps: 0, shape, moments, bases: [None, None], product_rounding: None }
    }

    /// How many steps it has taken.
    pub fn steps(&self) -> u64 {
        self.steps
    }

    /// Whether it has a basis for the rows, and one for the columns.
    pub fn rotated_sides(&self) -> [bool; 2] {
        self.bases.each_ref().map(Option::is_some)
    }

    /// Its arrays with their shapes, in the order in which they are stored: the moments, and then
    /// for each rotated side the covariance, the rotation, and any whitening.
    pub fn parts(&self) -> impl Iterator<Item = ([usize; 3], ArrayRef<'_, M>)> {
        let [rows, columns] = self.shape;
        let moments = self.moments.iter().map(move |moment| ([1, rows, columns], moment.view()));
        moments.chain(self.bases.iter().flatten().flat_map(|basis| {
            let arrays = [&basis.covariance, &basis.rotation].into_iter().chain(&basis.whitening);
            arrays.map(|array| (basis.side.shape(), array.view()))
        }))
    }

    /// Why it is not `count` moments of a tensor with this many entries.
    pub(crate) fn misfit_of_moments(&self, count: usize, size: usize) -> Option<String> {
        let (own_count, own_size) = (self.moments.len(), self.shape[0] * self.shape[1]);
        ((own_count, own_size) != (count, size)).then(|| {
            format!("had {own_size} entries and {own_count} running means when it was last stepped")
        })
    }

    /// A copy in main memory.
    pub(crate) fn copied_to_host<N: Matrix>(&self) -> ParameterState<N> {
        let copy = |array: &Array<M>| array.view().copied_to_host();
        let basis = |own: &Basis<M>| Basis {
            side: own.side,
            covariance: copy(&own.covariance),
            rotation: copy(&own.rotation),
            whitening: own.whitening.as_ref().map(copy),
        };
        let (moments, bases) = (self.moments.iter().map(copy).collect(), &self.bases);
        let bases = bases.each_ref().map(|own| own.as_ref().map(basis));
        ParameterState {
            steps: self.steps,
            shape: self.shape,
            moments,
            bases,
            product_rounding: None,
        }
    }

    /// Brings every array to the gradient's place and float type. Most often it is there already.
    pub(crate) fn move_beside(&mut self, gradient: ArrayRef<M>, shape: [usize; 2]) {
        self.shape = shape;
        for moment in &mut self.moments {
            moment.move_beside(gradient, [1, shape[0], shape[1]]);
        }
        for Basis { side, covariance, rotation, whitening } in self.bases.iter_mut().flatten() {
            for array in [covariance, rotation].into_iter().chain(whitening) {
                array.move_beside(gradient, side.shape());
            }
        }
    }
}
