//! The binding to signal masks, which keeps SIGTERM away from METIS.
//!
//! While METIS runs, it has its own handler for SIGTERM, which jumps out of the call. It then puts the earlier handler
//! back without its flags. So every thread but the main one blocks SIGTERM from its start, and the main one blocks it
//! around METIS. A SIGTERM then waits for the right handler.

use std::mem::zeroed;
use std::ptr::{null, null_mut};

use libc::{SIG_BLOCK, SIG_SETMASK, SIG_UNBLOCK, SIGABRT, SIGTERM, c_int, sigset_t};

/// Blocks or unblocks SIGTERM in this thread, and returns its earlier mask.
fn mask_sigterm(how: c_int) -> sigset_t {
    // SAFETY: both sets are plain data, which these calls fill.
    unsafe {
        let (mut only, mut earlier) = (zeroed(), zeroed());
        libc::sigemptyset(&mut only);
        libc::sigaddset(&mut only, SIGTERM);
        libc::pthread_sigmask(how, &only, &mut earlier);
        earlier
    }
}

/// Blocks SIGTERM in this thread, and so in each thread that it starts.
pub fn block_sigterm() {
    mask_sigterm(SIG_BLOCK);
}

/// Lets this thread take SIGTERM again.
pub fn unblock_sigterm() {
    mask_sigterm(SIG_UNBLOCK);
}

/// Runs `work` while SIGTERM waits. The threads that it starts never take that signal.
pub fn deferring_sigterm<T>(work: impl FnOnce() -> T) -> T {
    let earlier = mask_sigterm(SIG_BLOCK);
    let result = work();
    // SAFETY: the set is one that the system filled.
    unsafe { libc::pthread_sigmask(SIG_SETMASK, &earlier, null_mut()) };
    result
}

/// Runs a call to METIS, and leaves the handlers of the two signals that it takes over as they were.
pub fn keeping_signal_handlers<T>(call: impl FnOnce() -> T) -> T {
    deferring_sigterm(|| {
        // SAFETY: an action is plain data, which the call fills.
        let actions = [SIGTERM, SIGABRT].map(|signal| unsafe {
            let mut action: libc::sigaction = zeroed();
            libc::sigaction(signal, null(), &mut action);
            (signal, action)
        });
        let result = call();
        for (signal, action) in &actions {
            // SAFETY: this action was in force a moment ago.
            unsafe { libc::sigaction(*signal, action, null_mut()) };
        }
        result
    })
}
