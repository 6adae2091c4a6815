//! Messages between ranks.

use nltgcr_core::InputError;
use nltgcr_mpi::World;

pub fn halos_reach_the_neighbours(world: &World) {
    let (rank, mut below, mut above) = (world.rank() as f64, [-1.0], [-1.0]);
    world.exchange_halo([&[rank], &[rank + 0.5]], [&mut below, &mut above]).unwrap();
    let is_last = world.rank() + 1 == world.size();
    assert_eq!(
        [below[0], above[0]],
        [if rank == 0.0 { -1.0 } else { rank - 0.5 }, if is_last { -1.0 } else { rank + 1.0 }]
    );
}

pub fn a_halo_of_the_wrong_length_is_an_error(world: &World) {
    let own = vec![1.0; 1 + world.rank()];
    let swapped = world.exchange_halo([&own, &own], [&mut own.clone(), &mut own.clone()]);
    assert_eq!(matches!(swapped, Err(InputError::Length { .. })), world.size() > 1);
}

pub fn one_rank_can_stop_the_others(world: &World) {
    let last = world.size() - 1;
    assert!(world.any(world.rank() == last) && !world.any(false));
    assert_eq!(world.agree(Ok::<_, &str>(world.rank())), Ok(world.rank()));
    let error =
        world.agree(if world.rank() == last { Err("disk full") } else { Ok(()) }).unwrap_err();
    assert_eq!(
        (error.rank, error.to_string().ends_with("disk full")),
        (last, world.rank() == last)
    );
}
