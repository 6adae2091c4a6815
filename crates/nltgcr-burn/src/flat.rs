//! A model's parameters as one of the core's vectors.

use burn::backend::Flex;
use burn::backend::flex::FlexTensor;
use burn::tensor::{DType, Device, Element, Tensor, TensorData};
use bytemuck::Pod;
use nltgcr_core::vector::{
    Blocks, Layout, Pass, Pieces, Precision, Scalar, Tiling, Vector, Weights, blocks_on_host,
    normalize_columns_on_host, run_on_host,
};

use crate::blocks::{Access, DeviceBlocks};
use crate::device;

#[derive(Clone, Debug)]
#[allow(clippy::large_enum_variant, reason = "an optimizer has only a few")]
pub(crate) enum Flat {
    /// On flex, one piece for each parameter. A piece shares its memory with the tensor that it
    /// came from, and is copied only if it is written while that tensor is still alive.
    Host(Vec<FlexTensor>),
    /// Elsewhere, one tensor, so that an operation is one kernel however many parameters there are.
    Device(Tensor<1>),
}

/// Calls a generic function with the float type of a precision.
macro_rules! with_float {
    ($precision:expr, $function:ident($($argument:expr),*)) => {
        match $precision {
            Precision::F32 => $function::<f32>($($argument),*),
            Precision::F64 => $function::<f64>($($argument),*),
        }
    };
}

impl Flat {
    /// Joins tensors without autodiff that share a device and a float type. There is at least one.
    pub fn join(pieces: Vec<Tensor<1>>) -> Self {
        if pieces[0].device() != Device::flex() {
            return Self::Device(Tensor::cat(pieces, 0));
        }
        let own = |piece: Tensor<1>| {
            let piece = piece.try_into_primitive::<Flex>().expect("a float tensor on flex");
            let is_whole = piece.layout().contiguous_offsets().is_some_and(|(start, end)| {
                start == 0 && end * piece_width(&piece) == piece.bytes().len()
            });
            if is_whole { piece } else { FlexTensor::from_data(piece.into_data()) }
        };
        Self::Host(pieces.into_iter().map(own).collect())
    }

    /// One tensor for each parameter.
    pub fn split(&self, layout: &Layout) -> Vec<Tensor<1>> {
        match self {
            Self::Host(pieces) => {
                pieces.iter().cloned().map(Tensor::from_primitive::<Flex>).collect()
            }
            Self::Device(tensor) => device::split(tensor, layout),
        }
    }

    fn host(&self) -> &[FlexTensor] {
        if let Self::Host(pieces) = self { pieces } else { &[] }
    }

    fn host_mut(&mut self) -> &mut [FlexTensor] {
        if let Self::Host(pieces) = self { pieces } else { &mut [] }
    }
}

fn piece_width(piece: &FlexTensor) -> usize {
    piece.dtype().size()
}

impl<T: Element + Pod> Pieces<T> for Flat {
    fn pieces(&self) -> impl Iterator<Item = &[T]> {
        self.host().iter().map(FlexTensor::storage)
    }

    fn pieces_mut(&mut self) -> impl Iterator<Item = &mut [T]> {
        self.host_mut().iter_mut().map(FlexTensor::storage_mut)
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
            Self::Host(pieces) => pieces.iter().map(|piece| piece.layout().num_elements()).sum(),
            Self::Device(tensor) => tensor.dims()[0],
        }
    }

    fn precision(&self) -> Precision {
        let dtype = match self {
            Self::Host(pieces) => pieces.first().map(FlexTensor::dtype),
            Self::Device(tensor) => Some(tensor.dtype()),
        };
        if dtype == Some(DType::F64) { Precision::F64 } else { Precision::F32 }
    }

    fn zeros(&self) -> Self {
        let zeros =
            |piece: &FlexTensor| FlexTensor::zeros(piece.layout().shape().clone(), piece.dtype());
        match self {
            Self::Host(pieces) => Self::Host(pieces.iter().map(zeros).collect()),
            Self::Device(tensor) => Self::Device(tensor.zeros_like()),
        }
    }

    fn placeholder(&self) -> Self {
        Self::Host(Vec::new())
    }

    fn run(vectors: &mut [Self], pass: &mut Pass) {
        fn on_host<T: Scalar + Element + Pod>(vectors: &mut [Flat], pass: &mut Pass) {
            run_on_host::<T, _>(vectors, pass);
        }
        match &vectors[0] {
            Self::Host(_) => with_float!(vectors[0].precision(), on_host(vectors, pass)),
            Self::Device(_) => device::run(vectors, pass, |vector| match vector {
                Self::Device(tensor) => tensor,
                Self::Host(_) => unreachable!("the vectors of a pass share a device"),
            }),
        }
    }

    fn copy_from(&mut self, source: &Self) {
        self.clone_from(source);
    }

    fn entries(&self) -> Vec<f64> {
        fn on_host<T: Scalar + Element + Pod>(vector: &Flat) -> Vec<f64> {
            Pieces::<T>::pieces(vector).flatten().map(|&entry| Scalar::to_f64(entry)).collect()
        }
        match self {
            Self::Host(_) => with_float!(self.precision(), on_host(self)),
            Self::Device(tensor) => device::read(tensor.clone()),
        }
    }

    fn assign(&mut self, entries: &mut dyn Iterator<Item = f64>) {
        fn on_host<T: Scalar + Element + Pod>(
            vector: &mut Flat,
            entries: &mut dyn Iterator<Item = f64>,
        ) {
            for (slot, entry) in Pieces::<T>::pieces_mut(vector).flatten().zip(entries) {
                *slot = Scalar::from_f64(entry);
            }
        }
        match self {
            Self::Host(_) => with_float!(self.precision(), on_host(self, entries)),
            Self::Device(tensor) => {
                let data =
                    TensorData::new(entries.take(tensor.dims()[0]).collect(), tensor.shape());
                *tensor = Tensor::from_data(data, (&tensor.device(), tensor.dtype()));
            }
        }
    }

    fn block_matrices(&self, tiling: &Tiling) -> Option<Box<dyn Blocks<Self>>> {
        fn on_host<T: Scalar + Element + Pod>(tiling: &Tiling) -> Box<dyn Blocks<Flat>> {
            blocks_on_host::<T, _>(tiling)
        }
        Some(match self {
            Self::Host(_) => with_float!(self.precision(), on_host(tiling)),
            Self::Device(tensor) => {
                let access = Access { split: Self::split, join: Self::join };
                Box::new(DeviceBlocks::new(access, tiling, &tensor.device(), tensor.dtype()))
            }
        })
    }
}

impl Weights for Flat {
    fn normalize_columns(&mut self, layout: &Layout) {
        fn on_host<T: Scalar + Element + Pod>(vector: &mut Flat, layout: &Layout) {
            for (piece, parameter) in Pieces::<T>::pieces_mut(vector).zip(layout.parameters()) {
                normalize_columns_on_host(piece, parameter);
            }
        }
        match self {
            Self::Host(_) => with_float!(self.precision(), on_host(self, layout)),
            Self::Device(tensor) => *tensor = device::normalize_columns(tensor, layout),
        }
    }
}
