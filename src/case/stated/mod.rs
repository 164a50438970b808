//! What a file states about its values is used, or refused by name: units, factors and marks for no value.

mod claims;
pub mod marks;

use claims::Claim;

use super::text::quoted;
use super::units::{self, Quantity, Unit};
use crate::formats::text::Labels;

/// A `scale` this close to a conversion is taken for it, as 1e-15 is for a millidarcy.
const SAME_CONVERSION: f64 = 0.02;

/// What the case multiplies the values by.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Scale {
    None,
    Constant(f64),
    Varying,
}

impl Scale {
    pub fn times(self, factor: Option<f64>) -> Self {
        match (self, factor) {
            (Self::None, Some(factor)) => Self::Constant(factor),
            (Self::Constant(own), Some(factor)) => Self::Constant(own * factor),
            _ => Self::Varying,
        }
    }

    fn is(self, conversion: f64) -> bool {
        let is_same = |scale: f64, other: f64| (scale.abs() / other.abs() - 1.0).abs() < SAME_CONVERSION;
        matches!(self, Self::Constant(scale) if is_same(scale, conversion) && !is_same(1.0, conversion))
    }

    /// Whether it may stand for a unit or a factor of the file.
    pub fn may_convert(self) -> bool {
        ![Self::None, Self::Constant(1.0), Self::Constant(-1.0)].contains(&self)
    }
}

/// What the case says about a file's values.
#[derive(Clone, Debug, PartialEq)]
pub struct Expected {
    /// What they may measure. Without a unit, it is the first in SI.
    pub quantities: Vec<Quantity>,
    /// The key that gives their unit, and its value.
    pub key: &'static str,
    pub unit: Option<Unit>,
    pub scale: Scale,
    /// Turns a volume into a mass, for flows.
    pub density: f64,
}

/// How the values are read.
pub struct Reading {
    /// `None` if neither the file nor the case has one.
    pub unit: Option<Unit>,
    /// Each value is so many of the unit.
    pub factor: f64,
    pub no_values: Vec<f64>,
    pub warnings: Vec<String>,
}

/// Whether a text in brackets reads as `layer 1` or `MW-2` do, and not as a unit.
fn is_description(text: &str) -> bool {
    !text.contains('/') && !text.contains(" per ") && text.contains(|c: char| c.is_numeric() || " -".contains(c))
}

/// Whether a heading is, or has, a unit of time.
pub fn names_unit_of_time(heading: &str) -> bool {
    claims::of_heading(heading, &[Quantity::TIME]).iter().any(|claim| matches!(claim, Claim::Unit { .. }))
}

/// The metres in the unit of length that a heading has; 1 if it has none.
pub fn length_in_heading(heading: &str) -> f64 {
    let labels = Labels { heading: heading.into(), ..Labels::default() };
    let expected = Expected::plain(&[Quantity::LENGTH], "unit", None);
    expected.read(&labels).map_or(1.0, |reading| reading.factor * expected.to_si(reading.unit))
}

impl Expected {
    pub fn plain(quantities: &[Quantity], key: &'static str, unit: Option<Unit>) -> Self {
        Self { quantities: quantities.to_vec(), key, unit, scale: Scale::None, density: 1.0 }
    }

    /// What turns a number in `unit` into SI.
    pub fn to_si(&self, unit: Option<Unit>) -> f64 {
        let quantity = self.quantities[self.quantities.len() - 1];
        unit.map_or(1.0, |unit| quantity.factor(&unit, self.density))
    }

    fn claims(&self, labels: &Labels) -> Vec<Claim> {
        let wanted = &self.quantities[..];
        let mut claims = claims::of_heading(&labels.heading, wanted);
        claims.retain(|claim| match claim {
            Claim::Unknown(text) => !labels.is_prose || !is_description(text),
            Claim::OtherKind { is_sure: false, .. } => {
                !labels.is_prose || labels.heading.split_whitespace().count() <= 2
            }
            _ => true,
        });
        claims.extend(labels.units.iter().filter_map(|text| claims::of_unit(text, wanted)));
        let of_cells = labels.cells.iter().flat_map(|cell| claims::of_heading(cell, wanted));
        claims.extend(of_cells.filter(|claim| matches!(claim, Claim::Unit { .. } | Claim::Unusable(_))));
        claims.extend(labels.titles.iter().filter_map(|line| claims::of_title(line, wanted)));
        claims
    }

