//! The vector operations in burn's own tensor operations, for every backend but flex.

use burn::tensor::{Device, FloatDType, Tensor};
use nltgcr_core::vector::{Layout, Operation, Parameter, Pass, Slot};

use crate::flat::Flat;

/// The one place where this crate waits for a device.
pub fn read(tensor: Tensor<1>) -> Vec<f64> {
    tensor.into_data().iter::<f64>().collect()
}

pub fn split(tensor: &Tensor<1>, layout: &Layout) -> Vec<Tensor<1>> {
    let mut start = 0;
    let piece = |parameter: &Parameter| {
        start += parameter.size();
        tensor.clone().narrow(0, start - parameter.size(), parameter.size())
    };
    layout.parameters().iter().map(piece).collect()
}

/// ndarray sums in order, and needs f64 for it. The other backends' trees of partial sums are
/// accurate enough in f32.
fn sums_in_order(device: &Device) -> bool {
    // `Device::ndarray` exists only with its feature, which is the user's to choose.
    format!("{device:?}").contains("NdArray")
}

pub fn run(vectors: &mut [Flat], pass: &mut Pass) {
    let get = |vectors: &[Flat], slot: Slot| match &vectors[slot] {
        Flat::Device(tensor) => tensor.clone(),
        Flat::Host(_) => unreachable!("the vectors of a pass share a device"),
    };
    let (mut dots, mut needs_f64) = (Vec::new(), None);
    let mut widened = |tensor: Tensor<1>| {
        let needs_f64 = *needs_f64.get_or_insert_with(|| sums_in_order(&tensor.device()));
        if needs_f64 { tensor.cast(FloatDType::F64) } else { tensor }
    };
    for operation in pass.operations() {
        match operation {
            Operation::Dot(left, right) => {
                dots.push((widened(get(vectors, left)) * widened(get(vectors, right))).sum())
            }
            Operation::Combine { target, keep, terms } => {
                let terms =
                    keep.map(|keep| (keep, target)).into_iter().chain(terms.iter().copied());
                let scaled = terms.map(|(weight, slot)| match weight {
                    1.0 => get(vectors, slot),
                    _ => get(vectors, slot) * weight,
                });
                let sum =
                    scaled.reduce(Tensor::add).unwrap_or_else(|| get(vectors, target).zeros_like());
                vectors[target] = Flat::Device(sum);
            }
        }
    }
    if !dots.is_empty() {
        pass.results_mut().copy_from_slice(&read(Tensor::cat(dots, 0)));
    }
}

pub fn normalize_columns(tensor: &Tensor<1>, layout: &Layout) -> Tensor<1> {
    let normalize = |(piece, parameter): (Tensor<1>, &Parameter)| {
        let piece = piece.reshape(parameter.folded_shape());
        let divisor = |size: Tensor<3>| size.clone().mask_fill(size.equal_elem(0.0), 1.0);
        // Dividing by the largest entry first keeps the squares within range.
        let piece = piece.clone() / divisor(piece.abs().max_dim(1));
        (piece.clone() / divisor(piece.square().sum_dim(1).sqrt())).reshape([parameter.size()])
    };
    Tensor::cat(
        split(tensor, layout).into_iter().zip(layout.parameters()).map(normalize).collect(),
        0,
    )
}
