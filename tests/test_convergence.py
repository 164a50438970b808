"""Newton's method converges where there is one solution, and a converged state is accurate, also behind a seal."""

import pytest
from conftest import ROOT, spread

HARD = ROOT / "tests/hard"


def test_pressures_behind_a_seal_do_not_depend_on_the_tolerance_or_the_ranks(run):
    case = HARD / "steady-unconverged-behind-seal.toml"
    tight = run(case, set={"solver.tolerance": 1e-12}).field("pressure")
    for ranks in (1, 3):
        assert spread(tight, run(case, ranks=ranks).field("pressure")) < 1e-5


@pytest.mark.parametrize("time", [{"steady": True}, {"end": 1e30, "step": 1e30}])
def test_a_compartment_between_two_seals_has_the_pressure_of_their_resistances(run, time):
    """A strong flow beside it sets the size of the residual, and hides that of the compartment."""
    case = """
        mesh = { cells = [9, 6], size = [9, 6] }
        fluid = { density = 1, viscosity = 1, compressibility = 1e-12 }
        rock = { porosity = 0.2, permeability = 1 }
        region = [{ where = "abs(x - 2.5) < 0.5", permeability = 1e-10 }, { where = "abs(x - 6.5) < 0.5", permeability = 3e-10 }]
        boundary = [{ on = "xmin", pressure = "8 + 2 * (y - 3)" }, { on = "xmax", pressure = 0 }]
        initial.pressure = 7
    """
    result = run(case, set={"time": time}, ranks=2)
    assert result.field("pressure")[abs(result.centres[:, 0] - 4.5) < 1.5] == pytest.approx(2, abs=1e-4)


def test_a_river_bed_under_a_tilted_tensor_converges(run):
    summary = run(HARD / "steady-river-newton-stall.toml").summary
    assert summary["newton_iterations"] <= 15 and summary["mass_balance_error"] < 1e-8


def test_two_wells_behind_a_seal_end_at_the_lower_limit(run):
    result = run(HARD / "steady-two-limits-newton-stall.toml")
    assert result.history["W0.rate"][-1] == 0 and result.history["W1.rate"][-1] < 0
    assert result.field("pressure").min() == pytest.approx(1.914324e7, rel=1e-6)
    assert result.summary["newton_iterations"] <= 15


@pytest.mark.parametrize("head", [-50, 9, 100])
def test_wells_take_all_that_a_dry_river_can_give(run, head):
    """The bed gives at most its leakance times its area times the depth of the water: 0.01 × 100 × 2 m³/day."""
    case = """
        mesh = { cells = [10, 10], size = [100, 100] }
        rock.conductivity = "1 m/day"
        boundary = [{ name = "river", on = "xmin", head = 10, leakance = "0.01 1/day", bottom = 8 }]
        well = [
            { name = "A", at = [55, 25], radius = 0.1, rate = "-1.5 m3/day", head = 5 },
            { name = "B", at = [75, 75], radius = 0.1, rate = "-1.5 m3/day", head = -20 },
            { name = "C", at = [35, 85], radius = 0.1, rate = "-3 m3/day", head = 9 },
        ]
        time.steady = true
    """
    history = run(case, set={"initial.head": head}).history
    rates = [history[f"{name}.rate"][-1] * 86.4 for name in ("river", "A", "B", "C")]
    assert rates == pytest.approx([2, -0.5, -1.5, 0], abs=1e-7)
    assert history["A.head"][-1] == pytest.approx(5)


def test_a_sealed_compartment_ends_at_its_producers_limit_and_not_in_a_vacuum(run):
    result = run(HARD / "vacuum-behind-seal.toml")
    assert result.field("pressure")[result.centres[:, 0] > 17] == pytest.approx(86278.8, abs=1)


@pytest.mark.parametrize("name", ["scattered-seal", "gravity-between-seals"])
def test_compartments_that_one_multigrid_cycle_does_not_see(run, name):
    one, three = (run(HARD / f"{name}.toml", ranks=ranks).field("pressure") for ranks in (1, 3))
    assert spread(one, three) < 1e-4


def test_the_jacobian_knows_that_a_compressed_fluid_is_heavier(run):
    """Without that term, these thin layers take 40 Newton iterations and 240 linear ones."""
    case = """
        mesh = { cells = [12, 12, 10], size = [1200, 1200, 10] }
        fluid = { density = 1000, viscosity = 5e-4, compressibility = 4e-10, reference_pressure = 2.5e7, gravity = [0, 0, -9.8] }
        rock = { porosity = 0.2, permeability = 3e-13 }
        initial.hydrostatic = { pressure = 2.5e7, at = [0, 0, 0] }
        well = [{ name = "A", at = [150, 150], radius = 0.1, rate = 0.1 }]
        time = { end = "100 day", step = "10 day" }
    """
    summary = run(case).summary
    assert summary["newton_iterations"] <= 30 and summary["linear_iterations"] <= 110
