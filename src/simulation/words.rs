//! Counts and amounts, as the log spells them.

use crate::case::{DisplayUnit, DisplayUnits};
use crate::output::chart::number;

/// As 1,122,000.
pub fn grouped(count: u64) -> String {
    match count {
        ..1000 => count.to_string(),
        _ => format!("{},{:03}", grouped(count / 1000), count % 1000),
    }
}

/// As "1 rank" or "2 ranks".
pub fn counted(count: u64, noun: &str) -> String {
    format!("{} {noun}{}", grouped(count), if count == 1 { "" } else { "s" })
}

/// In the largest of `units` that it has one of.
fn in_units(value: f64, digits: usize, units: &[(f64, &str)]) -> String {
    let (size, name) = units.iter().rfind(|(size, _)| value >= *size).unwrap_or(&units[0]);
    format!("{} {name}", number(value / size, digits))
}

pub fn bytes(count: f64) -> String {
    in_units(count, 3, &[(1e6, "MB"), (1e9, "GB"), (1e12, "TB")])
}

pub fn duration(seconds: f64) -> String {
    in_units(seconds, 4, &[(1.0, "s"), (60.0, "min"), (3600.0, "h"), (86400.0, "day"), (365.25 * 86400.0, "year")])
}

/// A value in SI, in another unit.
pub fn amount(value: f64, unit: &DisplayUnit, digits: usize) -> String {
    format!("{} {}", number(value / unit.size, digits), unit.name).trim_end().into()
}

/// A time of the run.
pub fn moment(seconds: f64, units: &DisplayUnits) -> String {
    units.time.as_ref().map_or_else(|| duration(seconds), |unit| amount(seconds, unit, 4))
}
