//! A model's parameters as one of the core's vectors.

use burn::tensor::{DType, Tensor};
#[cfg(feature = "flex")]
use burn::tensor::{Device, Element};
#[cfg(feature = "flex")]
use bytemuck::Pod;
use nltgcr_core::adapter::{Arrays, Lent, Place, blocks_on_device};
#[cfg(feature = "flex")]
use nltgcr_core::adapter::{blocks_on_host, lend_slice, run_on_host};
use nltgcr_core::vector::{
    Blocks, Layout, Parameter, Pass, Precision, Tile, Tiling, Vector, Weights,
};
#[cfg(feature = "flex")]
use nltgcr_core::vector::{Pieces, Scalar};

use crate::device::{self, Buffers};
#[cfg(feature = "flex")]
use crate::host::{self, Host, with_float};
use crate::matrix::Matrices;

#[derive(Clone, Debug)]
pub(crate) enum Flat {
    #[cfg(feature = "flex")]
    Host(Host),
    Device(Buffers),
}

impl Flat {
    /// Joins tensors without autodiff that share a device and a float type. There is at least one.
    pub fn join(pieces: Vec<Tensor<1>>) -> Self {
        #[cfg(feature = "flex")]
        if pieces[0].device() == Device::flex() {
            return Self::Host(Host::join(pieces));
        }
        Self::Device(Buffers::join(pieces, device::BUFFER_BYTES))
    }

    /// One tensor for each parameter.
    pub fn split(&self, layout: &Layout) -> Vec<Tensor<1>> {
        match self {
            #[cfg(feature = "flex")]
            Self::Host(host) => host.split(),
            Self::Device(buffers) => buffers.split(layout),
        }
    }

    /// One matrix for each of these shapes.
    fn matrices(&self, shapes: impl Iterator<Item = [usize; 2]> + Clone) -> Vec<Matrices> {
        let layout = shapes.clone().map(|shape| Parameter::new("", shape, 0)).collect();
        self.split(&layout)
            .into_iter()
            .zip(shapes)
            .map(|(piece, shape)| Matrices::of(piece, shape))
            .collect()
    }
}

impl Arrays<Matrices> for Flat {
    fn lend(&mut self, shapes: &[[usize; 2]]) -> Vec<Lent<'_, Matrices>> {
        #[cfg(feature = "flex")]
        if let Self::Host(_) = self {
            fn on_host<T: Scalar + Element + Pod>(vector: &mut Flat) -> Vec<Lent<'_, Matrices>> {
                Pieces::<T>::pieces_mut(vector).map(lend_slice).collect()
            }
            return with_float!(self.precision(), on_host(self));
        }
        self.matrices(shapes.iter().copied()).into_iter().map(Place::Device).collect()
    }

    fn take_back(&mut self, matrices: Vec<Matrices>) {
        *self = Self::join(matrices.into_iter().map(Matrices::flat).collect());
    }
}

/// A vector on a device has no pieces in main memory.
#[cfg(feature = "flex")]
impl<T: Element + Pod> Pieces<T> for Flat {
    fn pieces(&self) -> impl Iterator<Item = &[T]> {
        let host = if let Self::Host(host) = self { Some(host) } else { None };
        host.into_iter().flat_map(Pieces::pieces)
    }

    fn pieces_mut(&mut self) -> impl Iterator<Item = &mut [T]> {
        let host = if let Self::Host(host) = self { Some(host) } else { None };
        host.into_iter().flat_map(Pieces::pieces_mut)
    }
}

impl Vector for Flat {
    type View = Self;

    fn view(&self) -> &Self {
        self
    }

    fn view_mut(&mut self) -> &mut Self {
        self
    }

    fn dimension(&self) -> usize {
        match self {
            #[cfg(feature = "flex")]
            Self::Host(host) => host.dimension(),
            Self::Device(buffers) => buffers.dimension(),
        }
    }

    fn precision(&self) -> Precision {
        let dtype = match self {
            #[cfg(feature = "flex")]
            Self::Host(host) => host.dtype(),
            Self::Device(buffers) => buffers.dtype(),
        };
        if dtype == Some(DType::F64) { Precision::F64 } else { Precision::F32 }
    }

    fn is_in_main_memory(&self) -> bool {
        !matches!(self, Self::Device(_))
    }

    fn zeros(&self) -> Self {
        match self {
            #[cfg(feature = "flex")]
            Self::Host(host) => Self::Host(host.zeros()),
            Self::Device(buffers) => Self::Device(buffers.zeros()),
        }
    }

    fn placeholder(&self) -> Self {
        Self::Device(Buffers::default())
    }

