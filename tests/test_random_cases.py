"""Random cases that mix the features end well, with one answer. scripts/random_cases.py runs many more."""

import subprocess
import sys

from conftest import BINARY, ENVIRONMENT, ROOT


def random_cases(seeds, program, kept):
    line = [sys.executable, ROOT / "scripts/random_cases.py", "--seeds", seeds, "--program", program, "--keep", kept]
    return subprocess.run(line, env=ENVIRONMENT, capture_output=True, text=True, check=False)


def test_three_dozen_random_cases(tmp_path):
    done = random_cases("0:36", BINARY, tmp_path)
    assert done.returncode == 0 and "0 of 36 cases failed" in done.stdout, done.stdout + done.stderr


def test_an_answer_that_depends_on_the_ranks_is_found(tmp_path):
    program = tmp_path / "skewed"
    program.write_text(f'#!/bin/sh\nexec "{BINARY}" "$@" ${{OMPI_COMM_WORLD_SIZE:+--set fluid.viscosity=1}}\n')
    program.chmod(0o755)
    done = random_cases("4", program, tmp_path / "kept")
    assert done.returncode == 1 and "seed 4: the parallel run differs" in done.stdout, done.stdout + done.stderr
    assert (tmp_path / "kept/4.toml").exists()
