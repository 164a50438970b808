"""A program written against the public items of version 0.1.0 still builds and runs."""

import subprocess

import pytest
from conftest import BINARY, ENVIRONMENT, program

CLIENT = BINARY.parent / "examples/release_api"

pytestmark = pytest.mark.skipif(not CLIENT.exists(), reason="the examples were not built beside the program")


def output_of(*command, cwd):
    return subprocess.check_output(command, cwd=cwd, env=ENVIRONMENT, stdin=subprocess.DEVNULL, text=True, timeout=120)


def test_every_item_of_the_library_works(tmp_path):
    said = output_of("mpirun", "-n", "3", CLIENT, "library", cwd=tmp_path)
    assert all(f"rank {rank} passed" in said for rank in range(3))
    # Only one of its runs is verbose.
    assert said.count("Found the steady state") == 1


def test_the_librarys_main_is_the_program(tmp_path):
    assert output_of(CLIENT, "example", "reservoir", cwd=tmp_path) == program("example", "reservoir").stdout