    fn run(vectors: &mut [Self], pass: &mut Pass) {
        #[cfg(feature = "flex")]
        if let Self::Host(_) = vectors[0] {
            fn on_host<T: Scalar + Element + Pod>(vectors: &mut [Flat], pass: &mut Pass) {
                run_on_host::<T, _>(vectors, pass);
            }
            return with_float!(vectors[0].precision(), on_host(vectors, pass));
        }
        device::run(vectors, pass, |vector| match vector {
            #[cfg(feature = "flex")]
            Self::Host(_) => unreachable!("the vectors of a pass share a device"),
            Self::Device(buffers) => buffers,
        });
    }

    fn copy_from(&mut self, source: &Self) {
        self.clone_from(source);
    }

    fn entries(&self) -> Vec<f64> {
        match self {
            #[cfg(feature = "flex")]
            Self::Host(host) => with_float!(self.precision(), host::entries(host)),
            Self::Device(buffers) => buffers.entries(),
        }
    }

    fn assign(&mut self, entries: &mut dyn Iterator<Item = f64>) {
        match (self.precision(), self) {
            #[cfg(feature = "flex")]
            (precision, Self::Host(host)) => with_float!(precision, host::assign(host, entries)),
            (_, Self::Device(buffers)) => buffers.assign(entries),
        }
    }

    fn block_matrices(&self, tiling: &Tiling) -> Option<Box<dyn Blocks<Self>>> {
        #[cfg(feature = "flex")]
        fn on_host<T: Scalar + Element + Pod>(tiling: &Tiling) -> Box<dyn Blocks<Flat>> {
            blocks_on_host::<T, _>(tiling)
        }
        Some(match self {
            #[cfg(feature = "flex")]
            Self::Host(_) => with_float!(self.precision(), on_host(tiling)),
            Self::Device(buffers) => {
                let template = Tensor::zeros([1; 3], (&buffers.device()?, buffers.dtype()?));
                let split = |vector: &Self, tiles: &[Tile]| {
                    vector.matrices(tiles.iter().map(|tile| tile.shape()))
                };
                blocks_on_device(tiling, &Matrices(template), split, Self::take_back)
            }
        })
    }
}

impl Weights for Flat {
    fn normalize_columns(&mut self, layout: &Layout) {
        match (self.precision(), self) {
            #[cfg(feature = "flex")]
            (precision, Self::Host(host)) => {
                with_float!(precision, host::normalize_columns(host, layout));
            }
            (_, Self::Device(buffers)) => buffers.normalize_columns(layout),
        }
    }
}

#[cfg(feature = "flex")]
#[cfg(test)]
mod tests {
    use nltgcr_core::*;

    use super::*;

    const SHAPES: [&[usize]; 5] = [&[3, 2], &[2], &[5, 4], &[3], &[2, 2]];

    fn train(rule: Rule, join: impl Fn(Vec<Tensor<1>>) -> Flat) -> Vec<f64> {
        let named = SHAPES.iter().enumerate();
        let layout: Layout =
            named.map(|(index, &shape)| Parameter::new(index.to_string(), shape, 0)).collect();
        let zeros = |parameter: &Parameter| {
            Tensor::zeros([parameter.size()], (&Device::flex(), DType::F64))
        };
        let mut x = join(layout.parameters().iter().map(zeros).collect());
        x.assign(&mut (1..).map(|index| f64::from(index).sin()));
        let mut batch = Function::objective(|x: &Flat, gradient: &mut Flat| {
            let weighted = || x.entries().into_iter().zip((1..).map(f64::from));
            gradient.assign(&mut weighted().map(|(x, weight)| weight * x.sinh()));
            weighted().map(|(x, weight)| weight * x.cosh()).sum()
        });
        let mut trainer = Trainer::new(rule);
        for _ in 0..4 {
            trainer.step(0.1, &mut x, &layout, &mut batch).unwrap();
        }
        x.split(&layout).into_iter().flat_map(device::read).collect()
    }

    #[test]
    fn buffers_of_eight_entries_train_like_the_host() {
        let rules: [Rule; 3] = [
            NlTgcrConfig::new().with_window(3).into(),
            AdaHessianConfig::new().into(),
            LbfgsConfig::new().into(),
        ];
        for rule in rules {
            let host = train(rule, Flat::join);
            let device = train(rule, |pieces| {
                let buffers = Buffers::join(pieces, 8 * size_of::<f64>());
                assert_eq!(buffers.lengths().collect::<Vec<_>>(), [8, 20, 7]);
                Flat::Device(buffers)
            });
            assert_eq!(device.len(), 35);
            assert!(host.iter().zip(&device).all(|(a, b)| (a - b).abs() < 1e-6), "{rule:?}");
        }
    }
}
