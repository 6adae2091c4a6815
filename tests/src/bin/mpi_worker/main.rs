//! The checks that `tests/mpi.rs` runs on every rank.

mod fit;
mod shards;
mod training;
mod world;

use std::ops::Range;

use nltgcr_mpi::{StartError, World};

/// Uneven on purpose. With three ranks, the middle one has nothing.
fn share(world: &World, count: usize) -> Range<usize> {
    let cuts = [vec![0, count], vec![0, 3, count], vec![0, 3, 3, count]]
        .into_iter()
        .nth(world.size() - 1)
        .unwrap();
    cuts[world.rank()]..cuts[world.rank() + 1]
}

fn main() {
    let world = World::init().unwrap();
    if std::env::args().any(|argument| argument == "panic") {
        return training::panic_on_the_first_rank(&world);
    }
    training::data_parallel(&world);
    training::soap_is_the_same_on_any_number_of_ranks(&world);
    training::dropout_and_f32_keep_the_weights_identical(&world);
    training::mismatched_ranks_are_refused(&world);
    fit::all_ranks_stop_together_and_resume_from_one_file(&world);
    fit::ranks_on_their_own_batches_find_one_rate_and_one_model(&world);
    fit::ranks_choose_one_weight_for_each_term(&world);
    shards::sharded_solvers(&world);
    shards::shards_that_are_cut_differently_are_refused(&world);
    shards::newton_leaves_a_saddle(&world);
    shards::sharded_checkpoints_load_on_all_ranks_or_none(&world);
    world::halos_reach_the_neighbours(&world);
    world::a_halo_of_the_wrong_length_is_an_error(&world);
    world::one_rank_can_stop_the_others(&world);
    drop(world);
    assert_eq!([World::init().err(), World::attach().err()], [Some(StartError::Finished); 2]);
    println!("all checks held");
}
