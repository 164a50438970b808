//! The communicator, agreed errors, halo exchange, and moving data between ranks; starting MPI and the threads.
//!
//! A function marked *collective* must be called by every rank of its communicator, in the same order. One that
//! returns a `Result` returns the same error on all of them. Only the thread that started MPI may call it.

mod allocator;
mod before_main;
mod comm;
mod exchange;
mod groups;
mod halo;
mod launcher;
mod memory;
mod node;
mod open_mpi;
mod route;
mod signals;
mod slabs;
mod start;
#[cfg(test)]
pub mod testing;
mod threads;

pub use allocator::{Allocator, with_fallible_allocation};
pub use before_main::{after_libraries, before_libraries};
pub use comm::{Comm, StopRequest, Traffic};
pub use groups::Groups;
pub use halo::{Halo, UnderWay};
pub use launcher::is_later_rank;
pub use memory::{available_memory, peak_memory};
pub use route::Route;
pub use signals::{deferring_sigterm, keeping_signal_handlers};
pub use slabs::Slabs;
pub use start::{Mpi, library_version};
pub use threads::start_threads;
