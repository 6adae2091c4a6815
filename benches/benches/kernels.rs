//! The solver's own time against the memory's speed, and the size from which threads pay.
//! Parts: `bandwidth`, `threads`.

use std::cell::Cell;

use nltgcr_benches::{is_quick, is_wanted, median, milliseconds, table, timed};
use nltgcr_core::vector::{Scalar, Vector};
use nltgcr_core::{Function, Goal, NlTgcrFullConfig, Solver, Stop, Update};
use rayon::prelude::*;

/// Returns a function that times a = b + 3c on all threads, in bytes a second, counting two reads
/// and a write. It cycles over more memory than any cache holds.
fn streaming_bandwidth(size: usize) -> impl FnMut() -> f64 {
    // Allocated as the solver's vectors are, so that both get huge pages.
    let mut arrays = [(); 9].map(|()| vec![0.0f64; size].zeros());
    arrays.iter_mut().for_each(|array| array.fill(1.0));
    move || {
        arrays.rotate_left(3);
        let [a, b, c, ..] = &mut arrays;
        let chunks =
            a.par_chunks_mut(1 << 16).zip(b.par_chunks(1 << 16).zip(c.par_chunks(1 << 16)));
        let (_, seconds) = timed(|| {
            chunks.for_each(|(a, (b, c))| {
                a.iter_mut().zip(b.iter().zip(c)).for_each(|(a, (b, c))| *a = b + 3.0 * c)
            })
        });
        (24 * size) as f64 / seconds
    }
}

/// The median seconds outside the closure, over iterations with a full window. `between` runs
/// before each of those.
fn own_time<T: Scalar>(
    (size, window, update): (usize, usize, Update),
    iterations: usize,
    between: &mut dyn FnMut(),
) -> f64 {
    let inside = Cell::new(0.0);
    let mut problem = Function::equations(|x: &[T], f| {
        let weight = |index: usize| T::from_f64(1.0 + (index % 1024) as f64);
        inside.update(|sum| {
            sum + timed(|| {
                f.iter_mut().zip(x).enumerate().for_each(|(index, (f, &x))| *f = weight(index) * x)
            })
            .1
        });
    });
    let config = NlTgcrFullConfig::paper()
        .with_window(window)
        .with_update(update)
        .with_check_period(usize::MAX)
        .with_growth(1e30);
    let mut solver =
        Solver::new(config, Goal::Solve, vec![T::from_f64(1.0); size], Stop::at(0.0)).unwrap();
    let mut step = || timed(|| solver.step(&mut problem).unwrap()).1 - inside.take();
    (0..window + 3).for_each(|_| _ = step());
    let times = (0..iterations).map(|_| {
        between();
        step()
    });
    let time = median(times.collect());
    assert_eq!((solver.report().outcome, solver.report().restarts), (None, 0));
    time
}

fn bandwidth() {
    let size = if is_quick() { 100_000 } else { 10_000_000 };
    table(
        "nlTGCR's own time for an iteration",
        &[
            "type",
            "window",
            "update",
            "vectors it must move",
            "bandwidth",
            "least time",
            "time",
            "ratio",
        ],
    );
    type OwnTime = fn((usize, usize, Update), usize, &mut dyn FnMut()) -> f64;
    let types = [("f32", 4, own_time::<f32> as OwnTime), ("f64", 8, own_time::<f64>)];
    let mut stream = streaming_bandwidth(size);
    for ((name, width, own_time), window) in
        types.into_iter().flat_map(|float| [(float, 1), (float, 10)])
    {
        // Both read x and r and write the probe point (3), and read the probe, f and V for the
        // inner products (2 + m). Both then read the probe, f, P and V and write p and v (4 + 2m).
        // Algorithm 2 also reads x, writes the trial and reads its residual (3); the linearised
        // update reads r once more, and reads and writes r and s (5).
        for (update, vectors) in
            [(Update::Nonlinear, 12 + 3 * window), (Update::Linearized, 14 + 3 * window)]
        {
            // A shared machine's memory changes speed, so the two are measured in turn.
            let mut speeds = Vec::new();
            let time = own_time((size, window, update), 9, &mut || speeds.push(stream()));
            let bandwidth = median(speeds);
            let least = (vectors * size * width) as f64 / bandwidth;
            let times = [least, time].map(milliseconds).join(" | ");
            println!(
                "| {name} | {window} | {update:?} | {vectors} | {:.0} GB/s | {times} | {:.2} |",
                bandwidth / 1e9,
                time / least
            );
        }
    }
}

/// The time for an entry should not jump where the core starts to use threads.
fn threads() {
    table(
        "Nanoseconds an entry, for a linearised iteration in f64",
        &["bytes a vector", "one thread", "all threads"],
    );
    let single = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
    for power in 13..=if is_quick() { 14 } else { 20 } {
        let case = (1 << power, 1, Update::Linearized);
        let time = || 1e9 * own_time::<f64>(case, 41, &mut || ()) / f64::from(1 << power);
        println!("| {} KiB | {:.2} | {:.2} |", 8 << (power - 10), single.install(time), time());
    }
}

fn main() {
    let parts: [(&str, fn()); 2] = [("bandwidth", bandwidth), ("threads", threads)];
    parts.into_iter().filter(|(name, _)| is_wanted(name)).for_each(|(_, run)| run());
}
