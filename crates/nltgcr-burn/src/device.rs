//! The vector operations in burn's own tensor operations, for every backend but flex.

use std::sync::{Mutex, PoisonError};

use burn::tensor::{DType, Device, FloatDType, Tensor};
use nltgcr_core::vector::{Layout, Operation, Parameter, Pass, Slot};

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

/// Whether a device's sums in f32 are too coarse for inner products, and it has f64 to take them
/// in. ndarray's are, since it adds in order; a GPU's trees of partial sums are not. Each device
/// is measured once.
pub fn needs_wide_sums(device: &Device) -> bool {
    const COUNT: usize = 1 << 16;
    const ENTRY: f32 = 0.1;
    static MEASURED: Mutex<Vec<(Device, bool)>> = Mutex::new(Vec::new());

    let mut measured = MEASURED.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some(&(_, verdict)) = measured.iter().find(|(known, _)| known == device) {
        return verdict;
    }
    let sum = read(Tensor::<1>::full([COUNT], ENTRY, (device, DType::F32)).sum())[0];
    let error = (sum / (COUNT as f64 * f64::from(ENTRY)) - 1.0).abs();
    let verdict = error > 1e-5 && device.supports_dtype(DType::F64);
    measured.push((device.clone(), verdict));
    verdict
}

/// Runs a pass on vectors that each hold the tensor which `tensor_of` finds.
pub fn run<V>(vectors: &mut [V], pass: &mut Pass, tensor_of: fn(&mut V) -> &mut Tensor<1>) {
    let get = |vectors: &mut [V], slot: Slot| tensor_of(&mut vectors[slot]).clone();
    let (mut dots, mut needs_f64) = (Vec::new(), None);
    let mut widened = |tensor: Tensor<1>| {
        let needs_f64 = *needs_f64.get_or_insert_with(|| needs_wide_sums(&tensor.device()));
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
                *tensor_of(&mut vectors[target]) = sum;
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
