//! Solves -u'' = 1 on a line that is split among the ranks. Start it with `mpirun -n 2`.

use nltgcr_core::{CgConfig, InputError, LinearSystem, Stop, solve};
use nltgcr_mpi::{Sharded, Synchronized, World};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    const POINTS: usize = 999;
    let world = World::init()?;
    let count = world.share(POINTS).len();

    let b = Sharded::new(&world, vec![((POINTS + 1) as f64).powi(-2); count]);
    let system = LinearSystem::try_new(&b, |u: &[f64], out: &mut [f64]| {
        let (mut below, mut above) = ([0.0], [0.0]);
        world.exchange_halo([&u[..1], &u[count - 1..]], [&mut below, &mut above])?;
        for (index, out) in out.iter_mut().enumerate() {
            let left = index.checked_sub(1).map_or(below[0], |left| u[left]);
            *out = 2.0 * u[index] - left - u.get(index + 1).unwrap_or(&above[0]);
        }
        Ok::<_, InputError>(())
    });

    let mut u = Sharded::new(&world, vec![0.0; count]);
    let report =
        solve(CgConfig::new(), &mut Synchronized::new(&world, system), &mut u, Stop::new())?;
    assert!(report.converged());
    println!(
        "rank {}: {} iterations, first entry {:.6}",
        world.rank(),
        report.iterations,
        u.local()[0]
    );
    Ok(())
}
