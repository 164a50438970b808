mod corruption;
mod files;
mod layouts;
mod lognormal;
mod reading;
mod reference;
mod refusals;
mod stated;
mod units;

use std::path::Path;

use super::{Case, Field, FieldSource};
use crate::error::Result;

const RESERVOIR: &str = r#"title = "Every section"

[mesh]
cells = [4, 3, 3]
size = ["100 ft", 60, 30]
origin = [0, 0, "-2 km"]
spacing = { z = [5, 5, 20] }
shape = "tet"
distortion = "random"
seed = 7
map = ["x", "y", "z + 0.1*x"]
active = "x < 20"

[fluid]
density = "50 lb/ft3"
viscosity = "2 cP"
compressibility = "1e-5 1/bar"
reference_pressure = "200 bar"
surface_density = 850
gravity = [0, 0, -9.8]

[rock]
porosity = "20 %"
permeability = { lognormal = { median = "100 mD", variance = 3, range = [9, 9, 1], seed = 1 }, scale = "1 + x" }
anisotropy = [1, 1, 0.1]

[[region]]
where = "x <= 0.5"
permeability = { xx = 16, yy = "8 * y", zz = 1, xz = 0.5, unit = "mD", scale = 2 }
compressibility = 1e-9

[initial]
hydrostatic = { pressure = "3000 psi", at = [0, 0, -2000] }

[[boundary]]
name = "outlet"
on = ["xmax", 3]
where = "y <= 0.75 or z > 0"
pressure = "hydrostatic"

[[boundary]]
on = "top"
recharge = "200 mm/year"

[[source]]
name = "spring"
at = [1, 2, -1990]
rate = { table = [["0 day", "5 kg/s"], [2020-01-31, 0]], repeat = "60 day" }

[[well]]
name = "P1"
path = [[10, 20, -1970], [10, 20, -1970], [15, 20, -2000]]
radius = "0.1 m"
rate = "-500 bbl/day"
pressure = "1000 psi"
open = [["2 year", inf], ["30 day", "60 day"], ["60 day", "90 day"]]

[time]
start = 2020-01-01
end = 2021-01-01
step = "1 day"
scheme = "bdf2"

[output]
times = ["2 day", 2020-01-02, 0]
"#;

const AQUIFER: &str = r#"[mesh]
cells = [8, 8]
thickness = "7 m"

[rock]
conductivity = "86.4 m/day"
specific_storage = 2e-5

[initial]
head = 3

[[boundary]]
on = "xmin"
head = { table = [[0, 3], [10, 5]], time_unit = "day", interpolation = "linear" }
leakance = "0.5 1/day"
bottom = "1 ft"

[[source]]
recharge = { formula = "1 + sin(t)", unit = "mm/day" }

[[well]]
name = "W"
at = [0.5, 0.5]
radius = 0.01
rate = "-864 m3/day"

[[probe]]
name = "h30"
at = [0.25, 0.5]

[time]
end = "1 year"
tolerance = 1e-3
"#;

const DAY: f64 = 86_400.0;
/// From NIST Special Publication 811.
const MILLIDARCY: f64 = 9.869_233e-16;
const PSI: f64 = 6_894.757;

fn owned(overrides: &[&str]) -> Vec<String> {
    overrides.iter().map(|&text| text.to_owned()).collect()
}

fn read(text: &str, overrides: &[&str]) -> Result<Case> {
    Case::parse(text, Path::new("case.toml"), &owned(overrides))
}

fn changes(field: &Field, until: f64) -> Vec<f64> {
    let FieldSource::Table(table) = &field.source else { panic!("no table") };
    table.changes(until)
}

/// All that a case says, without where it was said.
fn meaning(case: &Case) -> String {
    let Case { mesh, fluid, rock, regions, initial, boundaries, sources, wells, probes, time, solver, output, .. } =
        case;
    let all = format!(
        "{:?}",
        (mesh, fluid, rock, regions, initial, boundaries, sources, wells, probes, time, solver, output)
    );
    all.split("Origin(\"").map(|part| part.split_once("\")").map_or(part, |(_, rest)| rest)).collect()
}

#[track_caller]
fn assert_close(found: f64, expected: f64) {
    assert!((found - expected).abs() <= 1e-6 * expected.abs(), "{found:e}, not {expected:e}");
}

#[track_caller]
fn assert_refused(result: Result<Case>, expected: &[&str]) {
    let Err(error) = result else { panic!("accepted, instead of {expected:?}") };
    assert_eq!(error.kind(), crate::error::ErrorKind::Input);
    assert!(expected.iter().all(|part| error.to_string().contains(part)), "{error}\nlacks one of {expected:?}");
}
