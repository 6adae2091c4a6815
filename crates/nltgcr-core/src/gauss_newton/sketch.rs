//! Fewer rows than residuals: each row is the sum of a few, with random signs. On average that keeps
//! the loss and J'J (Webb, Jerad and Cartis 2026).
//!
//! A backward pass gives at most a row for each group of residuals. Where there are few groups, as a
//! Neural ODE has one for each path, several passes with other signs give more.

use super::grouping::Grouping;
use crate::base::noise;
use crate::problem::reading::Reading;

pub const MOST_PASSES: usize = 32;

pub struct Sketch {
    /// The rows that one pass gives.
    pub rows_a_pass: usize,
    pub passes: usize,
    /// Each group's row, within a pass.
    pub row_of_group: Vec<usize>,
    /// For each tensor, each entry's row, its place among the entries of that row, and its sign.
    entries: Vec<Vec<(usize, usize, f64)>>,
}

impl Sketch {
    /// With about so many rows at most.
    pub fn new(grouping: &Grouping, rows: usize, seed: u64) -> Self {
        let (row_of_group, rows_a_pass) = share_rows(&grouping.terms, rows);
        let (mut filled, mut signs) = (vec![0usize; rows_a_pass], noise::uniform(seed));
        let mut entry = |&group: &usize| {
            let row = row_of_group[group];
            filled[row] += 1;
            (row, filled[row] - 1, signs.next().map_or(1.0, f64::signum))
        };
        let entries = grouping
            .of_entries
            .iter()
            .map(|tensor| tensor.iter().map(&mut entry).collect())
            .collect();
        let useful = filled.into_iter().max().unwrap_or(1).next_power_of_two();
        let passes = useful.min(1 << (rows / rows_a_pass).clamp(1, MOST_PASSES).ilog2());
        Self { rows_a_pass, passes, row_of_group, entries }
    }

    pub fn rows(&self) -> usize {
        self.rows_a_pass * self.passes
    }

    /// The passes' signs differ as the rows of a Hadamard matrix do. With as many passes as a row has
    /// entries, the sketch then loses nothing.
    fn factor(&self, pass: usize, (_, place, sign): (usize, usize, f64)) -> f64 {
        let flip = if (pass & place).count_ones().is_multiple_of(2) { 1.0 } else { -1.0 };
        flip * sign / (self.passes as f64).sqrt()
    }

    /// Each residual's factor in this pass.
    pub fn factors(&self, pass: usize) -> Vec<Vec<f64>> {
        self.entries
            .iter()
            .map(|tensor| tensor.iter().map(|&entry| self.factor(pass, entry)).collect())
            .collect()
    }

    /// The rows' residuals.
    pub fn apply(&self, reading: &Reading) -> Vec<f64> {
        let mut sums = vec![0.0; self.rows()];
        for (pass, sums) in sums.chunks_mut(self.rows_a_pass).enumerate() {
            let residuals = reading.residuals.iter().flat_map(|tensor| &tensor.entries);
            for (&entry, residual) in self.entries.iter().flatten().zip(residuals) {
                sums[entry.0] += self.factor(pass, entry) * residual;
            }
        }
        sums
    }
}

/// Each group's row, and the number of rows. Each term has rows of its own, by its groups to the power
/// 2/3, so that a condition on a few points is not drowned by the equation.
fn share_rows(terms: &[usize], rows: usize) -> (Vec<usize>, usize) {
    let mut groups = vec![0; terms.iter().max().map_or(0, |last| last + 1)];
    terms.iter().for_each(|&term| groups[term] += 1);
    let claim = |term: usize| (groups[term] as f64).powf(2.0 / 3.0);
    // The small terms come first, and leave what they cannot use to the large ones.
    let mut order: Vec<usize> = (0..groups.len()).filter(|&term| groups[term] > 0).collect();
    order.sort_by_key(|&term| groups[term]);
    let (mut ranges, mut taken) = (vec![0..0; groups.len()], 0);
    for (turn, &term) in order.iter().enumerate() {
        let share = claim(term) / order[turn..].iter().map(|&term| claim(term)).sum::<f64>();
        let count = ((share * rows.saturating_sub(taken) as f64) as usize).clamp(1, groups[term]);
        (ranges[term], taken) = (taken..taken + count, taken + count);
    }
    // Neighbours on a grid say much the same, so they go to different rows.
    let mut turns: Vec<_> = ranges.into_iter().map(Iterator::cycle).collect();
    (terms.iter().filter_map(|&term| turns[term].next()).collect(), taken)
}
