//! Launches `mpi_worker` under a real `mpirun` on this host.

use std::process::{Command, Output};

fn launch(ranks: usize, arguments: &[&str]) -> Output {
    let worker = option_env!("CARGO_BIN_EXE_mpi_worker").unwrap_or("build with --features mpi");
    // Shared memory only, and a time limit, so that a deadlock fails the test.
    let flags = "--oversubscribe --bind-to none --timeout 600 \
                 --mca mpi_yield_when_idle 1 --mca btl self,vader --mca pml ob1";
    let switches = ["OMPI_ALLOW_RUN_AS_ROOT", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "OMP_NUM_THREADS"];
    Command::new("mpirun")
        .args(flags.split_whitespace())
        .args(["-n", &ranks.to_string(), worker])
        .args(arguments)
        .envs(switches.map(|name| (name, "1")))
        .output()
        .unwrap()
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs the mpi feature and Open MPI")]
fn one_two_and_three_ranks_match_a_single_process() {
    for ranks in 1..=3 {
        let output = launch(ranks, &[]);
        let finished = String::from_utf8_lossy(&output.stdout).matches("all checks held").count();
        assert!(
            output.status.success() && finished == ranks,
            "{}",
            String::from_utf8_lossy(&output.stderr)
        );
    }
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs the mpi feature and Open MPI")]
fn a_panic_on_one_rank_ends_the_job() {
    let output = launch(2, &["panic"]);
    assert_eq!(output.status.code(), Some(101), "{}", String::from_utf8_lossy(&output.stderr));
}
