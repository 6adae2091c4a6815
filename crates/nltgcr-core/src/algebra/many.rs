//! Many eigendecompositions, side by side.

use super::dense::Eigen;

/// Blocks of this many entries in all repay waking the threads.
#[cfg(feature = "threads")]
const PARALLEL_ENTRIES: usize = 1 << 15;

/// Runs `work` on blocks that have this many entries in all, and says whether it succeeded on each.
#[cfg_attr(not(feature = "threads"), allow(unused_variables))]
pub fn decompose_all<B: Send>(
    blocks: &mut [B],
    entries: usize,
    work: impl Fn(&mut Eigen, &mut B) -> bool + Send + Sync,
) -> bool {
    #[cfg(feature = "threads")]
    if entries >= PARALLEL_ENTRIES && crate::base::threads::count() > 1 {
        use rayon::prelude::*;
        return crate::base::threads::install(|| {
            blocks.par_iter_mut().map_init(Eigen::default, work).all(|is_sound| is_sound)
        });
    }
    let eigen = &mut Eigen::default();
    blocks.iter_mut().all(|block| work(eigen, block))
}
