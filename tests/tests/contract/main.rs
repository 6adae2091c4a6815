//! Every optimizer on every adapter, and what is particular to each framework.

// A batch is a list of ranges, and often a list of one.
#![allow(clippy::single_range_in_vec_init)]

mod burn_only;
mod checkpoints;
mod decay;
mod fit;
mod fit_batches;
mod fit_extended;
mod fit_honesty;
mod fit_on_burn;
mod fit_on_tch;
mod fit_released;
mod fit_terms;
mod gauss_newton;
mod jets;
mod learner;
mod libtorch_script;
mod replicas;
mod second_network;
mod soap;
mod soap_groups;
mod soap_released;
mod soap_safety;
mod steps;
mod tch_only;

use nltgcr_core::Rule;
use nltgcr_tests::{ADAPTERS, Adapter, alone, rules};

/// Runs a check on each pair, and names the pair that fails.
fn for_each_pair(check: impl Fn(Adapter, Rule)) {
    let _alone = alone();
    for (adapter, rule) in ADAPTERS
        .into_iter()
        .flat_map(|adapter| rules().into_iter().map(move |rule| (adapter, rule)))
    {
        if let Err(panic) =
            std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| check(adapter, rule)))
        {
            eprintln!("with {adapter:?} and {rule:?}");
            std::panic::resume_unwind(panic);
        }
    }
}