    /// Holds what the file states against the case.
    pub fn read(&self, labels: &Labels) -> Result<Reading, String> {
        let claims = self.claims(labels);
        let mut reading = Reading { unit: self.unit, factor: 1.0, no_values: Vec::new(), warnings: Vec::new() };
        let mut stated = claims.iter().filter_map(|claim| match claim {
            Claim::Unit { unit, factor } => Some((*unit, *factor)),
            _ => None,
        });
        let first = stated.next();
        if let Some((unit, factor)) = first {
            if let Some((other, _)) = stated.find(|other| !other.0.same_as(&unit) || other.1 != factor) {
                return Err(format!(
                    "the file states two units for the values, \"{unit}\" and \"{other}\"; remove one"
                ));
            }
            self.take_unit(unit, factor, &mut reading)?;
        }
        for claim in &claims {
            match claim {
                Claim::Unit { .. } => {}
                Claim::NoValue(mark) => reading.no_values.push(*mark),
                Claim::Factor(factor) if self.scale.is(*factor) => {}
                Claim::Factor(factor) => reading.factor *= factor,
                Claim::Unusable(reason) if self.scale.may_convert() => {
                    let cause = reason.split(';').next().unwrap_or(reason);
                    reading.warnings.push(format!("in the header, {cause}; `scale` is taken to account for that"));
                }
                Claim::Unusable(reason) => return Err(format!("in the header, {reason}")),
                _ if first.is_some() => {}
                _ => reading.warnings.extend(self.doubt(claim)?),
            }
        }
        if claims::is_logarithm(&labels.heading) {
            let heading = quoted(&labels.heading);
            reading.warnings.push(format!("{heading} may be logarithms, but is read as the values themselves"));
        }
        reading.warnings.dedup();
        Ok(reading)
    }

    /// The file says that its values are in `factor` times `unit`.
    fn take_unit(&self, unit: Unit, factor: f64, reading: &mut Reading) -> Result<(), String> {
        let conversion = factor * self.to_si(Some(unit)) / self.to_si(self.unit);
        match self.unit {
            _ if self.scale.is(conversion) => {}
            Some(given) if given.same_as(&unit) => reading.factor = factor,
            Some(given) if given.same_as(&unit.times(factor)) => {}
            Some(given) => {
                let (key, times) = (self.key, if factor == 1.0 { String::new() } else { format!("{factor:e} ") });
                return Err(format!(
                    "the header says that the unit is \"{times}{unit}\", but `{key}` is \"{given}\". Write {key} = \
                     \"{unit}\", or correct the file"
                ));
            }
            None => (reading.unit, reading.factor) = (Some(unit), factor),
        }
        Ok(())
    }

    /// The refusal or the warning for a claim that gives no unit, in a file that states no other.
    fn doubt(&self, claim: &Claim) -> Result<Option<String>, String> {
        let (key, quantity, has_scale) = (self.key, self.quantities[0], self.scale.may_convert());
        let taken = self.unit.unwrap_or(quantity.si_unit());
        let is_told = self.unit.is_some() || has_scale;
        Ok(match claim {
            Claim::Perhaps(unit) | Claim::Unplaced(unit) if is_told || unit.same_as(&taken) => None,
            Claim::Unplaced(unit) => {
                return Err(format!(
                    "the row of units has \"{unit}\", but not an entry for each column; say which unit the values are in with `{key}`"
                ));
            }
            Claim::Perhaps(unit) => Some(format!(
                "the file mentions \"{unit}\", but its values are read in SI; add `{key}` to say which holds"
            )),
            Claim::OtherKind { unit, .. } if self.scale.is(unit.factor) || taken.is_rate_of(unit) && is_told => None,
            Claim::OtherKind { unit, is_sure } if has_scale || is_told && !is_sure => {
                Some(format!("the header has the unit \"{unit}\" of another quantity; check `{key}` and `scale`"))
            }
            Claim::OtherKind { unit, is_sure } => {
                let or_key = if *is_sure { String::new() } else { format!(", or give `{key}` if that is no unit") };
                return Err(format!(
                    "the header says that the unit is \"{unit}\", but this takes {quantity}. Read another column, or \
                     convert the values{or_key}"
                ));
            }
            // A porosity or a multiplier has no unit, so this describes it.
            Claim::Unknown(_) if quantity == Quantity::NUMBER => None,
            Claim::Unknown(text) if is_told => (!is_description(text))
                .then(|| format!("{} in the header is no unit that is known; the case's holds", quoted(text))),
            Claim::Unknown(text) => {
                let reason = units::parse_unit(text, &self.quantities).err().unwrap_or_default();
                return Err(format!(
                    "in the header, {reason}. Correct it, or say which unit the values are in with `{key}`"
                ));
            }
            _ => None,
        })
    }
}

fn rounded(value: f64) -> String {
    let value: f64 = format!("{value:.5e}").parse().unwrap_or(value);
    if value == 0.0 || (1e-3..1e7).contains(&value.abs()) { value.to_string() } else { format!("{value:e}") }
}

impl Reading {
    /// `24 values from 0.5 to 12 mD`, for the log.
    pub fn describe(&self, count: u64, [least, greatest]: [f64; 2], expected: &Expected) -> String {
        let unit = self.unit.unwrap_or(expected.quantities[0].si_unit());
        let times = if self.factor == 1.0 { String::new() } else { format!(" times {}", rounded(self.factor)) };
        let values = match count {
            1 => format!("1 value of {}", rounded(least)),
            _ => format!("{count} values from {} to {}", rounded(least), rounded(greatest)),
        };
        let scaled = if expected.scale == Scale::None { "" } else { ", before `scale`" };
        format!("{}{scaled}", format!("{values}{times} {unit}").trim_end())
    }
}
