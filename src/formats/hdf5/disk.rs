//! The binding to the file system calls that the standard library lacks.

use std::fmt::Display;
use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::fd::{AsRawFd, IntoRawFd};
use std::path::Path;

use crate::error::Error;

/// The error for results that could not be written.
pub fn cannot_write(path: &Path, cause: impl Display) -> Error {
    Error::run(format!("cannot write {}: {cause}", path.display()))
}

/// Claims disk space for some bytes of a file, without changing its length or contents. A file system that cannot
/// do so is no error.
#[cfg(target_os = "linux")]
pub fn reserve(file: &File, bytes: Range<u64>) -> io::Result<()> {
    let (start, length) = (bytes.start as libc::off_t, (bytes.end - bytes.start) as libc::off_t);
    // SAFETY: the descriptor is open, and no memory is passed.
    while unsafe { libc::fallocate(file.as_raw_fd(), libc::FALLOC_FL_KEEP_SIZE, start, length) } != 0 {
        let error = io::Error::last_os_error();
        match error.raw_os_error() {
            Some(libc::EINTR) => {}
            Some(libc::EOPNOTSUPP | libc::ENOSYS | libc::EINVAL) => break,
            _ => return Err(error),
        }
    }
    Ok(())
}

#[cfg(not(target_os = "linux"))]
pub fn reserve(_: &File, _: Range<u64>) -> io::Result<()> {
    Ok(())
}

/// Whether a byte of a file that is open for writing can be locked, in the way that MPI-IO does it. Each `rank` tries
/// a byte of its own.
pub fn can_lock(file: &File, rank: usize) -> bool {
    [libc::F_WRLCK, libc::F_UNLCK].into_iter().all(|kind| {
        // SAFETY: a lock is plain data, and the descriptor is open.
        unsafe {
            let mut lock: libc::flock = std::mem::zeroed();
            (lock.l_type, lock.l_whence, lock.l_start, lock.l_len) = (kind as _, libc::SEEK_SET as _, rank as _, 1);
            libc::fcntl(file.as_raw_fd(), libc::F_SETLKW, &lock) == 0
        }
    })
}

/// Closes a file. A network file system may report a failed write only now, and dropping the file would hide that.
pub fn close(file: File) -> io::Result<()> {
    // SAFETY: the descriptor is open, and no longer has an owner.
    if unsafe { libc::close(file.into_raw_fd()) } == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}
