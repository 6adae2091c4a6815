//! A list of tensors as one of the core's vectors.

use nltgcr_core::adapter::{
    Arrays, Lent, Place, blocks_on_device, blocks_on_host, lend_slice, normalize_columns_on_host,
    run_on_host,
};
use nltgcr_core::vector::{
    Blocks, Layout, Operation, Pass, Pieces, Precision, Scalar, Tiling, Vector, Weights,
};
use tch::{Device, Kind, Tensor};

use crate::matrix::{Matrices, to_host};
use crate::memory::overlapping;

/// One contiguous tensor for each parameter, outside autograd. No two overlap, and nothing else
/// touches their memory while this is borrowed. On the CPU the core's kernels work on that memory.
#[derive(Debug)]
pub(crate) struct Tensors {
    pieces: Vec<Tensor>,
    sizes: Vec<usize>,
    kind: Kind,
    device: Device,
}

impl Tensors {
    /// Zeros with the shapes of tensors that share a device and a float type.
    pub fn zeros_like(tensors: &[Tensor]) -> Self {
        let (kind, device) = (tensors[0].kind(), tensors[0].device());
        let pieces =
            tensors.iter().map(|tensor| Tensor::zeros(tensor.size(), (kind, device))).collect();
        Self { pieces, sizes: tensors.iter().map(Tensor::numel).collect(), kind, device }
    }

    pub fn tensors(&self) -> &[Tensor] {
        &self.pieces
    }

    /// Copies the values of tensors with the same shapes.
    pub fn read(&mut self, sources: &[Tensor]) {
        let _guard = tch::no_grad_guard();
        self.pieces.iter_mut().zip(sources).for_each(|(piece, source)| piece.copy_(source));
    }

    /// Takes over the memory of gradients that nothing else holds. A missing one is zero.
    pub fn adopt(&mut self, gradients: Vec<Option<Tensor>>) {
        for (piece, gradient) in self.pieces.iter_mut().zip(gradients) {
            // Autograd has a kind of zero that owns no memory, and can keep a sign in a flag.
            *piece = match gradient.filter(|gradient| !gradient.data_ptr().is_null()) {
                Some(gradient) if gradient.is_contiguous() && !gradient.is_neg() => {
                    gradient.detach()
                }
                Some(gradient) => gradient.detach().resolve_neg().contiguous(),
                None => piece.zeros_like(),
            };
        }
        // The slices below rely on this, and autograd guarantees it.
        let fits = |(piece, &size): (&Tensor, &usize)| {
            piece.numel() == size && piece.kind() == self.kind && piece.device() == self.device
        };
        assert!(
            self.pieces.iter().zip(&self.sizes).all(fits),
            "a gradient differs from its parameter"
        );

        // Autograd can hand two parameters views of one buffer.
        for index in overlapping(&self.pieces, &self.sizes) {
            self.pieces[index] = self.pieces[index].copy();
        }
    }

    /// The address and length of each piece, if they are in main memory and of type `T`.
    fn addresses<T: Scalar>(&self) -> impl Iterator<Item = (*mut T, usize)> {
        assert!(self.device == Device::Cpu && T::PRECISION == self.precision());
        self.pieces.iter().zip(&self.sizes).map(|(piece, &size)| (piece.data_ptr().cast(), size))
    }

    /// The type that sums are taken in. Apple's GPUs have no f64.
    fn wide(&self) -> Kind {
        if self.device == Device::Mps { Kind::Float } else { Kind::Double }
    }

    /// A pass in libtorch's own operations, with one read of the device at the end.
    fn run_on_device(vectors: &mut [Self], pass: &mut Pass) {
        let mut dots = Vec::new();
        for operation in pass.operations() {
            match operation {
                Operation::Dot(left, right) => {
                    let wide = vectors[left].wide();
                    let pairs = vectors[left].pieces.iter().zip(&vectors[right].pieces);
                    let sums: Vec<_> =
                        pairs.map(|(left, right)| (left.to_kind(wide) * right).sum(wide)).collect();
                    dots.push(Tensor::stack(&sums, 0).sum(wide));
                }
                Operation::Combine { target, keep, terms } => {
                    for index in 0..vectors[target].pieces.len() {
                        let terms = keep
                            .map(|keep| (keep, target))
                            .into_iter()
                            .chain(terms.iter().copied());
                        let sum = terms
                            .map(|(weight, slot)| &vectors[slot].pieces[index] * weight)
                            .reduce(|sum, term| sum + term);
                        let piece = &mut vectors[target].pieces[index];
                        *piece = sum.unwrap_or_else(|| piece.zeros_like());
                    }
                }
            }
        }
        if !dots.is_empty() {
            pass.results_mut().copy_from_slice(&to_host(&Tensor::stack(&dots, 0)));
        }
    }

