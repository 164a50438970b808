#!/usr/bin/env bash
# Installs the peers, builds the program with hypre, and times them side by side. Run it on an idle machine.
#
#   scripts/benchmark.sh [--parts real peers regional shapes elements machine harder ranks ensemble large]
#                        [--cells 100 100 100] [--seed 1] [--spe10 FILE]
#
# It needs apt for OPM Flow, FEniCSx and hypre, and micromamba, mamba or conda for MODFLOW 6.
set -euo pipefail
cd "$(dirname "$0")/.."
export MFMFE_FEATURES=hypre
. scripts/setup.sh

set_up_build
set_up_tests
apt_install time libopm-simulators-bin python3-dolfinx python3-dolfinx-real
python -m pip install --quiet resfo
set_up_modflow
mpicc -O2 -I/usr/include/hypre scripts/benchmark/amg_bench.c -lHYPRE -lm -o "$tools/amg_bench"
cc -O3 -march=native -fopenmp scripts/benchmark/triad.c -o "$tools/triad"
build
PYTHONPATH=python python scripts/benchmark/benchmark.py --program "$program" --tools "$tools" "$@"
