//! Where a tensor's entries are. tch has no other way to tell two handles apart.

use std::ops::Range;

use tch::Tensor;

/// The address of its first entry. Sparse and mkldnn tensors have none.
pub fn start(tensor: &Tensor) -> Option<usize> {
    // `data_ptr` would panic on those, and `is_sparse` knows only one of their layouts.
    let is_dense = tensor.defined()
        && !(tensor.is_sparse() || tensor.is_mkldnn())
        && tensor.f_sparse_dim().is_ok_and(|axes| axes == 0);
    is_dense.then(|| tensor.data_ptr().addr())
}

/// The addresses from its first entry to its last.
pub fn span(tensor: &Tensor) -> Option<Range<usize>> {
    let start = start(tensor)?;
    let last: i64 = axes(tensor).map(|(length, stride)| (length - 1) * stride).sum();
    let entries = if tensor.numel() == 0 { 0 } else { last as usize + 1 };
    Some(start..start + entries * tensor.kind().elt_size_in_bytes())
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
