//! Reads a finished run's history for signs that its validation has misled it.

use super::report::ValidationFault;
use super::run::Run;

/// Fewer validations than this show nothing.
const FEWEST: usize = 3;
/// A gain is slight if it is below this share of what it is set against.
const SLIGHT: f64 = 0.2;
/// The ratio of two losses that is a gap.
const GAP: f64 = 10.0;
/// A validation loss that has fallen to this share of its first is good, whatever the other loss.
const SOLVED: f64 = 1e-4;
/// The ratio of two weighted losses that is more than another draw of the points explains.
const OUTWEIGHED: f64 = 1.5;

pub fn validation_fault(run: &Run) -> Option<ValidationFault> {
    let entries = run.history.since(run.validation.comparable_since());
    // Each validated step's training loss, and its validation result.
    let pairs: Vec<[f64; 2]> =
        entries.iter().filter_map(|entry| Some([entry.loss, entry.validation()?])).collect();
    let failures = run.validation.failures();
    if failures >= FEWEST || failures > pairs.len() {
        return Some(ValidationFault::NotFinite);
    }
    if is_outweighed(run) {
        return Some(ValidationFault::Unweighted);
    }
    let lowest = |column: usize| pairs.iter().min_by(|a, b| a[column].total_cmp(&b[column]));
    let (&[first_loss, first], &[_, last]) = pairs.first().zip(pairs.last())?;
    let (&[loss, validation_loss], &[loss_at_best, best]) = lowest(0).zip(lowest(1))?;
    if pairs.len() < FEWEST || loss >= first_loss {
        return None;
    }
    let has_gained_little = first_loss - loss_at_best < SLIGHT * (first_loss - loss)
        && first - best < SLIGHT * (last - best);
    let has_gap = loss >= 0.0
        && GAP * loss < loss_at_best.min(validation_loss)
        && validation_loss > SOLVED * first;
    if pairs.iter().all(|&[_, result]| result == first) {
        Some(ValidationFault::Constant)
    } else if has_gained_little {
        Some(ValidationFault::Opposed)
    } else {
        // A weight decay that has won has answered the gap, and on batches a low loss may be an easy batch's.
        let is_open = run.report.chosen_weight_decay.is_none()
            && run.report.validation_loss.is_some()
            && !run.report.is_batched;
        (has_gap && is_open).then_some(ValidationFault::Gap { loss, validation_loss })
    }
}

/// Whether the terms' weights and their plain sum disagree about the best weights and the last.
fn is_outweighed(Run { report, history, .. }: &Run) -> bool {
    let (mut best, mut last) = (0.0, 0.0);
    for term in report.terms.iter() {
        let at_last = history.term(term.name()).and_then(|values| *values.last()?);
        best += term.weight * term.mean_square;
        last += term.weight * at_last.unwrap_or(term.mean_square);
    }
    let is_plainly_worse = history.entries().last().is_some_and(|last| last.loss > report.loss);
    is_plainly_worse && OUTWEIGHED * last < best
}
