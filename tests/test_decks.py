"""Eclipse decks and corner-point grids as meshes. The reference values are OPM Flow 2022.10's."""

import gzip
import re
import struct
import subprocess
import sys
import tarfile

import decks
import numpy as np
import pytest
from conftest import CASES, ROOT, program, spread

MILLIDARCY = 9.869233e-16
WATER = 'fluid = { density = 1000, viscosity = "0.5 cP", compressibility = "4e-5 1/bar" }\n'
AT_REST = WATER + 'mesh.file = "A.DATA"\ninitial.pressure = 0\ntime = { end = 1, step = 1 }\n'
STEADY = 'mesh.file = "A.DATA"\nfluid = { density = 1000, viscosity = "0.5 cP" }\ntime.steady = true\n'
TWO_POINT = {"solver.flux": "two-point"}


def well(name, cells, control):
    return f'[[well]]\nname = "{name}"\ncells = {cells}\nradius = 0.1\n{control}\n'


WELLS = well("in", [[1, 1, 1, 8]], 'rate = "100 m3/day"') + well("out", [[6, 6, 1, 8]], 'pressure = "100 bar"')


def figures(result):
    """The cells, the pore volume in m3, and the sums of TRANX, TRANY, TRANZ and TRANNNC in metric units."""
    checked = program("check", result.folder / "case.toml", ranks=result.summary["ranks"]).stdout
    sums = re.search(r"TRANX (\S+), TRANY (\S+), TRANZ (\S+) and TRANNNC (\S+)", checked).groups()
    return [result.summary["cells"], result.summary["pore_volume"], *map(float, sums)]


@pytest.fixture
def write(tmp_path):
    def write(content, name="A.DATA"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())

    return write


