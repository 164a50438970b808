//! The program `mfmfe-par`.

use mfmfe_par::program;

#[global_allocator]
static ALLOCATOR: program::Allocator = program::Allocator;

/// The loader calls this before it initialises any library.
#[cfg(target_os = "linux")]
#[used]
#[unsafe(link_section = ".preinit_array")]
static BEFORE_LIBRARIES: extern "C" fn() = program::before_libraries;

fn main() -> std::process::ExitCode {
    program::after_libraries();
    mfmfe_par::main()
}
