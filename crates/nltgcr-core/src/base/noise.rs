//! Repeatable pseudo-random numbers, for probing directions and per-step seeds.

/// The output function of SplitMix64: a well-mixed number for each seed and index.
pub fn mix(seed: u64, index: u64) -> u64 {
    let z = seed.wrapping_add(index.wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15));
    let z = (z ^ (z >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    z ^ (z >> 31)
}

/// An endless sequence, uniform on [-1, 1).
pub fn uniform(seed: u64) -> impl Iterator<Item = f64> {
    uniform_from(seed, 0)
}

/// The same sequence, from its entry `first` on.
pub fn uniform_from(seed: u64, first: u64) -> impl Iterator<Item = f64> {
    (first..).map(move |index| mix(seed, index) as i64 as f64 / 2f64.powi(63))
}
