//! Keeps libtorch's CUDA half in the command.
//!
//! It registers itself when it is loaded, and nothing refers to its symbols, so a Linux linker
//! drops it. `libtorch` loads it where it exists, and is harmless where it does not.

use std::env;

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    let is_linux = env::var("CARGO_CFG_TARGET_OS").is_ok_and(|system| system == "linux");
    if is_linux && env::var_os("CARGO_FEATURE_TCH").is_some() {
        println!("cargo::rustc-link-arg-bins=-Wl,--push-state,--no-as-needed,-ltorch,--pop-state");
    }
}
