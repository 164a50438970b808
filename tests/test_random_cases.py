"""Random cases that mix the features end well, with one answer. scripts/random_cases.py runs many more."""

import subprocess
import sys

import pytest
from conftest import BINARY, ENVIRONMENT, ROOT


def random_cases(seeds, program, kept):
    line = [sys.executable, ROOT / "scripts/random_cases.py", "--seeds", seeds, "--program", program, "--keep", kept]
    return subprocess.run(line, env=ENVIRONMENT, capture_output=True, text=True, check=False)


def test_three_dozen_random_cases(tmp_path):
    done = random_cases("0:36", BINARY, tmp_path)
    assert done.returncode == 0 and "0 of 36 cases failed" in done.stdout, done.stdout + done.stderr


HARD = {
    "68": "the level of cells behind a seal",
    "240": "the mean of a cut-off part under gravity",
    "491": "a well that stalls under BDF2",
    "561": "a linear solve that single precision cannot finish",
    "747": "a dry river bed behind a seal, under gravity",
}


@pytest.mark.parametrize("seed", HARD, ids=HARD.values())
def test_a_hard_random_case(tmp_path, seed):
    done = random_cases(seed, BINARY, tmp_path)
    assert done.returncode == 0 and "0 of 1 cases failed" in done.stdout, done.stdout + done.stderr


def test_an_answer_that_depends_on_the_ranks_is_found(tmp_path):
    program = tmp_path / "skewed"
    program.write_text(f'#!/bin/sh\nexec "{BINARY}" "$@" ${{OMPI_COMM_WORLD_SIZE:+--set fluid.viscosity=1}}\n')
    program.chmod(0o755)
    done = random_cases("4", program, tmp_path / "kept")
    assert done.returncode == 1 and "seed 4: the parallel run differs" in done.stdout, done.stdout + done.stderr
    assert (tmp_path / "kept/4.toml").exists()
