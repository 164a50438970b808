//! The binding that keeps the libraries' own threads out of the way, from before `main`.
//!
//! hypre brings in a BLAS. OpenBLAS starts a thread for each core as it is loaded, on every rank. Those threads do no
//! work for us, reserve 128 MB each, and hang the program's exit if `ulimit -v` denies them that. The environment cannot
//! be changed so early, so the process shows the libraries only one core.

use super::signals::{block_sigterm, unblock_sigterm};

#[cfg(all(target_os = "linux", feature = "hypre"))]
mod cores {
    use std::sync::OnceLock;

    use libc::cpu_set_t;

    static ALLOWED: OnceLock<cpu_set_t> = OnceLock::new();

    pub fn hide() {
        // SAFETY: a set is plain data of the size that is passed, and the processor in use is within the allowed set.
        unsafe {
            let (mut allowed, mut one): (cpu_set_t, cpu_set_t) = std::mem::zeroed();
            let is_known = libc::sched_getaffinity(0, size_of::<cpu_set_t>(), &mut allowed) == 0;
            if let Some(processor) = usize::try_from(libc::sched_getcpu()).ok().filter(|_| is_known) {
                ALLOWED.get_or_init(|| allowed);
                libc::CPU_SET(processor, &mut one);
                libc::sched_setaffinity(0, size_of::<cpu_set_t>(), &one);
            }
        }
    }

    pub fn show() {
        if let Some(allowed) = ALLOWED.get() {
            // SAFETY: the set has the size that is passed.
            unsafe { libc::sched_setaffinity(0, size_of::<cpu_set_t>(), allowed) };
        }
    }
}

/// For the loader to call before it initialises any library. A thread that one still starts never takes SIGTERM.
pub extern "C" fn before_libraries() {
    block_sigterm();
    #[cfg(all(target_os = "linux", feature = "hypre"))]
    cores::hide();
}

/// Undoes that for the main thread.
pub fn after_libraries() {
    #[cfg(all(target_os = "linux", feature = "hypre"))]
    cores::show();
    unblock_sigterm();
}
