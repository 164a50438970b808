"""The benchmark problem: its answer against SciPy's, and bounds on iterations, which catch a slowdown without a clock."""

import sys

import numpy as np
import pytest
import scipy.sparse.linalg
from conftest import ROOT, program

sys.path.insert(0, str(ROOT / "scripts/benchmark"))
import problem


@pytest.fixture
def benchmark(tmp_path):
    p = problem.Problem(24, 24, 12)
    problem.write_cases(p, tmp_path)
    return p


def has_hypre():
    return "without hypre" not in program("--version").stdout


def test_a_build_without_hypre_refuses_it(refuse, tmp_path, benchmark):
    if has_hypre():
        pytest.skip("needs a build without hypre")
    refuse(tmp_path / "diag.toml", "hypre", "--features", set={"solver.preconditioner": "hypre"})


@pytest.mark.parametrize("preconditioner", ["amg", "hypre"])
@pytest.mark.parametrize("kind", ["diag", "full"])
def test_the_answer_is_that_of_a_direct_solver(run, tmp_path, benchmark, kind, preconditioner):
    if preconditioner == "hypre" and not has_hypre():
        pytest.skip("needs a build with hypre")
    case, choice = tmp_path / f"{kind}.toml", {"solver.preconditioner": preconditioner}
    solve, change = scipy.sparse.linalg.factorized(benchmark.matrix(kind).tocsc()), 0
    for _ in range(problem.STEPS):
        change = solve(benchmark.q.ravel() + benchmark.mass * change)
    ours = run(case, ranks=2, set=choice).field("pressure") - problem.P0
    assert np.linalg.norm(ours - change) < 3e-4 * np.linalg.norm(change)


@pytest.mark.parametrize(
    ("kind", "changes", "newton", "linear"),
    [
        ("diag", {}, 16, 76),
        ("full", {}, 19, 95),
        ("full", {"mesh.distortion": "random", "mesh.size": [150, 75, 25]}, 15, 82),
        ("full", {"mesh.shape": "tet", "mesh.size": [150, 75, 25]}, 13, 80),
    ],
    ids=["diag", "full", "random hexahedra", "tetrahedra"],
)
def test_iterations_stay_within_a_tenth_of_their_bounds(run, tmp_path, benchmark, kind, changes, newton, linear):
    for ranks in (1, 8):
        summary = run(tmp_path / f"{kind}.toml", ranks=ranks, set=changes).summary
        assert summary["newton_iterations"] <= 1.1 * newton
        assert summary["linear_iterations"] <= 1.1 * linear
