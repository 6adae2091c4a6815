//! Rows of a network's Jacobian, from one backward pass.
//!
//! A linear layer takes a point's inputs a, and g is the gradient by its outputs there. A row's block
//! for the layer's weight is the sum of g a', over the row's points, the jet's tensors and every use
//! of the layer. Its block for the bias is the sum of the value's g.

use std::ops::Range;

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};

use super::grouping::Grouping;
use super::sketch::Sketch;
use super::step::squared_norm;
use crate::problem::reading::LayerUse;
use crate::vector::Layout;
use crate::vector::blocks::threads::{ENTRY_WORK, join};

/// One thread fills so many rows at a time.
const PIECE: usize = 64;

/// Where each parameter's columns are.
pub fn ranges(layout: &Layout) -> Vec<Range<usize>> {
    layout
        .parameters()
        .iter()
        .scan(0, |end, own| {
            *end += own.size();
            Some(*end - own.size()..*end)
        })
        .collect()
}

pub struct Rows<'a> {
    ranges: &'a [Range<usize>],
    /// For each row, the layers and their points that add to it. Uses of one layer are together.
    sources: Vec<Vec<(&'a LayerUse, usize)>>,
}

impl<'a> Rows<'a> {
    pub fn new(
        layers: &'a [LayerUse],
        grouping: &Grouping,
        sketch: &Sketch,
        ranges: &'a [Range<usize>],
    ) -> Self {
        let mut layers: Vec<&LayerUse> = layers.iter().collect();
        layers.sort_by_key(|layer| (layer.weight, layer.bias));
        let mut sources = vec![Vec::new(); sketch.rows_a_pass];
        for layer in layers {
            let groups =
                grouping.of_points.get(layer.number).into_iter().flatten().take(layer.points);
            for (point, group) in groups.enumerate() {
                group.inspect(|&group| sources[sketch.row_of_group[group]].push((layer, point)));
            }
        }
        Self { ranges, sources }
    }

    /// Writes the rows from this one on into `entries`, and returns their sum.
    pub fn fill(&self, first: usize, entries: &mut [f64]) -> Vec<f64> {
        let columns = self.ranges.last().map_or(1, |last| last.end);
        let (rows, work) = (entries.len() / columns, ENTRY_WORK * entries.len());
        let add = |sum: &mut [f64], row: &[f64]| {
            sum.iter_mut().zip(row).for_each(|(sum, entry)| *sum += entry)
        };
        if rows > PIECE {
            let (upper, lower) = entries.split_at_mut(rows / 2 * columns);
            let (mut sum, rest) =
                join(work, || self.fill(first, upper), || self.fill(first + rows / 2, lower));
            add(&mut sum, &rest);
            return sum;
        }
        let (mut sum, mut room) = (vec![0.0; columns], [Vec::new(), Vec::new()]);
        for (row, sources) in entries.chunks_mut(columns).zip(&self.sources[first..]) {
            row.fill(0.0);
            for uses in sources.chunk_by(|a, b| {
                (a.0.weight, a.0.bias, a.0.widths) == (b.0.weight, b.0.bias, b.0.widths)
            }) {
                self.add_layer(row, uses, &mut room);
            }
            add(&mut sum, row);
        }
        sum
    }

    /// With the points' inputs and slopes side by side in `room`, the sum of g a' is one product.
    fn add_layer(&self, row: &mut [f64], uses: &[(&LayerUse, usize)], room: &mut [Vec<f64>; 2]) {
        let LayerUse { weight, bias, is_inputs_first, widths, .. } = *uses[0].0;
        room.iter_mut().for_each(Vec::clear);
        for (tensor, both @ [_, slopes]) in uses.iter().flat_map(|&(layer, point)| layer.at(point))
        {
            room.iter_mut().zip(both).for_each(|(room, own)| room.extend_from_slice(own));
            if let Some(bias) = bias.filter(|_| tensor.is_value) {
                row[self.ranges[bias].clone()]
                    .iter_mut()
                    .zip(slopes)
                    .for_each(|(own, slope)| *own += slope);
            }
        }
        // A layer may hold only a part of its parameter. The check of the sums then finds its rows missing.
        let is_whole = |&weight: &usize| self.ranges[weight].len() == widths[0] * widths[1];
        let Some(weight) = weight.filter(is_whole) else { return };
        let [inputs, slopes] = [0, 1].map(|side| {
            MatRef::from_column_major_slice(
                &room[side],
                widths[side],
                room[side].len() / widths[side],
            )
        });
        let (fast, slow) = if is_inputs_first { (slopes, inputs) } else { (inputs, slopes) };
        let block = MatMut::from_column_major_slice_mut(
            &mut row[self.ranges[weight].clone()],
            fast.nrows(),
            slow.nrows(),
        );
        matmul(block, Accum::Add, fast, slow.transpose(), 1.0, Par::Seq);
    }

    /// The places of the parameters whose rows do not `sum` to the `gradient` of the same backward pass.
    /// Those are used outside the layers, or by a point that is in no group.
    pub fn mismatched(
        &self,
        layers: &[LayerUse],
        [sum, gradient]: [&[f64]; 2],
        tolerance: f64,
    ) -> Vec<usize> {
        let mean_square = squared_norm(gradient) / gradient.len() as f64;
        let is_wrong = |&place: &usize| {
            let range = self.ranges[place].clone();
            // A layer's own gradient may have cancelled to rounding, as a last bias does between two ends.
            let is_in_layer =
                layers.iter().any(|layer| [layer.weight, layer.bias].contains(&Some(place)));
            let floor = if is_in_layer { 1e-4 * mean_square * range.len() as f64 } else { 0.0 };
            let error: f64 =
                range.clone().map(|column| (sum[column] - gradient[column]).powi(2)).sum();
            error > tolerance * tolerance * (squared_norm(&gradient[range]) + floor)
        };
        (0..self.ranges.len()).filter(is_wrong).collect()
    }
}
