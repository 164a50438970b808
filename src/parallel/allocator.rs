//! The binding to the system's allocator, which ends the job with one line when memory runs out.
//!
//! Rust would abort with a backtrace. The ranks cannot agree on this error, since it may come at any point on one of them.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::io::{Cursor, Write};
use std::sync::atomic::{AtomicBool, Ordering};

use super::start::end_job;

thread_local! {
    static MAY_FAIL: Cell<bool> = const { Cell::new(false) };
}

/// Runs `attempt`, such as a `try_reserve`, whose caller has a better message for a lack of memory.
pub fn with_fallible_allocation<T>(attempt: impl FnOnce() -> T) -> T {
    let before = MAY_FAIL.replace(true);
    let result = attempt();
    MAY_FAIL.set(before);
    result
}

/// The program's allocator. A program that uses the library keeps its own.
pub struct Allocator;

#[inline]
fn checked(memory: *mut u8, bytes: usize) -> *mut u8 {
    if memory.is_null() && !MAY_FAIL.get() {
        out_of_memory(bytes);
    }
    memory
}

/// Allocates nothing.
#[cold]
fn out_of_memory(bytes: usize) -> ! {
    static IS_REPORTED: AtomicBool = AtomicBool::new(false);
    while IS_REPORTED.swap(true, Ordering::Relaxed) {
        // Another thread is ending the job.
        std::thread::sleep(std::time::Duration::from_secs(1));
    }
    let mut line = Cursor::new([0; 256]);
    writeln!(
        line,
        "error: out of memory: a request for {bytes} more bytes was refused. Use more nodes or fewer cells, or raise the \
         job's memory or `ulimit -v`. `mfmfe-par check` estimates what a case needs"
    )
    .ok();
    // SAFETY: the buffer holds so many bytes.
    unsafe { libc::write(libc::STDERR_FILENO, line.get_ref().as_ptr().cast(), line.position() as usize) };
    end_job()
}

// SAFETY: each call goes to the system's allocator as it is.
unsafe impl GlobalAlloc for Allocator {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promises are those that the system's allocator needs.
        checked(unsafe { System.alloc(layout) }, layout.size())
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as above.
        checked(unsafe { System.alloc_zeroed(layout) }, layout.size())
    }

    #[inline]
    unsafe fn realloc(&self, memory: *mut u8, layout: Layout, bytes: usize) -> *mut u8 {
        // SAFETY: as above.
        checked(unsafe { System.realloc(memory, layout, bytes) }, bytes)
    }

    #[inline]
    unsafe fn dealloc(&self, memory: *mut u8, layout: Layout) {
        // SAFETY: as above.
        unsafe { System.dealloc(memory, layout) }
    }
}
