#!/usr/bin/env bash
# Builds the program against MPICH, from which Intel's and Cray's MPIs descend, and runs the tests of ranks, output and
# restarts on it. It needs Debian or Ubuntu. The build goes into target/mpich, and Open MPI stays the machine's default.
#
#   scripts/test_mpich.sh [ARG...]    the arguments are pytest's, and replace the choice of tests
set -euo pipefail
cd "$(dirname "$0")/.."
. scripts/setup.sh

export MFMFE_PACKAGES=apt
set_up_build
set_up_tests
apt_install mpich libmpich-dev libhdf5-mpich-dev

export CARGO_TARGET_DIR=$PWD/target/mpich MPICC=mpicc.mpich
HDF5_DIR=/usr/lib/$(gcc -print-multiarch)/hdf5/mpich
export HDF5_DIR
# The tests are small, so compiling costs more than running.
cargo build --locked --config 'profile.dev.package."*".opt-level=0' --config profile.dev.incremental=false
export MFMFE_BINARY=$CARGO_TARGET_DIR/debug/mfmfe-par
[[ $("$MFMFE_BINARY" --version) == *"MPI: MPICH"* ]] || fail "$MFMFE_BINARY was not linked against MPICH"

# The tests call the launcher `mpirun`.
mkdir -p "$CARGO_TARGET_DIR/bin"
cc -shared -fPIC -o "$CARGO_TARGET_DIR/bin/yield.so" tests/yield.c -ldl
cat >"$CARGO_TARGET_DIR/bin/mpirun" <<'END'
#!/bin/sh
export LD_PRELOAD="${LD_PRELOAD:+$LD_PRELOAD:}${0%/*}/yield.so"
exec mpiexec.hydra -launcher fork "$@"
END
chmod +x "$CARGO_TARGET_DIR/bin/mpirun"
export PATH=$CARGO_TARGET_DIR/bin:$PATH

[ $# -gt 0 ] || set -- tests/test_{ranks,output,restart,sites}.py
python -m pytest -ra "$@"
