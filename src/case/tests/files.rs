//! The files that a case names.

use std::fs;

use super::*;
use crate::case::{ColumnKind, Measured, MeshSource};

pub(super) fn beside(content: &str, case: &str, overrides: &[&str]) -> Result<Case> {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("data.csv"), content).unwrap();
    Case::parse(case, &folder.path().join("case.toml"), &owned(overrides))
}

fn with_rates(content: &str, keys: &str) -> Result<Case> {
    beside(content, AQUIFER, &["time.start=2020-01-01", &format!("well.W.rate={{ table = 'data.csv', {keys} }}")])
}

#[test]
fn tables_are_read_as_people_save_them() {
    let (units, named) = ("time_unit = 'day', unit = 'L/s'", "time_unit = 'day', unit = 'L/s', column = 'W1'");
    for (content, keys) in [
        ("0,-1.5\n31,2\n60,0\n", units),
        ("\u{feff}time;rate\r\n0;-1.5\r\n\r\n31;2\r\n60;0\r\n;\r\n", units),
        ("# time (day), rate (L/s)\n0 -1.5\n31   2 # doubled\n60 0", "repeat = '1 year'"),
        ("Pumping at the mill\n2020 season\n\nday\tW0\tW1\n0\t9\t-1.5\n31\t9\t2\n60\t9\t0\n", named),
        (
            "\"Date\",\"w1 [L/s]\",\"W2\"\n\"2020-01-01\",\"-1.5\",\n2020/2/1,2,\n2020-03-01 00:00,0,3\n",
            "column = 'W1'",
        ),
        (",time,W1\n0,0,-1.5\n1,31,2\n2,60,0\n", named),
        ("W1,time\n-1.5,0\n2,31\n0,60\n", named),
        ("60 | 0\n31 | 2\n0 | -1.5D0\n", units),
        ("2020-01-01 00:00:00 -1.5\n2020-02-01 00:00:00 2\n2020-03-01 00:00:00 0\n", units),
        ("0\t\t-1.5\n31\t2\n60\t0\n", units),
        ("date,rate,remark\n1 Jan 2020,-1.5,\n01-FEB-2020,2,new pump\n\"March 1, 2020 0:00\",0,off\n", units),
        ("# time (d), rate (L/s)\n# as measured\n0 -1.5\n31 2\n60 0\n", "interpolation = 'steps'"),
        ("Site,Mill\nElevation,12.5\ntime,1,W1\n0,9,-1.5\n31,9,2\n60,9,0\n", named),
        ("time,W1\nday,L/s\n0,-1.5\n31,2\n60,0\n", "column = 'W1'"),
        ("time,W1\n0,-1.5\n31,2\ntime,W1\n60,0\n", named),
    ] {
        let case = with_rates(content, keys).unwrap_or_else(|error| panic!("{content}: {error}"));
        let rate = case.wells[0].rate.as_ref().unwrap();
        assert_eq!([0.0, 31.0, 32.0, 61.0].map(|day| rate.at_time(day * DAY)), [-1.5, -1.5, 2.0, 0.0], "{content}");
        assert_eq!(changes(rate, 100.0 * DAY), [31.0 * DAY, 60.0 * DAY], "{content}");
    }
}

#[test]
fn doubtful_tables_are_refused() {
    for (content, expected) in [
        ("0;1\n31;2,5\n", "data.csv:2: \"2,5\": a decimal comma"),
        ("time,rate\n0,1,5\n31,2,5\n", "decimal comma"),
        ("0 1,5\n31 2,5\n", "decimal comma"),
        ("0,1,5\n31,2,5\n", "decimal comma"),
        ("date,rate\n01/02/2020,1\n", "ambiguous"),
        ("2020-02-30,1\n", "not a date"),
        ("time,W1,W2\n0,1,2\n", "choose one"),
        ("time,rate (m3/h)\n0,1\n", "the header says"),
        ("0,1\n31,\n60,2\n", "data.csv:2: the value is missing"),
        ("0,1\n31,abc\n", "data.csv:2: \"abc\" is not a number"),
        ("0,1\n60,2\n31,3\n", "must ascend"),
        ("time,rate\n", "no rows"),
        ("time,rate\nabout 0,1\n0,2\n", "data.csv:2: \"about 0\" is not a time"),
        ("#REF!,1\n0,2\n", "is not"),
        ("01-Jan-20,1\n", "ambiguous"),
    ] {
        assert_refused(with_rates(content, "unit = 'L/s'"), &["well.W.rate.table", expected]);
    }
    assert_refused(with_rates("time,W1,W2\n0,1,2\n", "unit = 'L/s', column = 'W11'"), &["`W1`"]);
    assert_refused(beside("", AQUIFER, &["well.W.rate={table='Data.csv'}"]), &["no file", "`data.csv`"]);
}

