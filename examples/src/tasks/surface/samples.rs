//! The surface, and the points at which it is known.

use rand::RngExt;

use crate::training::{Stream, random};

const POINTS: usize = 1000;

pub fn target([x, y, z]: [f64; 3]) -> f64 {
    (3.0 * x * y).sin() + z.exp() * (2.0 * x).cos()
}

/// Places on the cube's diagonal, along which the result is drawn.
pub fn diagonal() -> impl Iterator<Item = f64> {
    (-50..=50).map(|index| f64::from(index) / 50.0)
}

/// Uniform points of [-1, 1]³.
pub struct Data {
    pub train: Vec<[f64; 3]>,
    pub validation: Vec<[f64; 3]>,
}

impl Data {
    pub fn new(seed: u64) -> Self {
        let [train, validation] = [Stream::Data, Stream::Validation].map(|stream| {
            let mut random = random(seed, stream);
            (0..POINTS).map(|_| [(); 3].map(|()| random.random_range(-1.0..1.0))).collect()
        });
        Self { train, validation }
    }
}