@pytest.fixture(scope="session")
def models(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    for archive in (data / "geomodels").glob("*.tar.xz"):
        with tarfile.open(archive) as file:
            file.extractall(folder, filter="data")
    return folder


BY_OPM = {
    "no pinch": [276, 932300.4, 196.715, 120.3826, 47850.11, 38.59179],
    "pinch": [276, 932300.4, 196.715, 120.3826, 48127.09, 38.59179],
    "small cells": [217, 851342.9, 151.1334, 96.90664, 3655.567, 27.84024],
    "least multiplier": [217, 851342.9, 151.1334, 96.90664, 3536.356, 27.84024],
    "inactive cells": [262, 921961.5, 190.6169, 118.7669, 13821.66, 37.73476],
    "boxes": [276, 1108691.0, 180.2623, 214.2072, 48588.7, 43.84135],
    "sides": [276, 932300.4, 146.9493, 125.0279, 9281.53, 19.79725],
    "faults": [276, 932300.4, 179.8547, 114.0883, 47850.11, 7.497078],
    "faults, edited": [276, 932300.4, 186.6924, 146.1476, 47850.11, 79.34714],
    "regions": [276, 932300.4, 187.1501, 94.42933, 47828.54, 21.54886],
    "edits by region": [276, 1330759.0, 326.0939, 120.3826, 47036.7, 48.02796],
    "edit section": [270, 2160908.0, 186.6548, 199.2399, 13352.7, 88.61361],
}


@pytest.mark.parametrize("name", decks.ENDINGS)
def test_keywords_act_as_in_opm(run, write, name):
    write(decks.deck(decks.ENDINGS[name]))
    result = run(AT_REST, set=TWO_POINT, ranks=3 if name in ("boxes", "regions", "faults, edited") else 1)
    assert figures(result) == pytest.approx(BY_OPM[name], rel=2e-6)
    assert ("The deck has no PINCH" in result.stdout) == ("PINCH" not in decks.ENDINGS[name])
    assert "come from the case" in result.stdout


@pytest.mark.parametrize(("units", "metre"), [("FIELD", 0.3048), ("LAB", 0.01)])
def test_units_handedness_and_the_map(run, write, units, metre):
    """The mirror image of a grid, turned a quarter to the left on the map."""
    write(decks.deck("PINCH\n/\nMAPUNITS\nFEET /\nMAPAXES\n900 2000 1000 2000 1000 2050 /\n", units, mirror=True))
    result = run(AT_REST, set=TWO_POINT)
    assert figures(result) == pytest.approx(BY_OPM["pinch"] * metre ** np.array([0, 3, 1, 1, 1, 1]), rel=2e-6)

    coord, zcorn = decks.corner_points(*decks.SIZE, scale=decks.METRES)
    top, bottom = np.moveaxis(coord[:2, :2].reshape(2, 2, 2, 3), 2, 0)
    x, y, depth = (top + (bottom - top) * zcorn[:2, :2, :2, None] / decks.METRES[2]).mean(axis=(0, 1, 2)) * metre
    assert result.centres[0] == pytest.approx([304.8 + y, 609.6 + x, -depth])
    i, j, k = (result.field(name) - 1 for name in "ijk")
    assert (result.field("input_cell") == i + 6 * (j + 6 * k)).all() and k.max() == 7


def binary(**arrays):
    """Eclipse's binary form, with at most 100 values in a record."""

    def record(data):
        return struct.pack(">i", len(data)) + data + struct.pack(">i", len(data))

    content = b""
    for name, values in arrays.items():
        values = np.ravel(values)
        kind, form = {"i": (b"INTE", ">i4"), "f": (b"DOUB", ">f8"), "S": (b"CHAR", "S8")}[values.dtype.kind]
        content += record(name.ljust(8).encode() + struct.pack(">i", len(values)) + kind)
        content += b"".join(record(values[at : at + 100].astype(form).tobytes()) for at in range(0, len(values), 100))
    return content


def egrid(**more):
    coord, zcorn = decks.corner_points(*decks.SIZE, scale=decks.METRES)
    head = {"FILEHEAD": [3, 2024, 0, 0, 0, 0, 1], "GRIDUNIT": [b"METRES  ", b" " * 8], "GRIDHEAD": [1, *decks.SIZE]}
    return binary(**head, COORD=coord, ZCORN=zcorn, ENDGRID=np.zeros(0, int), **more)


def test_binary_files_and_aliases(run, write, tmp_path):
    (tmp_path / "files").mkdir()
    write(egrid(), "files/G.EGRID")
    write(gzip.compress(binary(**decks.ROCK)), "files/rock.bin.gz")
    write(
        "RUNSPEC\nPATHS\n'HERE' './files' /\n/\nDIMENS\n6 6 8 /\nGRID\nPINCH\n/\nGDFILE\n'$HERE/G' /\n"
        "IMPORT\n'$HERE/rock.bin.gz' /\nPROPS\nINCLUDE\n'fluid.inc' /\n"
    )
    result = run(AT_REST, set=TWO_POINT, ranks=2)
    assert figures(result) == pytest.approx(BY_OPM["pinch"], rel=2e-6) and '"fluid.inc"' in result.stdout

    # A grid alone has PINCH, and takes its rock from the case.
    write("".join(decks.keyword(name, values) for name, values in decks.ROCK.items()), "rock.inc")
    porosity, net, *k = ({"file": "rock.inc", "name": name} for name in list(decks.ROCK)[:5])
    rock = {"porosity": porosity, "net_to_gross": net, "permeability": k}
    result = run(AT_REST, set=TWO_POINT | {"mesh.file": "files/G.EGRID", "rock": rock}, ranks=2)
    assert figures(result) == pytest.approx(BY_OPM["pinch"], rel=2e-6)


COLUMN = (
    "RUNSPEC\nDIMENS\n1 1 4 /\nGRID\nDXV\n2 /\nDY\n3 /\nDZV\n1 0.1 0.2 2 /\nTOPS\n10 /\nPORO\n4*0.5 /\n"
    "PERMX\n100 1 2 50 /\nMULTZ\n0.5 0.25 1 1 /\nMINPV\n1 /\n"
)


@pytest.mark.parametrize("flux", ["two-point", "multipoint"])
@pytest.mark.parametrize(
    ("pinch", "between"),
    [
        ("/", (0.5 / 100 + 1 / 50) / 0.5),
        ("0.25 NOGAP 2* ALL /", (0.5 / 100 + 1 / 50) / 0.25),
        ("3* ALL /", (0.5 / 100 + 0.05 / 1) / 0.5 + (0.05 / 1 + 0.1 / 2) / 0.25 + (0.1 / 2 + 1 / 50)),
        ("0.15 NOGAP /", np.inf),
        ("2* 0.25 /", np.inf),
    ],
)
def test_pinch_joins_a_column(run, write, flux, pinch, between):
    """MINPV removes its two middle cells. `between` is the resistance from the first centre to the last, in m/mD."""
    write(f"{COLUMN}PINCH\n{pinch}\n")
    if flux == "multipoint":
        # The shared face lies halfway across the gap of 0.3 m.
        between *= (0.65 / 100 + 1.15 / 50) / (0.5 / 100 + 1 / 50)
    ends = 'boundary = [{ name = "top", on = "zmax", pressure = 1e5 }, { on = "zmin", pressure = 0 }]\n'
    rate = run(STEADY + ends, set={"solver.flux": flux}).history["top.rate"][-1]
    assert rate == pytest.approx(
        1000 / 5e-4 * 6 * 1e5 * MILLIDARCY / (0.5 / 100 + between + 1 / 50), rel=1e-6, abs=1e-14
    )


def test_groups_and_a_barrier_in_the_place_of_multflt(run, write):
    regions = "REGIONS\nEQUALS\nFIPNUM 2 4 6 4* /\n/\n"
    write(decks.deck(f"PINCH\n/\n{decks.FAULTS}MULTFLT\n'F?' 2 /\n'E*' 0 /\n/\nEDIT\nMULTFLT\nF2 0.25 /\n/\n{regions}"))
    barrier = '[[barrier]]\nname = "F1"\non = "F1"\nmultiplier = 0.1\n'
    region = '[[region]]\non = ["FIPNUM=2", "layer=1"]\nporosity = 0.01\n'
    result = run(STEADY + WELLS + barrier + region, ranks=3)
    selected = (result.field("i") > 3) | (result.field("k") == 1)
    assert ((result.field("porosity") < 0.01) == selected).all()
    # The fault parts the two wells.
    assert abs(result.history["F1.rate"][-1]) == pytest.approx(result.history["in.rate"][-1], rel=1e-6)

    write(decks.deck("PINCH\n/\n" + decks.ENDINGS["faults"]))
    assert spread(run(STEADY + WELLS).field("pressure"), result.field("pressure")) < 1e-6


@pytest.mark.parametrize(
    ("ending", "kept"),
    [("MULTREGT\n2* 0 X NNC /\n/\n", "TRANX"), ("MULTREGT\n2* 0 X NONNC /\n/\n", "TRANNNC")],
)
def test_multregt_tells_neighbours_from_others(run, write, ending, kept):
    """Its regions meet along the fault across i, where MULTX closes both kinds of connection."""
    found = []
    for text in (ending, "EQUALS\nMULTX 0 3 3 4* /\n/\n", ""):
        write(decks.deck("EQUALS\nMULTNUM 1 /\nMULTNUM 2 4 6 4* /\n/\n" + text))
        found.append(figures(run(AT_REST)))
    by_region, closed, plain = found
    expected = [plain[2], closed[5]] if kept == "TRANX" else [closed[2], plain[5]]
    assert [by_region[2], by_region[5]] == expected and closed[2] < plain[2] and closed[5] < plain[5]


def test_a_well_takes_eclipses_index(run, write):
    write(
        "RUNSPEC\nDIMENS\n1 1 3 /\nGRID\nEQUALS\nDX 30 /\nDY 80 /\nDZ 4 /\nPORO 0.2 /\nNTG 0.5 /\nPERMX 400 /\n"
        "PERMY 25 /\nACTNUM 0 4* 2 2 /\nTOPS 100 4* 1 1 /\n/\n"
    )
    case = STEADY + well("in", [[1, 1, 1, 3]], "rate = 1") + well("out", [[1, 1, 1, 1], [1, 1, 3, 3]], "pressure = 0")
    radius = 0.28 * np.sqrt(30**2 / 4 + 4 * 80**2) / (0.5 + 2)
    index = 2 * 2 * np.pi * 100 * MILLIDARCY * 4 * 0.5 / np.log(radius / 0.1)
    assert run(case, set=TWO_POINT).history["in.pressure"][-1] == pytest.approx(2 * 5e-4 / 1000 / index, rel=1e-6)


def test_a_well_by_cells_is_the_well_by_position_in_a_box(run):
    box = 'mesh = { cells = [4, 3, 5], size = [40, 30, 10] }\nrock = { porosity = 0.2, permeability = "1e-13 * (1 + z)" }\n'
    box += (
        'fluid = { density = 1000, viscosity = 1e-3 }\ntime.steady = true\nboundary = [{ on = "xmin", pressure = 0 }]\n'
    )
    by_cells = box + well("in", [[3, 1, 1, 2]], "rate = 1")
    by_path = by_cells.replace("cells = [[3, 1, 1, 2]]", "path = [[25, 5, 10], [25, 5, 6]]")
    assert run(by_cells, ranks=2).history["in.pressure"] == pytest.approx(run(by_path).history["in.pressure"], rel=1e-7)


FULL_TENSOR = """
mesh.file = "A.DATA"
fluid = { density = 1, viscosity = 1 }
rock = { porosity = 0.2, axes = "global", permeability = { xx = 3, yy = 2, zz = 1, xy = 0.8, yz = 0.3, xz = -0.5 } }
time.steady = true
solver.tolerance = 1e-12
"""


def error_against(run, formula, exact, **options):
    """The root mean square at the centres, with the formula on all outer faces, as a share of its range."""
    result = run(
        f'{FULL_TENSOR}exact.pressure = "{formula}"\nboundary = [{{ on = "all", pressure = "{formula}" }}]', **options
    )
    expected = exact(*result.centres.T)
    return (result.field("pressure") - expected) / np.ptp(expected)


@pytest.mark.parametrize(("mirror", "ranks"), [(False, 1), (True, 4)])
def test_a_linear_pressure_is_exact(run, write, mirror, ranks):
    write("SPECGRID\n8 8 8 1 F /\n" + decks.grid(8, 8, 8, mirror=mirror))
    assert np.abs(error_against(run, "x + 2*y - 3*z", lambda x, y, z: x + 2 * y - 3 * z, ranks=ranks)).max() < 1e-8


def test_a_smooth_pressure_converges_where_two_points_stall(run, write):
    def exact(x, y, z):
        return np.sin(3 * x + 2 * y + z + 0.3)

    errors = {"multipoint": [], "two-point": []}
    for n in (12, 24):
        write(f"SPECGRID\n{n} {n} {2 * n // 3} 1 F /\n" + decks.grid(n, n, 2 * n // 3))
        for flux, found in errors.items():
            error = error_against(run, "sin(3*x + 2*y + z + 0.3)", exact, set={"solver.flux": flux})
            found.append(np.sqrt(np.mean(error**2)))
    orders = {flux: np.log2(coarse / fine) for flux, (coarse, fine) in errors.items()}
    assert orders["multipoint"] > 1.8 and orders["two-point"] < 0.5, errors


def tangled():
    coord, zcorn = decks.corner_points(*decks.SIZE, scale=decks.METRES)
    coord[2, [2, 3]] = coord[2, [3, 2]]
    return "SPECGRID\n6 6 8 /\n" + decks.keyword("COORD", coord) + decks.keyword("ZCORN", zcorn)


BLOCKS = "RUNSPEC\nDIMENS\n2 1 2 /\nGRID\nEQUALS\nDX 1 /\nDY 1 /\nDZ 1 /\nPORO 0.2 /\nPERMX 1 /\nTOPS 0 4* 1 1 /\n/\n"


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (BLOCKS + "CARFIN\n'A' 6*1 2 2 2 /\n", ["line 13", "CARFIN", "local grids"]),
        (BLOCKS.replace("GRID", "DUALPORO\nGRID"), ["line 4", "DUALPORO"]),
        (BLOCKS + "PROPS\nSOLUTION\nAQUFETP\n1 /\n/\n", ["line 15", "aquifers"]),
        (BLOCKS + "INCLUDE\n'more.inc' /\n", ["line 2 of", "more.inc", "MULTXY"]),
        (BLOCKS + "EDIT\nEQUALS\nTRANX 5 /\n/\n", ["line 15", "can only be multiplied"]),
        (BLOCKS + "EDIT\nADD\nDEPTH 5 /\n/\n", ["line 15", "DEPTH"]),
        (BLOCKS + "NTG\n3*1 /\n", ["line 13", "NTG has 3 values", "needs 4"]),
        (BLOCKS + "GRIDFILE\n0 1\nMULTZ\n4*0 /\n", ["GRIDFILE", "closing slash"]),
        (BLOCKS + "MULTFLT\n'F1' 0 /\n/\n", ["line 14", "FAULTS defines"]),
        (BLOCKS + "MULTREGT\n1 2 0 /\n/\n", ["line 14", "MULTNUM"]),
        (BLOCKS + "MULTX\n1 1 -1 1 /\n", ["MULTX is -1", "i = 1, j = 1, k = 2"]),
        (BLOCKS.replace("PERMX 1 /\n", ""), ["PERMX", "permeability"]),
        ("", ["empty"]),
        (tangled(), ["tangled", "i = 3, j = 2, k = 1"]),
        (egrid()[:5000], ["cut short", "ZCORN"]),
        (egrid()[:-24], ["cut short", "ENDGRID"]),
        (egrid(LGR=[b"A"]), ["local grids"]),
    ],
    ids=lambda value: value[-1] if isinstance(value, list) else "",
)
def test_refusals(refuse, write, content, said):
    write(content)
    write("RPTISOL\nMULTXY\n4*1 /\n", "more.inc")
    refuse(AT_REST, "A.DATA", *said, ranks=2 if "tangled" in said else 1)


def test_a_well_must_meet_an_active_cell(refuse, write):
    write(BLOCKS + "ACTNUM\n1 0 1 0 /\n")
    refuse(AT_REST + well("P", [[2, 1, 1, 2]], "rate = 1"), '"P"', "no active cell")
    refuse(AT_REST + well("P", [[1, 1, 1, 3]], "rate = 1"), '"P"', "2 x 1 x 2")


def test_the_example_and_the_generated_model(run, tmp_path):
    assert program("example", "faulted").stdout == (CASES / "faulted.toml").read_text()
    subprocess.run([sys.executable, ROOT / "scripts/faulted_model.py", tmp_path, "27", "27", "4"], check=True)
    one, several = (run(tmp_path / "faulted.toml", ranks=ranks) for ranks in (1, 5))
    assert one.summary["general_cells"] > 0 and spread(one.field("pressure"), several.field("pressure")) < 1e-6


# The deck, its layers, the depth of 250 bar, the injector and its rate, and the producer.
FIELDS = {
    "reek": ("reek/model/2_R001_REEK-0.DATA", 14, 1600, (15, 36), 2000, (29, 28)),
    "norne": ("norne/NORNE_ATW2013.DATA", 22, 2600, (26, 44), 2000, (14, 34)),
    "spe9": ("spe9/SPE9_CP.DATA", 15, 2750, (24, 25), 500, (5, 1)),
}
# The figures of the grid, then the injector's bar and the producer's m3/day after 100 days.
FIELDS_BY_OPM = {
    "reek": [35817, 3.990774e8, 4.380254e5, 4.473943e5, 2.199139e8, 2583.63, 264.589, 572.69],
    "norne": [44431, 6.731483e8, 1.126900e6, 1.367015e6, 1.608791e7, 15026.9, 247.686, 3498.5],
    "spe9": [9000, 7.200730e7, 4.505334e4, 1.692829e4, 4.232061e4, 0, 273.837, 340.86],
}


def field_case(models, name, with_wells=True):
    deck, layers, datum, injector, rate, producer = FIELDS[name]
    case = f"""
        mesh.file = "{models / deck}"
        rock.compressibility = "5e-5 1/bar"
        initial.hydrostatic = {{ pressure = "250 bar", at = [0, 0, {-datum}] }}
        time = {{ end = "100 day", step = "10 day" }}
        {WATER.replace("}", ', reference_pressure = "250 bar", gravity = [0, 0, -9.80665] }')}
    """
    wells = well("INJ", [[*injector, 1, layers]], f'rate = "{rate} m3/day"\nreference_z = {-datum}')
    wells += well("PROD", [[*producer, 1, layers]], f'pressure = "240 bar"\nreference_z = {-datum}')
    return case + wells * with_wells


@pytest.mark.parametrize("name", FIELDS)
def test_public_models_against_opm(run, models, name):
    result = run(field_case(models, name), set=TWO_POINT)
    cells, pore_volume, *sums, injector, producer = FIELDS_BY_OPM[name]
    assert figures(result)[:2] == [cells, pytest.approx(pore_volume, rel=1e-6)]
    assert figures(result)[2:] == pytest.approx(sums, rel=1e-4)
    assert result.history["INJ.pressure"][-1] / 1e5 - 250 == pytest.approx(injector - 250, rel=5e-3, abs=0.02)
    assert -86.4 * result.history["PROD.rate"][-1] == pytest.approx(producer, rel=5e-3)


def test_water_stays_at_rest_in_norne(run, models):
    result = run(field_case(models, "norne", with_wells=False), set={"time.step": "100 day"})
    assert np.abs(result.field("pressure") - result.field("pressure", 0)).max() < 1e-2


def test_reek_on_any_number_of_ranks(run, models):
    case = field_case(models, "reek")
    whole = run(case, set={"time.end": "20 day"})
    run(case, set={"time.end": "10 day"}, ranks=3, output="parts.out")
    parts = run(case, "--restart", set={"time.end": "20 day"}, ranks=2, output="parts.out")
    assert spread(whole.field("pressure"), parts.field("pressure")) < 1e-6
    assert max(whole.summary["mass_balance_error"], parts.summary["mass_balance_error"]) < 1e-7


def test_a_linear_pressure_is_exact_on_reek(run, models, write):
    write((models / "reek/include/grid/reek.grid").read_bytes())
    formula = "(x - 462000) + 2*(y - 5933000) - 30*z"
    error = error_against(run, formula, lambda x, y, z: x - 462000 + 2 * (y - 5933000) - 30 * z)
    assert np.abs(error).max() < 1e-8


@pytest.mark.parametrize(("axis", "published"), [(0, 146.257), (1, 149.446), (2, 10.063)])
def test_hummocky(run, models, axis, published):
    """Its effective permeability in mD, by opm-upscaling's mimetic scheme."""
    side = "xyz"[axis]
    ends = f'boundary = [{{ name = "in", on = "{side}min", pressure = 1 }}, {{ on = "{side}max", pressure = 0 }}]\n'
    result = run(STEADY + ends, set={"mesh.file": models / "small/Hummocky.grdecl"})
    size = np.ptp(result.array("Points"), axis=0)
    found = result.history["in.rate"][-1] * 5e-4 / 1000 * size[axis] ** 2 / size.prod() / MILLIDARCY
    assert found == pytest.approx(published, rel=0.02)


def test_small_public_grids(run, models):
    """The PINCH decks have the connections of opm-grid's tests: here the sum of 1 / distance over them."""
    joined = {
        "FIVE": 4,
        "FIVE_ACTNUM": 2,
        "FIVE_PINCH": 2 / 0.95 + 1,
        "FIVE_PINCH_NOGAP": 1 / 0.95 + 1,
        "FIVE_PINCH_NOGAP2": 1 / 1.3,
        "FIVE_PINCH_NOGAP3": 0,
    }
    paths = sorted((models / "small").iterdir())
    assert len(paths) == 19
    for path in paths:
        result = run(AT_REST, set={"mesh.file": path, "rock": {"porosity": 0.2, "permeability": "1 mD"}})
        if path.stem in joined:
            assert figures(result)[4] == pytest.approx(0.00852702 * joined[path.stem], rel=1e-5)
