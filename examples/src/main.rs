//! The `nltgcr` command.

use std::process::ExitCode;

use clap::Parser;

fn main() -> ExitCode {
    match nltgcr::run(nltgcr::cli::Cli::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::from(if error.is::<nltgcr::Interrupted>() { 130 } else { 1 })
        }
    }
}
