"""Converted models agree with MODFLOW 6 itself, and what is not converted is refused by name."""

import re
import subprocess
import sys
import tarfile

import flopy
import numpy as np
import polyhedra
import pytest
from beside_modflow import compare, needs_modflow
from conftest import BINARY, ENVIRONMENT, ROOT, program, spread
from flopy import mf6
from scipy import sparse
from scipy.sparse.linalg import spsolve

import mfmfe
import mfmfe.modflow

SHAPE = (3, 5, 6)
# With two-point fluxes both programs solve the same equations, on flat and on stepped layers.
CLOSE = 1e-4


@pytest.fixture(autouse=True)
def environment(monkeypatch):
    for name, value in ENVIRONMENT.items():
        monkeypatch.setenv(name, value)


class Builder:
    """A small model in feet and days, with a head on one side and recharge, to which a test adds what it is about."""

    def __init__(self, folder, periods=((1, 1, 1),), grid=None, npf=None, stepped=False, plan=None):
        self.folder, self.random = folder, np.random.default_rng(5)
        self.simulation = mf6.MFSimulation(sim_ws=folder / "mf6", verbosity_level=0)
        mf6.ModflowTdis(self.simulation, time_units="days", nper=len(periods), perioddata=list(periods))
        tight = {"outer_dvclose": 1e-8, "inner_dvclose": 1e-10, "outer_maximum": 300}
        mf6.ModflowIms(self.simulation, complexity="moderate", **tight)
        self.model = model = mf6.ModflowGwf(self.simulation, modelname="m")
        self.shape = (3, plan["ncpl"]) if plan else SHAPE
        levels = np.array([100.0, 60, 40, 0]).reshape(-1, *[1] * len(self.shape[1:]))
        levels = levels + stepped * self.random.uniform(-8, 8, (4, *self.shape[1:]))
        layers = {"length_units": "feet", "nlay": 3, "top": levels[0], "botm": levels[1:]} | (grid or {})
        if plan:
            mf6.ModflowGwfdisv(model, **plan, **layers)
        else:
            mf6.ModflowGwfdis(
                model, nrow=5, ncol=6, delr=self.uniform(80, 200, 6), delc=self.uniform(80, 200, 5), **layers
            )
        mf6.ModflowGwfic(model, strt=self.uniform(80, 90))
        mf6.ModflowGwfnpf(model, **{"k": self.uniform(1, 20), "k33": self.uniform(0.05, 0.5)} | (npf or {}))
        mf6.ModflowGwfoc(model)
        self.corner = (0,) * len(self.shape)
        mf6.ModflowGwfchd(model, pname="fixed", stress_period_data=[(self.corner, 75), ((2, *self.corner[1:]), 72)])
        mf6.ModflowGwfrcha(model, recharge=self.uniform(0, 4e-3, self.shape[1:]))

    def uniform(self, low, high, shape=None):
        return self.random.uniform(low, high, shape or self.shape)

    def write(self):
        self.simulation.write_simulation(silent=True)
        return self.folder / "mf6"

    def edit(self, name, pattern, replacement):
        path = self.folder / "mf6" / name
        text, count = re.subn(pattern, replacement, path.read_text(), count=1, flags=re.IGNORECASE | re.DOTALL)
        assert count == 1
        path.write_text(text)

    def agrees(self, head=CLOSE, flow=CLOSE, is_written=False, **options):
        misses = compare(self.folder / "mf6" if is_written else self.write(), self.folder / "case", **options)
        assert misses.head < head and misses.flow < flow, misses
        return misses


def voronoi_plan(shift=0.0):
    """Its centres are the means of the corners, moved at random."""
    mesh = polyhedra.voronoi(5, 2)
    points, rings = 1000 * np.array(mesh.points)[:, :2], [ring[::-1] for _, ring in mesh.cells]
    moves = np.random.default_rng(2).uniform(-shift, shift, (len(rings), 2))
    cells = [[n, *points[ring].mean(axis=0) + moves[n], len(ring), *ring] for n, ring in enumerate(rings)]
    return {
        "ncpl": len(rings),
        "nvert": len(points),
        "vertices": [[n, *at] for n, at in enumerate(points)],
        "cell2d": cells,
    }


