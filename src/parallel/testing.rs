//! Unit tests on several ranks.

use std::process::Command;

use super::{Comm, Mpi};

const INSIDE: &str = "MFMFE_TEST_RANKS";

/// Runs `body` once for each rank count. MPI starts once a process, so the test binary starts itself under `mpirun`,
/// with only the calling test selected. Call it once a test, with a closure written in the test's own body.
pub fn on_ranks<F: Fn(&Comm)>(counts: &[usize], body: F) {
    on_processes::<F>(*counts.iter().max().unwrap(), || {
        let mpi = Mpi::start().unwrap();
        let world = mpi.world();
        for &count in counts {
            let takes_part = world.rank() < count;
            let group = world.split(takes_part.into());
            if takes_part {
                body(&group);
            }
        }
    });
}

/// The same for a `body` that starts MPI itself, on so many ranks.
pub fn before_mpi<F: FnOnce()>(count: usize, body: F) {
    on_processes::<F>(count, body);
}

/// `F` is the type of a closure, whose name leads to the test.
fn on_processes<F>(count: usize, body: impl FnOnce()) {
    if std::env::var_os(INSIDE).is_some() {
        return body();
    }
    let path = std::any::type_name::<F>().trim_end_matches("::{{closure}}");
    let (_, test) = path.split_once("::").unwrap();
    let output = Command::new("mpirun")
        .args(["-n", &count.to_string()])
        .arg(std::env::current_exe().unwrap())
        .args(["--exact", test, "--nocapture", "--test-threads=1"])
        .envs([INSIDE, "OMPI_ALLOW_RUN_AS_ROOT", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM"].map(|name| (name, "1")))
        .envs([("OMPI_MCA_rmaps_base_oversubscribe", "1"), ("OMPI_MCA_mpi_yield_when_idle", "1")])
        .envs([("PRTE_MCA_rmaps_default_mapping_policy", ":oversubscribe"), ("OMPI_MCA_pml", "ob1")])
        .envs([("OMPI_MCA_hwloc_base_binding_policy", "none"), ("MPIEXEC_TIMEOUT", "300")])
        .output()
        .expect("mpirun is installed");
    let said = format!("{}{}", String::from_utf8_lossy(&output.stdout), String::from_utf8_lossy(&output.stderr));
    assert!(output.status.success() && said.contains("1 passed"), "{test} on {count} ranks:\n{said}");
    print!("{said}");
}