    fn normalize_on_device(&mut self, layout: &Layout) {
        let wide = self.wide();
        for (piece, parameter) in self.pieces.iter_mut().zip(layout.parameters()) {
            let columns = piece.view(parameter.folded_shape().map(|length| length as i64));
            let norms = columns.to_kind(wide).square().sum_dim_intlist(1, true, wide).sqrt();
            *piece = (columns / norms.masked_fill(&norms.eq(0.0), 1.0))
                .to_kind(self.kind)
                .view_as(piece);
        }
    }
}

/// The metric's matrices beside a vector, multiplied by libtorch.
fn device_blocks<V: AsRef<[Tensor]> + 'static>(x: &V, tiling: &Tiling) -> Box<dyn Blocks<V>> {
    blocks_on_device(
        tiling,
        &Matrices::of(&x.as_ref()[0], [1, x.as_ref()[0].numel()]),
        |vector, tiles| {
            let pairs = vector.as_ref().iter().zip(tiles);
            pairs.map(|(piece, tile)| Matrices::of(piece, tile.shape())).collect()
        },
        |vector, matrices| write_matrices(vector.as_ref(), matrices),
    )
}

#[allow(unsafe_code)]
impl<T: Scalar> Pieces<T> for Tensors {
    fn pieces(&self) -> impl Iterator<Item = &[T]> {
        // SAFETY: `addresses` checks the device and the type. A piece is contiguous and not
        // empty, has `size` entries, and lives as long as `self`.
        self.addresses::<T>().map(|(address, size)| unsafe {
            std::slice::from_raw_parts(address.cast_const(), size)
        })
    }

    fn pieces_mut(&mut self) -> impl Iterator<Item = &mut [T]> {
        // SAFETY: as above, and no two pieces overlap.
        self.addresses::<T>()
            .map(|(address, size)| unsafe { std::slice::from_raw_parts_mut(address, size) })
    }
}

impl Vector for Tensors {
    type View = Self;

    fn view(&self) -> &Self {
        self
    }

    fn view_mut(&mut self) -> &mut Self {
        self
    }

    fn dimension(&self) -> usize {
        self.sizes.iter().sum()
    }

    fn precision(&self) -> Precision {
        if self.kind == Kind::Double { Precision::F64 } else { Precision::F32 }
    }

    fn is_in_main_memory(&self) -> bool {
        self.device == Device::Cpu
    }

    fn zeros(&self) -> Self {
        Self::zeros_like(&self.pieces)
    }

    fn placeholder(&self) -> Self {
        Self { pieces: Vec::new(), sizes: Vec::new(), ..*self }
    }

    fn run(vectors: &mut [Self], pass: &mut Pass) {
        match (vectors[0].device, vectors[0].precision()) {
            (Device::Cpu, Precision::F32) => run_on_host::<f32, _>(vectors, pass),
            (Device::Cpu, Precision::F64) => run_on_host::<f64, _>(vectors, pass),
            _ => Self::run_on_device(vectors, pass),
        }
    }

    fn copy_from(&mut self, source: &Self) {
        self.read(&source.pieces);
    }

    fn entries(&self) -> Vec<f64> {
        self.pieces.iter().flat_map(to_host).collect()
    }

    fn assign(&mut self, entries: &mut dyn Iterator<Item = f64>) {
        for (piece, &size) in self.pieces.iter_mut().zip(&self.sizes) {
            let values: Vec<f64> = entries.take(size).collect();
            piece.copy_(&Tensor::from_slice(&values).to_kind(self.kind).view_as(piece));
        }
    }

    fn block_matrices(&self, tiling: &Tiling) -> Option<Box<dyn Blocks<Self>>> {
        Some(match (self.device, self.precision()) {
            (Device::Cpu, Precision::F32) => blocks_on_host::<f32, _>(tiling),
            (Device::Cpu, Precision::F64) => blocks_on_host::<f64, _>(tiling),
            _ => device_blocks(self, tiling),
        })
    }
}

impl Arrays<Matrices> for Tensors {
    fn lend(&mut self, shapes: &[[usize; 2]]) -> Vec<Lent<'_, Matrices>> {
        match (self.device, self.precision()) {
            (Device::Cpu, Precision::F32) => {
                Pieces::<f32>::pieces_mut(self).map(lend_slice).collect()
            }
            (Device::Cpu, Precision::F64) => {
                Pieces::<f64>::pieces_mut(self).map(lend_slice).collect()
            }
            _ => {
                let pairs = self.pieces.iter().zip(shapes);
                pairs.map(|(piece, &shape)| Place::Device(Matrices::of(piece, shape))).collect()
            }
        }
    }

    fn take_back(&mut self, matrices: Vec<Matrices>) {
        write_matrices(&self.pieces, matrices);
    }
}

