//! The vector operations in burn's own tensor operations, for every backend but flex.

use std::sync::{Mutex, PoisonError};

use burn::tensor::{DType, Device, FloatDType, Tensor, TensorData};
use nltgcr_core::vector::{Layout, Operation, Parameter, Pass, Slot};

/// The one place where this crate waits for a device.
pub fn read<const D: usize>(tensor: Tensor<D>) -> Vec<f64> {
    tensor.into_data().try_into_vec_as().expect("every float converts to f64")
}

/// The most that parameters are joined into. wgpu may bind no more than 128 MiB at once, and a
/// kernel on this much keeps any GPU busy.
pub const BUFFER_BYTES: usize = 32 << 20;

/// A vector as a few tensors, so that an operation is a few kernels however many parameters there
/// are. Each tensor holds whole parameters.
#[derive(Clone, Debug, Default)]
pub struct Buffers(Vec<Tensor<1>>);

impl Buffers {
    /// A piece of more than `most_bytes` stays alone. The device is known to hold that one.
    pub fn join(pieces: Vec<Tensor<1>>, most_bytes: usize) -> Self {
        let (mut groups, mut filled) = (Vec::<Vec<Tensor<1>>>::new(), 0);
        for piece in pieces {
            let bytes = piece.dims()[0] * piece.dtype().size();
            filled += bytes;
            match groups.last_mut() {
                Some(group) if filled <= most_bytes => group.push(piece),
                _ => {
                    groups.push(vec![piece]);
                    filled = bytes;
                }
            }
        }
        Self(groups.into_iter().map(concatenate).collect())
    }

    /// One tensor for each parameter.
    pub fn split(&self, layout: &Layout) -> Vec<Tensor<1>> {
        let mut parameters = layout.parameters().iter();
        let pieces = self.0.iter().flat_map(|buffer| cut(buffer, &mut parameters));
        pieces.map(|(piece, _)| piece).collect()
    }

    pub fn lengths(&self) -> impl Iterator<Item = usize> {
        self.0.iter().map(|buffer| buffer.dims()[0])
    }

    pub fn dimension(&self) -> usize {
        self.lengths().sum()
    }

    pub fn dtype(&self) -> Option<DType> {
        self.0.first().map(Tensor::dtype)
    }

    pub fn device(&self) -> Option<Device> {
        self.0.first().map(Tensor::device)
    }

    pub fn zeros(&self) -> Self {
        Self(self.0.iter().map(Tensor::zeros_like).collect())
    }

    pub fn entries(&self) -> Vec<f64> {
        self.0.iter().cloned().flat_map(read::<1>).collect()
    }

    pub fn assign(&mut self, entries: &mut dyn Iterator<Item = f64>) {
        for buffer in &mut self.0 {
            let data = TensorData::new(entries.take(buffer.dims()[0]).collect(), buffer.shape());
            *buffer = Tensor::from_data(data, (&buffer.device(), buffer.dtype()));
        }
    }

    pub fn normalize_columns(&mut self, layout: &Layout) {
        let mut parameters = layout.parameters().iter();
        for buffer in &mut self.0 {
            *buffer =
                concatenate(cut(buffer, &mut parameters).into_iter().map(normalize).collect());
        }
    }
}

fn concatenate(mut pieces: Vec<Tensor<1>>) -> Tensor<1> {
    if pieces.len() == 1 { pieces.remove(0) } else { Tensor::cat(pieces, 0) }
}

/// Takes as many of the parameters as the buffer holds, each with its piece.
fn cut<'a>(
    buffer: &Tensor<1>,
    parameters: &mut impl Iterator<Item = &'a Parameter>,
) -> Vec<(Tensor<1>, &'a Parameter)> {
    let (mut pieces, mut start) = (Vec::new(), 0);
    while start < buffer.dims()[0]
        && let Some(parameter) = parameters.next()
    {
        pieces.push((buffer.clone().narrow(0, start, parameter.size()), parameter));
        start += parameter.size();
    }
    pieces
}

fn normalize((piece, parameter): (Tensor<1>, &Parameter)) -> Tensor<1> {
    let piece = piece.reshape(parameter.folded_shape());
    let divisor = |size: Tensor<3>| size.clone().mask_fill(size.equal_elem(0.0), 1.0);
    // Dividing by the largest entry first keeps the squares within range.
    let piece = piece.clone() / divisor(piece.abs().max_dim(1));
    (piece.clone() / divisor(piece.square().sum_dim(1).sqrt())).reshape([parameter.size()])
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

/// Runs a pass on vectors that each hold the buffers which `buffers_of` finds.
pub fn run<V>(vectors: &mut [V], pass: &mut Pass, buffers_of: fn(&mut V) -> &mut Buffers) {
    let mut partial_dots = Vec::new();
    for index in 0..buffers_of(&mut vectors[0]).0.len() {
        partial_dots
            .extend(run_on_buffer(vectors, pass, |vector| &mut buffers_of(vector).0[index]));
    }
    if partial_dots.is_empty() {
        return;
    }
    let (partial_dots, results) = (read(Tensor::cat(partial_dots, 0)), pass.results_mut());
    let count = results.len();
    for (index, result) in results.iter_mut().enumerate() {
        *result = partial_dots[index..].iter().step_by(count).sum();
    }
}

/// The whole pass on one buffer of each vector. It returns that buffer's share of each dot.
fn run_on_buffer<V>(
    vectors: &mut [V],
    pass: &Pass,
    tensor_of: impl Fn(&mut V) -> &mut Tensor<1>,
) -> Vec<Tensor<1>> {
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
    dots
}
