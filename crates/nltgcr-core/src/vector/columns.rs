//! Scales the columns of a tensor in main memory to unit length.

#![allow(unsafe_code)]

use super::host::PARALLEL_BYTES;
use super::kernels;
use super::layout::Parameter;
use super::scalar::{Precision, Scalar};
use super::table::Address;

/// Columns that are measured and scaled together, while they are in the cache.
const PANEL: usize = 1024;
/// Rows of fewer entries than this are slow to fetch.
const NARROWEST_PANEL: usize = 128;

/// [`Weights::normalize_columns`](super::Weights::normalize_columns) for one parameter in main memory.
///
/// # Panics
///
/// If `entries` does not have the parameter's size.
pub fn normalize_columns_on_host<T: Scalar>(entries: &mut [T], parameter: &Parameter) {
    normalize_bytes(bytemuck::cast_slice_mut(entries), T::PRECISION, parameter);
}

/// Not generic, so that the loops are compiled once, at this crate's optimisation level.
#[inline(never)]
fn normalize_bytes(bytes: &mut [u8], precision: Precision, parameter: &Parameter) {
    match precision {
        Precision::F32 => normalize::<f32>(bytemuck::cast_slice_mut(bytes), parameter),
        Precision::F64 => normalize::<f64>(bytemuck::cast_slice_mut(bytes), parameter),
    }
}

fn normalize<T: Scalar>(entries: &mut [T], parameter: &Parameter) {
    let [groups, rows, columns] = parameter.folded_shape();
    let size = groups.checked_mul(rows).and_then(|size| size.checked_mul(columns));
    assert_eq!(Some(entries.len()), size, "`{}` has another size", parameter.name());
    if entries.is_empty() {
        return;
    }
    let parallel = size_of_val(entries) >= PARALLEL_BYTES;
    let base = &Address(entries.as_mut_ptr().cast());
    let part = |start: usize, length: usize| {
        // SAFETY: `entries` is borrowed until this function returns and has the size checked
        // above. Each task asks for ranges that are its own, one at a time.
        unsafe { std::slice::from_raw_parts_mut(base.0.cast::<T>().add(start), length) }
    };

    if columns == 1 {
        let groups_per_task = PANEL.div_ceil(rows);
        for_each(groups.div_ceil(groups_per_task), parallel, |task| {
            let first = task * groups_per_task;
            let block = part(first * rows, groups_per_task.min(groups - first) * rows);
            kernels::dispatch(
                #[inline(always)]
                || {
                    for column in block.chunks_mut(rows) {
                        let scale = reciprocal_norm(kernels::dot(column, column));
                        for entry in column {
                            *entry = T::from_f64(entry.to_f64() * scale);
                        }
                    }
                },
            );
        });
        return;
    }

    // A column's sum is the same in any panel, so their number may suit the threads.
    let panels = columns.div_ceil(PANEL).next_multiple_of(threads(parallel));
    let panel_width = columns.div_ceil(panels).max(NARROWEST_PANEL);
    let panels = columns.div_ceil(panel_width);
    for_each(groups * panels, parallel, |task| {
        let first = task % panels * panel_width;
        let start = task / panels * rows * columns + first;
        let width = panel_width.min(columns - first);
        kernels::dispatch(
            #[inline(always)]
            || {
                let scales = &mut [0.0; PANEL][..width];
                for row in 0..rows {
                    for (sum, entry) in scales.iter_mut().zip(part(start + row * columns, width)) {
                        *sum += entry.to_f64() * entry.to_f64();
                    }
                }
                for scale in scales.iter_mut() {
                    *scale = reciprocal_norm(*scale);
                }
                for row in 0..rows {
                    for (scale, entry) in scales.iter().zip(part(start + row * columns, width)) {
                        *entry = T::from_f64(entry.to_f64() * scale);
                    }
                }
            },
        );
    });
}

#[inline(always)]
fn reciprocal_norm(squared: f64) -> f64 {
    if squared == 0.0 { 0.0 } else { 1.0 / squared.sqrt() }
}

fn threads(parallel: bool) -> usize {
    match parallel {
        #[cfg(feature = "threads")]
        true => crate::base::threads::count(),
        _ => 1,
    }
}

fn for_each(tasks: usize, parallel: bool, work: impl Fn(usize) + Send + Sync) {
    match parallel {
        #[cfg(feature = "threads")]
        true if threads(parallel) > 1 => {
            use rayon::prelude::*;
            crate::base::threads::install(|| (0..tasks).into_par_iter().for_each(work));
        }
        _ => (0..tasks).for_each(work),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_axis_matches_scalar_code() {
        for shape in
            [vec![7], vec![3, 5], vec![4, 2051], vec![2, 3, 5, 2], vec![700, 301], vec![0, 2]]
        {
            for axis in 0..shape.len() {
                let parameter = Parameter::new("w", shape.clone(), axis);
                let before: Vec<f64> =
                    (0..parameter.size()).map(|index| (index as f64 + 1.0).sin()).collect();
                let mut after = before.clone();
                normalize_columns_on_host(&mut after, &parameter);
                let [groups, rows, columns] = parameter.folded_shape();
                for (group, column) in
                    (0..groups).flat_map(|group| (0..columns).map(move |column| (group, column)))
                {
                    let members = || (0..rows).map(|row| (group * rows + row) * columns + column);
                    let norm = members().map(|index| before[index].powi(2)).sum::<f64>().sqrt();
                    assert!(
                        members().all(|index| (after[index] - before[index] / norm).abs() < 1e-14)
                    );
                }
            }
        }
    }

    #[test]
    fn zero_columns_stay_zero_and_infinite_ones_stay_bad() {
        let mut entries = [0.0f32, 3e-40, f32::INFINITY, 0.0, 0.0, 1.0];
        normalize_columns_on_host(&mut entries, &Parameter::new("w", [2, 3], 0));
        assert_eq!([entries[0], entries[1], entries[3]], [0.0, 1.0, 0.0]);
        assert!(entries[2].is_nan());
    }
}
