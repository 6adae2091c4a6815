//! What the benchmarks share.

pub mod contest;
pub mod counting;
pub mod peers;
pub mod small_models;
pub mod trainers;

use std::time::Instant;

/// With `--quick`, a benchmark only shows that it runs, and its figures mean nothing.
pub fn is_quick() -> bool {
    std::env::args().any(|argument| argument == "--quick")
}

/// Whether a part was named on the command line, or none was.
pub fn is_wanted(part: &str) -> bool {
    let named: Vec<_> =
        std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    named.is_empty() || named.iter().any(|name| name == part)
}

/// The result of `work`, and the seconds that it took.
pub fn timed<T>(work: impl FnOnce() -> T) -> (T, f64) {
    let clock = Instant::now();
    (work(), clock.elapsed().as_secs_f64())
}

/// The middle value.
pub fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

/// Prints a Markdown table's title and header. Rows are printed as they are measured.
pub fn table(title: &str, columns: &[&str]) {
    println!("\n{title}\n\n| {} |\n|{}", columns.join(" | "), "---|".repeat(columns.len()));
}

/// Seconds as milliseconds, to about three digits.
pub fn milliseconds(seconds: f64) -> String {
    let value = 1e3 * seconds;
    format!("{value:.*} ms", (2.0 - value.log10().floor()).max(0.0) as usize)
}
