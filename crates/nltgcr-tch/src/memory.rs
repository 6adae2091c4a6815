//! Where a tensor's entries are. tch has no other way to tell two handles apart.

use std::ops::Range;

use tch::{Device, Tensor};

/// The place of an entry. Offsets can be compared only within one space.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Address {
    /// The device, and the buffer's handle where the device has no flat addresses.
    space: (Device, Option<usize>),
    offset: usize,
}

impl Address {
    /// On MPS, `data_ptr` is a buffer's handle plus an offset. Handles lie a few bytes apart
    /// however large their buffers are, so the sum says nothing about overlap.
    fn of(tensor: &Tensor, has_handles: bool) -> Self {
        let handle = has_handles.then(|| tensor.as_strided([1], [1], 0).data_ptr().addr());
        let offset = tensor.data_ptr().addr() - handle.unwrap_or(0);
        Self { space: (tensor.device(), handle), offset }
    }
}

/// The bytes from a tensor's first entry to its last.
#[derive(Debug)]
pub struct Span {
    start: Address,
    length: usize,
}

impl Span {
    fn of(tensor: &Tensor, start: Address) -> Self {
        let last: i64 = axes(tensor).map(|(length, stride)| (length - 1) * stride).sum();
        let entries = if tensor.numel() == 0 { 0 } else { last as usize + 1 };
        Self { start, length: entries * tensor.kind().elt_size_in_bytes() }
    }

    fn offsets(&self) -> Range<usize> {
        self.start.offset..self.start.offset + self.length
    }

    pub fn overlaps(&self, other: &Self) -> bool {
        let (left, right) = (self.offsets(), other.offsets());
        self.start.space == other.start.space && left.start < right.end && right.start < left.end
    }
}

/// The address of its first entry. Sparse and mkldnn tensors have none.
pub fn start(tensor: &Tensor) -> Option<Address> {
    // `data_ptr` would panic on those, and `is_sparse` knows only one of their layouts.
    let is_dense = tensor.defined()
        && !(tensor.is_sparse() || tensor.is_mkldnn())
        && tensor.f_sparse_dim().is_ok_and(|axes| axes == 0);
    is_dense.then(|| Address::of(tensor, tensor.device() == Device::Mps && tensor.numel() > 0))
}

pub fn span(tensor: &Tensor) -> Option<Span> {
    Some(Span::of(tensor, start(tensor)?))
}

/// The positions of the tensors to copy so that no two overlap. They are contiguous and not empty,
/// of one type and on one device, and have these numbers of entries.
pub fn overlapping(tensors: &[Tensor], sizes: &[usize]) -> Vec<usize> {
    let (has_handles, width) =
        (tensors[0].device() == Device::Mps, tensors[0].kind().elt_size_in_bytes());
    let span =
        |(tensor, size)| Span { start: Address::of(tensor, has_handles), length: size * width };
    let mut spans: Vec<_> = tensors.iter().zip(sizes).map(span).zip(0..).collect();
    spans.sort_by_key(|(span, _)| (span.start.space.1, span.start.offset));
    let (mut last_kept, mut found) = (None::<Span>, Vec::new());
    for (span, index) in spans {
        if last_kept.as_ref().is_some_and(|kept| kept.overlaps(&span)) {
            found.push(index);
        } else {
            last_kept = Some(span);
        }
    }
    found
}

/// Whether several entries share an address, so that libtorch refuses to write them.
pub fn is_expanded(tensor: &Tensor) -> bool {
    !tensor.is_contiguous() && axes(tensor).any(|(length, stride)| length > 1 && stride == 0)
}

/// Whether two leaves that require a gradient are one tensor, which collects one gradient.
pub fn is_same_leaf(left: &Tensor, right: &Tensor) -> bool {
    let _ = left.set_requires_grad(false);
    let is_same = !right.requires_grad();
    let _ = left.set_requires_grad(true);
    is_same
}

fn axes(tensor: &Tensor) -> impl Iterator<Item = (i64, i64)> {
    tensor.size().into_iter().zip(tensor.stride())
}

#[cfg(test)]
mod tests {
    use tch::kind::FLOAT_CPU;

    use super::*;

    fn as_on_mps(tensor: &Tensor) -> Span {
        Span::of(tensor, Address::of(tensor, true))
    }

    #[test]
    fn views_of_one_buffer_overlap_by_their_offsets() {
        let whole = Tensor::zeros([8], FLOAT_CPU);
        let [left, middle, right] = [0, 2, 4].map(|first| as_on_mps(&whole.narrow(0, first, 4)));
        assert_eq!(middle.offsets(), 8..24);
        assert!(middle.overlaps(&left) && middle.overlaps(&right) && !left.overlaps(&right));
    }

    #[test]
    fn buffers_whose_handles_are_neighbours_do_not_overlap() {
        let buffer = |handle| Span {
            start: Address { space: (Device::Mps, Some(handle)), offset: 0 },
            length: 4096,
        };
        assert!(buffer(64).overlaps(&buffer(64)) && !buffer(64).overlaps(&buffer(128)));
    }
}