PUBLISHED = [
    *("freyberg", "test005_advgw_tidal", "test006_gwf3_disv_xt3d", "test012_WaterTable", "test019_VilhelmsenGC"),
    *("test021_twri", "test034_nwtp2", "test036_twrihfb_nr", "test050_circle_island"),
    pytest.param("test030_hani_xt3d", marks=pytest.mark.xfail(strict=True, reason="the heads are 2.3 % from XT3D's")),
]


@pytest.fixture(scope="module")
def published(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("published")
    with tarfile.open(data / "modflow/models.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder / "modflow"


@needs_modflow
@pytest.mark.parametrize("name", PUBLISHED)
def test_published_models(published, tmp_path, name):
    misses = compare(published / name, tmp_path)
    print(f"{name}: heads {misses.head:.1e}, flows {misses.flow:.1e}")
    head, flow = (0.01, 0.02) if "xt3d" in name else (1e-3, 1e-3)
    assert misses.head < head and misses.flow < flow


def test_a_well_in_tilted_anisotropy_is_within_a_percent_of_a_finer_grid(published, tmp_path):
    """The reference has nine-point differences on cells seven times as fine, with the well spread over its cell."""
    case = mfmfe.modflow.convert(published / "test030_hani_xt3d", tmp_path).case
    heads = mfmfe.run(case, output=tmp_path / "out", program=BINARY).fields["head"].values.reshape(51, 51)
    size, (cos, sin) = 50 * 7 - 1, (np.cos(np.radians(15)), np.sin(np.radians(15)))
    second, first = (sparse.diags(row, [-1, 0, 1], (size, size)) for row in ([1.0, -2, 1], [-0.5, 0, 0.5]))
    along_x, along_y = sparse.kron(sparse.eye(size), second), sparse.kron(second, sparse.eye(size))
    matrix = (cos**2 + 0.01 * sin**2) * along_x + (sin**2 + 0.01 * cos**2) * along_y
    matrix += 2 * 0.99 * cos * sin * sparse.kron(first, first)
    well = np.pad(np.full((7, 7), 1 / 49), (size - 7) // 2)
    fine = spsolve(10 * matrix.tocsc(), well.ravel(), permc_spec="MMD_AT_PLUS_A").reshape(size, size)
    expected = np.pad(fine, 4).reshape(51, 7, 51, 7).mean(axis=(1, 3))[::-1]
    assert np.sqrt(np.mean((heads - expected) ** 2)) < 0.01 * np.ptp(expected)


def test_the_command_refuses_a_stream_package_by_name(published, tmp_path):
    command = [sys.executable, "-m", "mfmfe.modflow", published / "test028_sfr", tmp_path / "case"]
    done = subprocess.run(command, cwd=ROOT / "python", capture_output=True, text=True, check=False)
    assert done.returncode == 2 and done.stderr.startswith("error: ") and "SFR6" in done.stderr
    assert not (tmp_path / "case").exists()


def with_stresses(folder):
    """Every package, under a water table on stepped layers, with values that change by period and by series."""
    periods = [(2, 1, 1), (30, 4, 1.7), (20, 3, 1), (40, 2, 0.8)]
    grid = {"xorigin": 5e5, "yorigin": 4e6, "angrot": 25}
    built = Builder(folder, periods, grid, {"icelltype": [1, 1, 0], "k22": 0.5, "k22overk": True}, stepped=True)
    model, times = built.model, {"steady_state": {0: True}, "transient": {1: True}}
    mf6.ModflowGwfsto(model, iconvert=[1, 0, 0], ss=built.uniform(1e-3, 1e-2), sy=0.1, storagecoefficient=True, **times)
    scaled = {"auxiliary": ["other", "Factor"], "auxmultname": "factor"}

    rates = {1: [((2, 3, 3), "Pump", 0, 1.5), ((2, 3, 3), -200, 0, 1), (built.corner, -999, 0, 1)], 2: []}
    wells = mf6.ModflowGwfwel(
        model, stress_period_data=rates | {3: [((0, 2, 2), "late", 0, 1)]}, auto_flow_reduce=0.5, **scaled
    )
    table = [(0, -100, -300), (7, -900, -100), (60, -500, -4000), (100, 0, -4000)]
    methods = {"interpolation_methodrecord": [("linear", "linearend")], "sfacrecord": [(2, 0.5)]}
    wells.ts.initialize(filename="a.ts", timeseries=table, time_series_namerecord=[("pump", "late")], **methods)

    rivers = mf6.ModflowGwfriv(
        model, stress_period_data=[((0, n, 5), "stage", 50, 84, 0, "share") for n in range(5)], **scaled
    )
    for add, name, table in (
        (rivers.ts.initialize, "stage", [(0, 86), (11, 90), (45, 85), (100, 85)]),
        (rivers.ts.append_package, "share", [(0, 1), (35, 3), (100, 3)]),
    ):
        add(filename=f"{name}.ts", timeseries=table, time_series_namerecord=name, interpolation_methodrecord="stepwise")

    mf6.ModflowGwfdrn(model, stress_period_data=[((0, 4, n), 78 + n, 100, 0, 0.5) for n in range(4)], **scaled)
    mf6.ModflowGwfghb(
        model, stress_period_data={0: [((1, 0, 4), 80, 30)], 2: [((1, 0, 4), 70, 30), ((1, 0, 4), 90, 9)]}
    )
    curve = [((0, 1, n), 92, 0.01, 20, 0.2, 0.6, 0.7, 0.1, 0.9) for n in range(6)]
    mf6.ModflowGwfevt(model, nseg=3, surf_rate_specified=True, stress_period_data=curve)
    mf6.ModflowGwfrch(model, pname="pond", stress_period_data={2: [((0, 2, 1), 0.02, 0, 2)]}, **scaled)
    walls = [((k, n, 2), (k, n, 3), [0.003, -0.2, 0][k]) for k in range(3) for n in range(4)]
    mf6.ModflowGwfhfb(model, stress_period_data=walls)
    return built


@needs_modflow
def test_all_packages_together(tmp_path):
    # A barrier's area is that of the continuous layers.
    misses = with_stresses(tmp_path).agrees(head=1e-3, flow=1e-3)
    assert misses.result.fields.time.values / 86400 == pytest.approx([0, 2, 32, 52, 92])


def test_ranks_and_a_restart_do_not_show(tmp_path):
    case = mfmfe.modflow.convert(with_stresses(tmp_path).write(), tmp_path / "case").case
    program(case, "-o", tmp_path / "one")
    program(case, "-o", tmp_path / "nine", "--set=time.end=32 day", ranks=9)
    program(case, "-o", tmp_path / "nine", "--restart", ranks=2)
    program("compare", tmp_path / "one", tmp_path / "nine", "--tolerance=1e-6")


@needs_modflow
def test_arrays_by_period_and_array_series(tmp_path):
    domain = np.ones(SHAPE, int)
    domain[0, 3:, 3:] = 0
    built = Builder(tmp_path, [(10, 2, 1)] * 4, {"idomain": domain})
    model, plan = built.model, SHAPE[1:]
    mf6.ModflowGwfsto(model, ss=1e-4)
    factors = {0: [built.uniform(0, 1, plan), built.uniform(1, 2, plan)], 2: [np.ones(plan), built.uniform(3, 4, plan)]}
    rates = {0: {"data": built.uniform(1, 2, plan), "factor": 1e-3}, 1: 2e-3, 3: 1e-3}
    layers = {1: built.random.integers(3, size=plan)}
    mf6.ModflowGwfrcha(
        model, pname="b", irch=layers, recharge=rates, auxiliary=["x", "f"], auxmultname="f", aux=factors
    )
    series = mf6.ModflowGwfrcha(model, pname="c", recharge="TIMEARRAYSERIES rain")
    arrays = {0.0: built.uniform(0, 1, plan), 12.5: 2.0, 40.0: built.uniform(0, 1, plan)}
    names = {"time_series_namerecord": "rain", "interpolation_methodrecord": "linear", "sfacrecord": 1e-3}
    series.tas.initialize(filename="rain.tas", tas_array=arrays, **names)
    mf6.ModflowGwfevta(model, surface=built.uniform(85, 95, plan), rate={0: 3e-3, 2: 9e-3}, depth=15)
    built.agrees()


@needs_modflow
@pytest.mark.parametrize("transient", [{}, {3: True}], ids=["all steady", "then transient"])
def test_several_steady_periods(tmp_path, transient):
    built = Builder(tmp_path, [(1, 1, 1), (5, 2, 1), (1, 1, 1), (3, 2, 1)], npf={"icelltype": [1, 0, 0]})
    mf6.ModflowGwfsto(built.model, iconvert=[1, 0, 0], steady_state={0: True}, transient=transient)
    mf6.ModflowGwfwel(built.model, stress_period_data={n: [((1, 2, 3), -300 * n)] for n in (1, 2, 3)})
    mf6.ModflowGwfchd(built.model, stress_period_data={2: [((1, 4, 4), 80)], 3: []})
    assert any("Time 0 is MODFLOW's 7 day" in note for note in built.agrees().notes) == bool(transient)


@needs_modflow
def test_lists_as_people_write_them(tmp_path):
    built = Builder(tmp_path, [(1, 1, 1)] * 3)
    mf6.ModflowGwfghb(built.model, maxbound=2, stress_period_data=[((1, 1, 1), 80, 1), ((1, 1, 2), 80, 1)])
    (built.write() / "old list.txt").write_text("# layer row column\n1 4 4 9.0D1 20 7\n3 4 4 60 20 7\n")
    later = "begin period 2\n1 2 3 80 10 a spring\n\n2 2 2 70 5 ! a ditch\nend period\n"
    built.edit("m.ghb", r"\Z", later + "BEGIN PERIOD 3\nOPEN/CLOSE 'old list.txt'\nEND PERIOD\n")
    built.agrees(is_written=True)


@needs_modflow
@pytest.mark.parametrize(("icelltype", "iconvert"), [(1, 0), (0, 1)])
def test_storage_and_flow_convert_apart(tmp_path, icelltype, iconvert):
    built = Builder(tmp_path, [(50, 3, 1), (0.5, 1, 1)], npf={"icelltype": icelltype}, stepped=True)
    mf6.ModflowGwfsto(built.model, iconvert=iconvert, ss=1e-4, sy=0.05, transient={0: True})
    mf6.ModflowGwfwel(built.model, stress_period_data=[((0, 2, 3), -500)], auto_flow_reduce=0.9)
    built.agrees()


@needs_modflow
def test_a_last_steady_period_after_unmarked_ones(tmp_path):
    built = Builder(tmp_path, [(5, 2, 1), (1, 1, 1)], npf={"icelltype": [1, 0, 0]})
    mf6.ModflowGwfsto(built.model, iconvert=[1, 0, 0], steady_state={1: True})
    assert any("Period 2 is STEADY-STATE" in note for note in built.agrees().notes)


@needs_modflow
def test_adapted_steps(tmp_path):
    built = Builder(tmp_path, [(20, 1, 1)])
    mf6.ModflowGwfsto(built.model, ss=1e-4, transient={0: True})
    built.simulation.tdis.ats.initialize(maxats=1, perioddata=[(0, 0.01, 0.001, 0.1, 2, 5)])
    built.agrees(0.01, 0.02)


@needs_modflow
def test_storage_only_in_full_cells(tmp_path):
    built = Builder(tmp_path, [(50, 5, 1)], npf={"icelltype": 1})
    mf6.ModflowGwfsto(built.model, iconvert=1, ss=1e-3, sy=0.05, ss_confined_only=True, transient={0: True})
    built.agrees()


@needs_modflow
@pytest.mark.parametrize("has_thickness", [False, True])
def test_pass_through_cells(tmp_path, has_thickness):
    domain = np.ones(SHAPE, int)
    domain[1, 3:, 4:], domain[1, 1, 0], domain[1, 1, 2], domain[1, 4, 0] = -1, -1, -1, 0
    bottoms = np.array([60.0, 40, 0])[:, None, None] + np.where((domain < 0) & (not has_thickness), 20, 0)
    misses = Builder(tmp_path, grid={"idomain": domain, "botm": bottoms}).agrees()
    assert misses.result.summary["cells"] == 90 - 4 - 1


@needs_modflow
@pytest.mark.parametrize(
    "npf",
    [
        {"icelltype": [-1, 0, 0], "thickstrt": True},
        {"k22": 3, "angle1": 30, "angle2": 10, "angle3": -20},
        {"angle1": 30, "angle2": 10, "angle3": 0},
    ],
    ids=["thickstrt", "angles", "angles without k22"],
)
def test_conductances_on_voronoi_cells(tmp_path, npf):
    Builder(tmp_path, grid={"angrot": 40, "xorigin": 1e3}, npf=npf, plan=voronoi_plan(shift=15)).agrees(2e-4, 2e-4)


@needs_modflow
def test_a_tilted_tensor_under_xt3d(tmp_path):
    npf = {"k": 9, "k22": 3, "k33": 1, "angle1": 30, "angle2": 20, "angle3": -40, "xt3doptions": True}
    built = Builder(tmp_path, grid={"angrot": 50}, npf=npf)
    mf6.ModflowGwfwel(built.model, stress_period_data=[((1, 2, 3), -3000)])
    built.agrees(0.02, 0.02)


@pytest.mark.parametrize(
    ("file", "pattern", "replacement", "words"),
    [
        ("m.nam", "END packages", "LAK6 m.lak\nGNC6 m.gnc\nEND packages", "LAK6 (m.lak), the package GNC6"),
        ("m.nam", "DIS6", "DISU6", "DISU6"),
        ("m.npf", "END options", "TVK6 FILEIN m.tvk\nEND options", "TVK6 of NPF"),
        ("m.npf", "END options", "SOMETHING_NEW\nEND options", "SOMETHING_NEW"),
        ("m.drn", "END options", "AUXDEPTHNAME other\nEND options", "AUXDEPTHNAME"),
        ("m.sto", r"\Z", "BEGIN period 4\nSTEADY-STATE\nEND period\n", "period 4 is STEADY-STATE after"),
        ("m.hfb", r"\Z", "BEGIN period 3\nEND period\n", "HFB change in period 3"),
        ("m.wel", "late", "mislaid", "mislaid"),
        ("a.ts", r" 100\.0+", " 70", "late does not cover"),
        ("m.ghb", "2 1 5", "2 1 7", "outside the grid"),
        ("mfsim.nam", "END exchanges", "GWF6-GWF6 m.exg m n\nEND exchanges", "GWF6-GWF6"),
    ],
)
def test_refusals(tmp_path, file, pattern, replacement, words):
    built = with_stresses(tmp_path)
    built.write()
    built.edit(file, pattern, replacement)
    with pytest.raises(mfmfe.InputError, match=re.escape(words)):
        mfmfe.modflow.convert(tmp_path / "mf6", tmp_path / "case")
    assert not (tmp_path / "case").exists()


def test_auxiliary_arrays_that_flopy_would_lose_are_refused(tmp_path):
    built = Builder(tmp_path, [(1, 1, 1)] * 2)
    scaled = {"auxiliary": ["x", "f"], "auxmultname": "f", "aux": {0: [np.ones(SHAPE[1:])] * 2}}
    mf6.ModflowGwfrcha(built.model, filename="b.rcha", pname="b", **scaled)
    built.write()
    built.edit("b.rcha", r"\Z", "BEGIN PERIOD 2\nf\nCONSTANT 5\nEND PERIOD\n")
    with pytest.raises(mfmfe.InputError, match="period 2 an array for each AUXILIARY"):
        mfmfe.modflow.convert(tmp_path / "mf6", tmp_path / "case")


def test_an_edited_case_is_not_overwritten_unasked(tmp_path):
    folder = Builder(tmp_path).write()
    case = mfmfe.modflow.convert(folder, tmp_path / "case").case
    case.write_text("edited")
    with pytest.raises(mfmfe.InputError, match="--overwrite"):
        mfmfe.modflow.convert(folder, tmp_path / "case")
    assert case.read_text() == "edited"
    assert "[mesh]" in mfmfe.modflow.convert(folder, tmp_path / "case", overwrite=True).case.read_text()


def test_the_grid_lies_where_flopy_puts_it(tmp_path):
    built = Builder(tmp_path, grid={"xorigin": 5e5, "yorigin": 4e6, "angrot": 25})
    case = mfmfe.modflow.convert(built.write(), tmp_path / "case").case
    fields = mfmfe.run(case, output=tmp_path / "out", program=BINARY).fields
    grid = flopy.mf6.MFSimulation.load(sim_ws=tmp_path / "mf6", verbosity_level=0).get_model().modelgrid
    for ours, theirs in zip((fields.x, fields.y, fields.z), grid.xyzcellcenters, strict=True):
        assert spread(0.3048 * np.broadcast_to(theirs, SHAPE).ravel(), ours.values) < 1e-9
