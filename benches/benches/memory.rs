//! Peak memory, by a counting allocator: against the size, and over a long run.

use burn::module::Param;
use burn::tensor::{Device, Distribution, Tensor};
use nltgcr_benches::counting::{Counting, Watch};
use nltgcr_benches::{is_quick, milliseconds, table, timed};
use nltgcr_core::{
    BealePowellConfig, Function, Goal, Method, NlTgcrConfig, NlTgcrFullConfig, Solver, Stop,
};

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// So badly conditioned that no method finishes early.
fn bowl(x: &[f32], gradient: &mut [f32]) -> f64 {
    let term = |(index, (x, slope)): (usize, (&f32, &mut f32))| {
        *slope = (1.0 + (index % 4096) as f32).powi(3) * x;
        f64::from(0.5 * *slope * x)
    };
    x.iter().zip(gradient).enumerate().map(term).sum()
}

/// The peak in vectors, and the seconds for an evaluation with the solver's work on it.
fn solve(method: Method, size: usize, steps: usize) -> (f64, f64) {
    let (x, mut problem) = (vec![1.0f32; size], Function::objective(bowl));
    let watch = Watch::new(size);
    let mut solver = Solver::new(method, Goal::Minimize, x, Stop::at(0.0)).unwrap();
    let (report, seconds) = timed(|| {
        (0..steps).map(|_| solver.step(&mut problem).unwrap()).reduce(|_, last| last).unwrap()
    });
    assert_eq!(report.outcome, None, "{method:?} ended after {} iterations", report.iterations);
    (watch.peak(), seconds / report.evaluations as f64)
}

/// The process's resident memory in MiB, which also sees libtorch's.
fn resident() -> f64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let kibibytes = status
        .lines()
        .find_map(|line| line.strip_prefix("VmRSS:")?.trim().strip_suffix(" kB")?.parse().ok());
    kibibytes.unwrap_or(f64::NAN) / 1024.0
}

fn main() {
    let methods: [(&str, Method); 2] = [
        ("nlTGCR(1)", NlTgcrFullConfig::new().with_window(1).into()),
        ("Beale-Powell", BealePowellConfig::new().into()),
    ];
    table(
        "Memory besides x, and time, by size in f32",
        &["method", "n", "peak in vectors", "time an evaluation", "ns an entry"],
    );
    for ((name, method), power) in methods
        .into_iter()
        .flat_map(|method| (6..=if is_quick() { 6 } else { 8 }).map(move |power| (method, power)))
    {
        let (peak, seconds) = solve(method, 10usize.pow(power), 12);
        println!(
            "| {name} | 1e{power} | {peak:.2} | {} | {:.2} |",
            milliseconds(seconds),
            1e9 * seconds / 10f64.powi(power as i32)
        );
    }

    let (long, side) = (if is_quick() { 200 } else { 10_000 }, 256);
    table("Memory over a long run", &["method", "after 100 steps", &format!("after {long} steps")]);
    for (name, method) in methods {
        let [early, late] = [100, long].map(|steps| solve(method, side * side, steps).0);
        println!("| {name} on slices, peak in vectors | {early:.2} | {late:.2} |");
    }

    let mut model = Param::from_tensor(Tensor::<2>::random(
        [side, side],
        Distribution::Default,
        &Device::flex().autodiff(),
    ));
    let (mut optimizer, watch) =
        (nltgcr_burn::Init::init(NlTgcrConfig::new()), Watch::new(side * side));
    let [early, late] = [100, long - 100].map(|steps| {
        (0..steps).for_each(|_| {
            _ = optimizer.step(0.1, &mut model, |weight| weight.val().sin().sum()).unwrap()
        });
        watch.peak()
    });
    println!(
        "| `nltgcr` on flex, with the closure's own, peak in vectors | {early:.2} | {late:.2} |"
    );

    let weights =
        vec![tch::Tensor::rand([side as i64; 2], tch::kind::FLOAT_CPU).set_requires_grad(true)];
    let mut optimizer = nltgcr_tch::Init::init(NlTgcrConfig::new(), &weights);
    let [early, late] = [100, long - 100].map(|steps| {
        (0..steps).for_each(|_| {
            _ = optimizer.step(0.1, || weights[0].sin().sum(tch::Kind::Float)).unwrap()
        });
        resident()
    });
    println!("| `nltgcr` on tch, resident MiB | {early:.1} | {late:.1} |");
}
