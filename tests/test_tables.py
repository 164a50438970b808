"""Tables in time and observations: all that a file states is used, or refused by name."""

import numpy as np
import pytest

AQUIFER = """
mesh = { cells = [3, 3], size = [300, 300], thickness = 10 }
rock = { conductivity = "10 m/day", specific_storage = 1e-4 }
initial = { head = 10 }
boundary = [{ on = "xmin", head = 10 }]
time = { start = 2021-03-01, end = "4 day", step = "1 day" }
"""
BARREL = 0.158987294928


def probe(**keys):
    return {"probe": [{"name": "P", "at": [250, 150], "observations": {"file": "data.csv"} | keys}]}


def well(**keys):
    return {"well": [{"name": "W", "at": [250, 150], "radius": 0.1, "rate": {"table": "data.csv"} | keys}]}


def misfit(result):
    return result.summary["misfit"]["P"]


def pumped(result):
    """In m3."""
    return -result.history["W.cumulative"][-1] / 1000


@pytest.mark.parametrize(
    ("content", "keys", "count", "metres"),
    [
        ("date,head,remark\n2021-03-02,12.0,pump off; recovery\n2021-03-03,10,ok\n2021-03-04,10,ok", {}, 3, 2 / 3**0.5),
        ("date,head_ft\n2021-03-02,32.8084\n2021-03-03,32.8084", {}, 2, 0),
        (
            "Locatie,Peildatum,Stand\nB1,2021-03-02,10.1\nB1,2021-03-03,9.9",
            {"time_column": "Peildatum", "column": "Stand"},
            2,
            0.1,
        ),
    ],
    ids=["a semicolon in a remark", "feet in a name", "the time in the second column"],
)
def test_every_observation_counts(run, tmp_path, content, keys, count, metres):
    (tmp_path / "data.csv").write_text(content)
    result = run(AQUIFER, set=probe(**keys))
    assert f"{count} values" in result.stdout and misfit(result) == pytest.approx(metres, abs=1e-6)
    assert result.summary["warnings"] == []


def test_a_date_and_a_time_of_day_in_two_columns(run, tmp_path):
    """The head rises by 1 m a day, so the readings fit only at days 1.25 and 1.75."""
    (tmp_path / "data.csv").write_text("Date,Time,ms,LEVEL\n2021/03/02,06:00:00,0,11.25\n2021/03/02,18:00:00,0,11.75")
    rising = {"boundary": [], "source": [{"rate_per_volume": "1e-4 1/day"}]}
    for keys in {}, {"time_column": "Date"}:
        result = run(AQUIFER, set=rising | probe(column="LEVEL", **keys))
        assert "2 values" in result.stdout and misfit(result) < 1e-6


def test_a_mark_for_no_value_is_no_observation(run, tmp_path):
    (tmp_path / "data.csv").write_text("date,head (m)\n2021-03-02,10.1\n2021-03-03,-9999\n2021-03-04,9.9")
    result = run(AQUIFER, set=probe(), ranks=2)
    assert misfit(result) == pytest.approx(0.1)
    (warning,) = result.summary["warnings"]
    assert "data.csv: -9999.0 on line 3" in warning and warning in result.stdout
    assert 'read data.csv, column "head (m)": 2 values from 9.9 to 10.1 m, at dates' in result.stdout


def test_a_row_of_units(run, refuse, tmp_path):
    case = """
    mesh = { cells = [2, 2], size = [20, 20] }
    fluid = { density = 1000, viscosity = 1e-3, compressibility = 1e-9 }
    rock = { porosity = 0.2, permeability = 1e-13 }
    initial = { pressure = "200 bar" }
    probe = [{ name = "P", at = [5, 5], observations = "data.csv" }]
    time = { end = "2 day", step = "1 day" }
    """
    (tmp_path / "data.csv").write_text("TIME WBHP\nDAYS BARSA\n1 200\n2 200")
    assert misfit(run(case)) < 1e-3
    (tmp_path / "data.csv").write_text("TIME WBHP\nDAYS PSIG\n1 200\n2 200")
    refuse(case, "data.csv", "`PSIG` is a gauge pressure")


def test_a_column_that_counts_the_rows_is_not_the_time(run, tmp_path):
    (tmp_path / "data.csv").write_text(",days,q\n0,0,-10\n1,2,-20")
    assert pumped(run(AQUIFER, set=well(unit="m3/day", time_unit="day", column="q"))) == pytest.approx(60)


def test_the_advice_on_a_unit_gives_the_right_rate(run, refuse, tmp_path):
    (tmp_path / "data.csv").write_text("date,q (Mbbl/day)\n2021-03-01,-0.1")
    refuse(AQUIFER, 'Write unit = "Mbbl/day"', set=well(unit="bbl/day"))
    for keys in {}, {"unit": "Mbbl/day"}:
        assert pumped(run(AQUIFER, set=well(**keys))) == pytest.approx(4 * 100 * BARREL)


def test_the_advice_on_several_wells_picks_one(run, refuse, tmp_path):
    (tmp_path / "data.csv").write_text("Well,date,head\nB1,2021-03-02,10.5\nB2,2021-03-03,17")
    advice = refuse(AQUIFER, "several series", set=probe()).split("choose one with ")[1].split(", or")[0]
    case = AQUIFER + f'probe = [{{ name = "P", at = [5, 5], observations = {{ file = "data.csv", {advice} }} }}]'
    assert misfit(run(case)) == pytest.approx(0.5)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "latin-1"])
def test_the_encoding_changes_nothing(run, tmp_path, encoding):
    files = {
        "case.toml": AQUIFER.replace('"10 m/day"', '{ file = "k.csv", column = "Durchlässigkeit" }')
        + '[[well]]\nname = "Böhl"\nat = [250, 150]\nradius = 0.1\n'
        'rate = { table = "q.csv", column = "débit" }',
        "k.csv": "Zone;Durchlässigkeit (µm/s)\n" + "".join(f"grès;{k}\n" for k in range(101, 110)),
        "q.csv": "date;débit (m³/d);T (°C)\n2021-03-01;-10;8\n",
        "é.inc": "-- porosité\nPORO\n9*0.25 /\n",
        "deck.data": "GRID\nINCLUDE\n'é.inc' /\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text, encoding=encoding)
    result = run(tmp_path / "case.toml", set={"rock.porosity": {"file": tmp_path / "deck.data"}})
    assert result.history["Böhl.cumulative"][-1] == pytest.approx(-40_000)
    assert result.field("permeability")[:, 0] * 9806.65 / 1e-3 == pytest.approx(1e-6 * np.arange(101, 110))
    assert (result.field("porosity") == 0.25).all()


def test_a_number_without_its_leading_zero(refuse):
    refuse(AQUIFER.replace("1e-4", ".2"), "write .2 as 0.2")


def test_the_limits_of_the_manual_hold(run, refuse, tmp_path):
    def nested(levels):
        return {"initial.head": "(" * levels + "10" + ")" * levels}

    run(AQUIFER, set=nested(100))
    refuse(AQUIFER, "limit of 100", set=nested(101))
    (tmp_path / "data.csv").write_text(",".join(20_000 * "0"))
    run(AQUIFER, set=well(column=2, unit="L/s"))
    (tmp_path / "data.csv").write_text(",".join(20_001 * "0"))
    refuse(AQUIFER, "limit of 20000", set=well(column=2, unit="L/s"))
