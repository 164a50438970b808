use super::*;
use crate::case::units::{Quantity, parse_duration, parse_unit};

/// The sizes are those of NIST Special Publication 811, appendix B.
#[test]
fn units_have_their_published_sizes() {
    for (quantity, spellings, size) in [
        (Quantity::PERMEABILITY, &["mD", "md", "MD", "millidarcy"][..], MILLIDARCY),
        (Quantity::PERMEABILITY, &["um2", "µm^2", "μm²"], 1e-12),
        (Quantity::PRESSURE, &["psi", "PSIA", "lbf/in2"], PSI),
        (Quantity::PRESSURE, &["MPa", "Mpa", "N/mm2"], 1e6),
        (Quantity::PRESSURE, &["atm"], 101_325.0),
        (Quantity::COMPRESSIBILITY, &["1/psi", "/psi", "psi^-1", "psi-1", "per psi"], 1.0 / PSI),
        (Quantity::VISCOSITY, &["cP", "cp", "mPa s", "mPa.s", "mPa*s", "g/(m s)"], 1e-3),
        (Quantity::DENSITY, &["lb/ft3", "lbm/ft^3"], 16.018_46),
        (Quantity::DENSITY, &["g/cm3", "g/cc", "kg/L", "t/m3"], 1e3),
        (Quantity::RATE, &["gpm", "gal/min"], 6.309_020e-5),
        (Quantity::RATE, &["bbl/day", "STB/D", "bpd"], 0.158_987_3 / DAY),
        (Quantity::RATE, &["m3/d", "m³/day", "sm3/day", "m3 d-1", "M3/DAY"], 1.0 / DAY),
        (Quantity::RATE, &["cfs"], 2.831_685e-2),
        (Quantity::CONDUCTIVITY, &["m/d", "m/Day"], 1.0 / DAY),
        (Quantity::FLUX, &["kg/m2/s", "kg/(m2 s)", "kg m-2 s-1"], 1.0),
        (Quantity::LENGTH, &["mi", "miles"], 1609.344),
        (Quantity::TIME, &["year", "years", "yr"], 31_557_600.0),
    ] {
        for spelling in spellings {
            assert_close(parse_unit(spelling, &[quantity]).unwrap_or_else(|message| panic!("{message}")).factor, size);
        }
    }
}

#[test]
fn doubtful_units_are_refused() {
    for (unit, quantity, expected) in [
        ("mpa", Quantity::PRESSURE, "ambiguous"),
        ("psig", Quantity::PRESSURE, "unknown unit"),
        ("m", Quantity::TIME, "that of a length"),
        ("dya", Quantity::TIME, "`day`"),
        ("m2/day", Quantity::CONDUCTIVITY, "wrong dimension"),
        ("Mm3/day", Quantity::RATE, "unknown unit"),
        ("m/", Quantity::LENGTH, "cannot read"),
    ] {
        let message = parse_unit(unit, &[quantity]).unwrap_err();
        assert!(message.contains(expected), "{message}");
    }
}

#[test]
fn durations_are_read_as_slurm_writes_them() {
    for (text, seconds) in [
        ("2 h", 7200.0),
        ("90min", 5400.0),
        ("45", 45.0),
        ("02:00:00", 7200.0),
        ("48:00:00", 2.0 * DAY),
        ("30:15", 1815.0),
        ("1-02:00:00", DAY + 7200.0),
        ("1-2:30", DAY + 9000.0),
        ("2-0", 2.0 * DAY),
    ] {
        assert_eq!(parse_duration(text), Ok(seconds), "{text}");
    }
    for text in ["", "-1 h", "2 m", "1:61", "1:2:3:4", "1-2-3", "1,5 h", "soon"] {
        assert!(parse_duration(text).is_err(), "{text}");
    }
}

const BARE: &str =
    "mesh.cells = [2, 2]\ntime.steady = true\nfluid = { density = 800, viscosity = 1e-3 }\nrock.porosity = 0.2\n";

/// The names of the units of pressure, head, length, rate, total, volume, permeability and velocity.
fn shown(overrides: &[&str]) -> String {
    let own = read(BARE, overrides).unwrap().units;
    let all = [own.pressure, own.head, own.length, own.rate, own.total, own.volume, own.permeability, own.velocity];
    all.map(|unit| unit.name).join(" ")
}

#[test]
fn results_are_shown_in_the_units_of_the_case() {
    let well = |rate: &str| format!("well=[{{ name = 'W', at = [0, 0], radius = '4 in', rate = '{rate}' }}]");
    assert_eq!(shown(&["rock.permeability=1"]), "Pa m m kg/s kg m3 m2 m/s");
    assert_eq!(
        shown(&["rock.permeability=1 mD", "fluid.compressibility=1e-5 1/psi", &well("-5 stb/day")]),
        "psi m m stb/day stb m3 mD m/day"
    );
    assert_eq!(
        shown(&["rock.conductivity=3 ft/day", "mesh.size=['1 mi', '1 mi']"]),
        "Pa ft mi ft3/day ft3 ft3 ft/day ft/day"
    );
    assert_eq!(shown(&["rock.conductivity=1", &well("9 gpm")]), "Pa m m gpm gal m3 m/s m/s");
    assert_eq!(shown(&["rock.conductivity=1", &well("9 MGD")]), "Pa m m MGD gal m3 m/s m/s");
    assert_eq!(
        shown(&[
            "rock.permeability=1",
            &well("9 t/h"),
            "output.units={ pressure = 'bar', rate = 'L/s', volume = 'ML' }"
        ]),
        "bar m m L/s ML ML m2 m/s"
    );
}

#[test]
fn a_shown_volume_is_at_the_surface_density_and_a_conductivity_is_of_the_fluid() {
    let units = read(BARE, &["rock.conductivity=1 m/day", "fluid.surface_density=900"]).unwrap().units;
    assert_close(units.rate.size, 900.0 / DAY);
    assert_close(units.total.size, 900.0);
    assert_close(units.permeability.size, 1e-3 / (800.0 * 9.80665) / DAY);
}

#[test]
fn a_unit_to_show_must_fit_its_quantity() {
    for (argument, expected) in [
        ("output.units.pressure=m", "expected a pressure"),
        ("output.units.presure=bar", "`pressure`"),
        ("output.units.conductivity=m/day", "`permeability`"),
        ("output.units=field", "pressure, head"),
    ] {
        assert_refused(read(BARE, &["rock.permeability=1", argument]), &["output.units", expected]);
    }
}
