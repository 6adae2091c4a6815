//! The small algebra of the methods: dense matrices, rings, and windows of pairs.

pub mod dense;
pub mod elimination;
pub mod gram;
pub mod many;
pub mod ring;
pub mod symmetric;
pub mod two_by_two;
pub mod window;
