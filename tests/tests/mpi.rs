//! Launches `mpi_worker` under a real `mpirun` on this host.

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "needs the mpi feature and Open MPI")]
fn one_two_and_three_ranks_match_a_single_process() {
    let worker = option_env!("CARGO_BIN_EXE_mpi_worker").unwrap_or("build with --features mpi");
    for ranks in 1..=3 {
        // Shared memory only, and a time limit, so that a deadlock fails the test.
        let output = std::process::Command::new("mpirun")
            .args([
                "--oversubscribe",
                "--bind-to",
                "none",
                "--mca",
                "mpi_yield_when_idle",
                "1",
                "--timeout",
                "600",
                "--mca",
                "btl",
                "self,vader",
                "--mca",
                "pml",
                "ob1",
            ])
            .args(["-n", &ranks.to_string(), worker])
            .envs(
                ["OMPI_ALLOW_RUN_AS_ROOT", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "OMP_NUM_THREADS"]
                    .map(|name| (name, "1")),
            )
            .output()
            .unwrap();
        let finished = String::from_utf8_lossy(&output.stdout).matches("all checks held").count();
        assert!(
            output.status.success() && finished == ranks,
            "{}",
            String::from_utf8_lossy(&output.stderr)
        );
    }
}
