#!/usr/bin/env bash
# Installs what is missing, builds the program, and runs every test.
#
#   scripts/test.sh                     all of them
#   scripts/test.sh unit [FILTER...]    the Rust tests
#   scripts/test.sh program [ARG...]    the tests of the program; the arguments are pytest's
#
# Tests of public data sets read the folder $MFMFE_DATA, and are skipped when it is unset. Those that run
# MODFLOW 6 are skipped if it is not on PATH, and there is no micromamba, mamba or conda to install it with.
set -euo pipefail
cd "$(dirname "$0")/.."
. scripts/setup.sh

test_units() {
    # The release build's dependencies serve. Only this crate is compiled again: quickly, and with its assertions.
    local setting options=(--release --locked --features "$features")
    for setting in opt-level=1 debug-assertions=true overflow-checks=true; do
        options+=(--config "profile.release.package.mfmfe-par.$setting")
    done
    cargo test "${options[@]}" --lib -- "$@"
}

test_program() {
    set_up_tests
    [ -z "$(conda_client)" ] || set_up_modflow
    # In one command: the examples change the features of a dependency, and the crate would be compiled twice.
    cargo build --release --locked --features "$features" --bins --examples
    MFMFE_BINARY=$program python -m pytest --verbose -ra --numprocesses 2 --dist loadscope "$@"
}

set_up_build

# Each job of Open MPI 4 removes its user's session folder if that is empty, even while another job is starting in it.
sessions=$(mktemp -d)
trap 'rm -rf "$sessions"' EXIT
mkdir -p "$sessions/ompi.$(uname -n | cut -d . -f 1).$(id -u)/keep"
export OMPI_MCA_orte_tmpdir_base=$sessions

part=${1:-all}
[[ $part =~ ^(all|unit|program)$ ]] || fail "unknown part '$part': name unit, program or nothing"
[ "$part" = program ] || test_units "${@:2}"
[ "$part" = unit ] || test_program "${@:2}"
[ "$part" != all ] || cargo test --release --locked --features "$features" --doc
