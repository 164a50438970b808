//! The ways to ask a run to checkpoint and stop: SIGUSR1, SIGTERM, and a file.

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use signal_hook::consts::{SIGTERM, SIGUSR1};

use crate::error::{Error, Result};
use crate::parallel::deferring_sigterm;

const BETWEEN_LOOKS: Duration = Duration::from_millis(500);

static IS_ASKED: AtomicBool = AtomicBool::new(false);

/// From now on the signals set the returned flag.
pub fn listen() -> &'static AtomicBool {
    for signal in [SIGUSR1, SIGTERM] {
        signal_hook::flag::register(signal, &IS_ASKED).expect("these signals can be caught");
    }
    &IS_ASKED
}

/// Sets the same flag once the `file` exists.
pub fn watch(file: PathBuf) -> Result<()> {
    let look = move || IS_ASKED.fetch_or(file.exists(), Ordering::Relaxed);
    look();
    let keep_looking = move || {
        while !look() {
            std::thread::sleep(BETWEEN_LOOKS);
        }
    };
    let watcher = deferring_sigterm(|| std::thread::Builder::new().spawn(keep_looking));
    watcher.map(drop).map_err(|error| Error::run(format!("cannot start the thread for --stop-file: {error}")))
}
