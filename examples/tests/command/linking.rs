//! What the command is linked with.
#![cfg(all(feature = "tch", target_os = "linux", target_env = "gnu"))]

use std::path::Path;
use std::process::Command;

#[test]
fn libtorchs_cuda_half_is_loaded_if_it_is_installed() {
    let listing = Command::new("ldd").arg(env!("CARGO_BIN_EXE_nltgcr")).output().unwrap().stdout;
    let listing = String::from_utf8(listing).unwrap();
    let path_of = |name: &str| {
        let line = listing.lines().find(|line| line.trim_start().starts_with(name))?;
        line.split_whitespace().nth(2).map(Path::new)
    };
    let installed = path_of("libtorch.so").expect(&listing).with_file_name("libtorch_cuda.so");
    assert_eq!(path_of("libtorch_cuda.so").is_some(), installed.exists(), "{listing}");
}