fn write_matrices(pieces: &[Tensor], matrices: Vec<Matrices>) {
    pieces.iter().zip(matrices).for_each(|(piece, Matrices(new))| piece.view_as(&new).copy_(&new));
}

impl AsRef<[Tensor]> for Tensors {
    fn as_ref(&self) -> &[Tensor] {
        &self.pieces
    }
}

impl Weights for Tensors {
    fn normalize_columns(&mut self, layout: &Layout) {
        fn on_host<T: Scalar>(vector: &mut Tensors, layout: &Layout) {
            for (piece, parameter) in Pieces::<T>::pieces_mut(vector).zip(layout.parameters()) {
                normalize_columns_on_host(piece, parameter);
            }
        }
        match (self.device, self.precision()) {
            (Device::Cpu, Precision::F32) => on_host::<f32>(self, layout),
            (Device::Cpu, Precision::F64) => on_host::<f64>(self, layout),
            _ => self.normalize_on_device(layout),
        }
    }
}

#[cfg(test)]
mod tests {
    use nltgcr_core::vector::Parameter;
    use nltgcr_core::{Function, KronLbfgsConfig, MetricConfig, NlTgcrConfig, Rule, Trainer};

    use super::*;

    /// The operations that a GPU would run, on the CPU.
    struct AsDevice(Tensors);

    impl Vector for AsDevice {
        type View = Tensors;

        fn view(&self) -> &Tensors {
            &self.0
        }
        fn view_mut(&mut self) -> &mut Tensors {
            &mut self.0
        }
        fn dimension(&self) -> usize {
            self.0.dimension()
        }
        fn precision(&self) -> Precision {
            self.0.precision()
        }
        fn zeros(&self) -> Self {
            Self(self.0.zeros())
        }
        fn placeholder(&self) -> Self {
            Self(self.0.placeholder())
        }
        fn run(vectors: &mut [Self], pass: &mut Pass) {
            let take = |vector: &mut Self| {
                std::mem::replace(&mut vector.0, Tensors::zeros_like(&[Tensor::from(0.0)]))
            };
            let mut plain: Vec<_> = vectors.iter_mut().map(take).collect();
            Tensors::run_on_device(&mut plain, pass);
            vectors.iter_mut().zip(plain).for_each(|(vector, plain)| vector.0 = plain);
        }
        fn copy_from(&mut self, source: &Self) {
            self.0.copy_from(&source.0);
        }
        fn entries(&self) -> Vec<f64> {
            self.0.entries()
        }
        fn assign(&mut self, entries: &mut dyn Iterator<Item = f64>) {
            self.0.assign(entries);
        }
        fn block_matrices(&self, tiling: &Tiling) -> Option<Box<dyn Blocks<Self>>> {
            Some(device_blocks(self, tiling))
        }
    }

    impl AsRef<[Tensor]> for AsDevice {
        fn as_ref(&self) -> &[Tensor] {
            self.0.as_ref()
        }
    }

    impl Weights for AsDevice {
        fn normalize_columns(&mut self, layout: &Layout) {
            self.0.normalize_on_device(layout);
        }
    }

    fn train<V: Weights<View = Tensors>>(wrap: fn(Tensors) -> V, rule: Rule) -> Vec<f64> {
        let layout =
            Layout::from_iter([Parameter::new("a", [3, 2], 0), Parameter::new("b", [4], 0)]);
        let options = (Kind::Double, Device::Cpu);
        let mut x = wrap(Tensors::zeros_like(&[
            Tensor::zeros([3, 2], options),
            Tensor::zeros([4], options),
        ]));
        x.assign(&mut (1..).map(|index| f64::from(index).sin()));
        let mut batch = Function::objective(|x: &Tensors, gradient: &mut Tensors| {
            let weighted = || x.entries().into_iter().zip((1..).map(f64::from));
            gradient.assign(&mut weighted().map(|(x, weight)| weight * x.sinh()));
            weighted().map(|(x, weight)| weight * x.cosh()).sum()
        });
        let mut trainer = Trainer::new(rule);
        for _ in 0..6 {
            trainer.step(0.1, &mut x, &layout, &mut batch).unwrap();
        }
        x.entries()
    }

    #[test]
    fn device_operations_match_the_kernels() {
        // Blocks of two leave a short one at the end of a side of three.
        let metric = MetricConfig::new().with_block(2).with_period(2);
        let kronecker = KronLbfgsConfig::new().with_metric(metric);
        for rule in [NlTgcrConfig::new().with_window(3).into(), kronecker.into()] {
            let (host, device) = (train(|tensors| tensors, rule), train(AsDevice, rule));
            assert!(
                host.iter().zip(&device).all(|(host, device)| (host - device).abs() < 1e-10),
                "{host:?} {device:?}"
            );
        }
    }
}
