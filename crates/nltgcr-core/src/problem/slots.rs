//! The four vectors that every method has.
//!
//! The first two play three roles in turn, and this is the only place where they overlap:
//!
//! | When | Slot 0 | Slot 1 |
//! |---|---|---|
//! | During a line search | [`X_TRIAL`] | [`F_TRIAL`] |
//! | Once a trial is accepted | [`X_OLD`] | [`F_OLD`] |
//! | Until the next trial | [`SPARE_X`], which a Fréchet product overwrites | [`SPARE_F`] |
//!
//! A method names what it keeps in a spare slot. Checkpoints store vectors by number, so the
//! numbers of all slots, a method's own too, are part of the format.

use crate::vector::Slot;

/// The point under trial.
pub const X_TRIAL: Slot = 0;
/// The residual at [`X_TRIAL`].
pub const F_TRIAL: Slot = 1;
/// The last good point.
pub const X: Slot = 2;
/// The evaluated residual at [`X`]: the gradient, for an objective.
pub const F: Slot = 3;
/// The first slot that is a method's own.
pub const OWN: Slot = 4;

/// The point before the step that was just accepted.
pub const X_OLD: Slot = X_TRIAL;
/// The residual at [`X_OLD`].
pub const F_OLD: Slot = F_TRIAL;

/// Free until the next trial or Fréchet product.
pub const SPARE_X: Slot = X_TRIAL;
/// Free until the next trial.
pub const SPARE_F: Slot = F_TRIAL;