#[test]
fn observations_are_in_the_solvers_terms() {
    let observed = |case, content, keys: &str| {
        let at = if case == AQUIFER { "[0, 0]" } else { "[0, 0, 0]" };
        let probe = format!("probe=[{{ name = 'h', at = {at}, observations = {{ file = 'data.csv'{keys} }} }}]");
        beside(content, case, &[&probe]).unwrap().probes.remove(0).observations.unwrap()
    };
    let heads = observed(AQUIFER, "# time (min), head (m)\n2 -0.5\n1 -0.25\n3 NaN\n", "");
    assert_eq!((heads.times, heads.measured, heads.are_changes), (vec![60.0, 120.0], Measured::Pressure, false));
    assert_close(heads.values[1], -0.5 * 9806.65);
    let drawdowns = observed(RESERVOIR, "1,2\n", ", time_unit = 'h', unit = 'ft', kind = 'drawdown'");
    assert_eq!((drawdowns.times[0], drawdowns.values[0]), (3600.0, -0.6096));
    assert_eq!((drawdowns.measured, drawdowns.are_changes), (Measured::Head, true));
    let pressures = observed(RESERVOIR, "2020-01-02,2\n", ", unit = 'bar'");
    assert_eq!((pressures.times[0], pressures.values[0], pressures.measured), (DAY, 2e5, Measured::Pressure));
}

#[test]
fn an_eclipse_permeability_is_in_millidarcies_once() {
    let factors = |field: &str| {
        let case = beside("", RESERVOIR, &[&format!("rock.permeability={field}")]).unwrap();
        case.columns.iter().map(|column| column.eclipse_factor().ok().map(|f| f / MILLIDARCY > 2.0)).collect::<Vec<_>>()
    };
    let (si, millidarcy) = (Some(true), Some(false));
    assert_eq!(factors("{ file = 'data.csv', name = 'PERMX' }"), [millidarcy]);
    assert_eq!(factors("{ file = 'data.csv', name = 'PERMX', unit = 'mD' }"), [si]);
    assert_eq!(factors("{ file = 'data.csv', name = 'PERMX', scale = '1 mD' }"), [si]);
    assert_eq!(
        factors("{ file = 'data.csv', name = 'PERMX', scale = { file = 'data.csv', name = 'NTG' } }"),
        [si, millidarcy]
    );
    assert_eq!(factors("{ formula = 2, scale = { file = 'data.csv', name = 'PERMX' } }"), [None]);
    let pressure =
        beside("", RESERVOIR, &["initial={ pressure = { file = 'data.csv' } }", "boundary.outlet="]).unwrap();
    assert!(pressure.columns[1].eclipse_factor().is_err());
}

#[test]
fn the_case_as_run_finds_its_files_from_the_output_folder() {
    let folder = tempfile::tempdir().unwrap();
    let root = folder.path().canonicalize().unwrap();
    fs::create_dir_all(root.join("study/in put")).unwrap();
    fs::create_dir_all(root.join("study/scratch/deep/er")).unwrap();
    std::os::unix::fs::symlink("scratch/deep/er", root.join("study/results")).unwrap();
    for name in ["a.msh", "k.txt", "q.csv", "h.csv"] {
        fs::write(root.join("study/in put").join(name), "0 1\n").unwrap();
    }
    let overrides = owned(&[
        "mesh={ file = 'in put/a.msh', unit = 'ft' }",
        r"rock.conductivity={ xx = { file = 'in put\k.txt' }, yy = { file = 'in put/k.txt' } }",
        "well.W.rate={ table = 'in put/q.csv', unit = 'L/s' }",
        "probe.h30.observations=in put/h.csv",
    ]);
    let case = Case::parse(AQUIFER, &root.join("study/test.toml"), &overrides).unwrap();
    assert!(matches!(case.mesh.source, MeshSource::File { scale: 0.3048, .. }));
    assert!(matches!(&case.columns[..], [only] if matches!(only.kind, ColumnKind::File { .. })));
    assert!(case.check_dimension(2).is_ok() && case.check_dimension(3).is_err());

    let output = root.join("study/results/test.out");
    let text = case.as_run(&output);
    fs::create_dir(&output).unwrap();
    fs::write(output.join("case.toml"), text).unwrap();
    fs::rename(root.join("study"), root.join("moved")).unwrap();
    let again = Case::load(&root.join("moved/results/test.out/case.toml"), &[]).unwrap();
    let files: Vec<_> = again.input_files()[1..].iter().map(|file| file.canonicalize().unwrap()).collect();
    assert_eq!(files, ["a.msh", "k.txt", "q.csv", "h.csv"].map(|name| root.join("moved/in put").join(name)));
}
