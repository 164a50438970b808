//! `output.units`. A unit that it leaves out is the one that the case is written in, or else follows from others.

use super::entry::Section;
use super::used_units::UsedUnits;
use super::{Reader, keys};
use crate::case::units::{Quantity, Unit, any_unit, millidarcy, parse_unit};
use crate::case::{ColumnKind, DisplayUnit, DisplayUnits, Fluid};
use crate::error::Result;

/// The unit of a quantity that is spelt so, if there is one.
fn spelt(text: &str, quantity: Quantity) -> Option<Unit> {
    parse_unit(text, &[quantity]).ok()
}

/// What stands before and after the last stroke of a unit such as `m3/day`.
fn quotient(unit: Unit) -> Option<(String, String)> {
    let text = unit.to_string().replace(" per ", "/");
    text.rsplit_once('/').map(|(above, below)| (above.trim().into(), below.trim().into()))
}

/// The volume or the mass that a rate adds up to, as `bbl` for `bbl/day` and `gal` for `gpm`.
fn total_of(rate: Unit) -> Option<Unit> {
    let written = quotient(rate).map(|(above, _)| above);
    let candidates = written.as_deref().into_iter().chain(["m3", "L", "gal", "bbl", "ft3", "kg"]);
    let of_millions = || any_unit("gal").filter(|_| rate.to_string().eq_ignore_ascii_case("MGD"));
    candidates.filter_map(any_unit).find(|total| rate.is_rate_of(total)).or_else(of_millions)
}

impl Reader {
    /// Whether the permeability is Eclipse's, and so in millidarcies.
    fn has_eclipse_rock(&self) -> bool {
        let is_permeability = |name: &String| name.to_uppercase().starts_with("PERM");
        self.deck.is_some()
            || self.columns.iter().any(
                |column| matches!(&column.kind, ColumnKind::File { name: Some(name), .. } if is_permeability(name)),
            )
    }

    /// Call it last, when all other units have been `used`.
    pub(super) fn display_units(&self, output: &Section, used: &UsedUnits, fluid: &Fluid) -> Result<DisplayUnits> {
        let section = output.section("units", keys::UNITS)?;
        match self.weight {
            Some(_) => section.refuse(&["permeability"], "the case is in groundwater terms, so give `conductivity`")?,
            None => {
                section.refuse(&["conductivity"], "the case is not in groundwater terms, so give `permeability`")?
            }
        }
        // It is read from the text, so that it does not count as used.
        let asked = |key: &str, quantity: Quantity| {
            section.read(key, |entry| parse_unit(entry.text()?, &[quantity]).map_err(|message| entry.error(message)))
        };
        let chosen =
            |key, quantity, keys: &[&str]| asked(key, quantity).map(|unit| unit.or(used.commonest(quantity, keys)));

        // The radius of a well, or a thickness, says little of the unit for a map.
        let length = chosen("length", Quantity::LENGTH, &["mesh.size", "mesh.spacing", "mesh.origin", "mesh.unit"])?;
        let length = length.or(used.commonest(Quantity::LENGTH, &["at", "path", "paths", "along"]));
        let is_imperial = length.is_some_and(|unit| {
            ["ft", "yd", "mi"].iter().filter_map(|own| any_unit(own)).any(|own| own.same_as(&unit))
        });
        let height = if is_imperial { "ft" } else { "m" };
        let head = chosen("head", Quantity::LENGTH, &["head", "observations"])?.or(any_unit(height));
        let pressure = chosen("pressure", Quantity::PRESSURE, &[])?
            .or_else(|| spelt(&quotient(used.commonest(Quantity::COMPRESSIBILITY, &[])?)?.1, Quantity::PRESSURE));
        let conductivity = chosen("conductivity", Quantity::CONDUCTIVITY, &["conductivity"])?;
        let permeability =
            chosen("permeability", Quantity::PERMEABILITY, &[])?.or(self.has_eclipse_rock().then(millidarcy));

        // A conductivity in ft/day stands for rates in ft3/day.
        let of_conductivity = || {
            let (above, below) = conductivity.and_then(quotient).unwrap_or(("m".into(), "s".into()));
            spelt(&format!("{above}3/{below}"), Quantity::RATE).filter(|_| self.weight.is_some())
        };
        let rate = chosen("rate", Quantity::RATE, &[])?.or_else(of_conductivity);
        let (volume, mass) = (asked("volume", Quantity::VOLUME)?, asked("mass", Quantity::MASS)?);
        let of_rate = rate.and_then(total_of);
        let total = mass.or(volume.filter(|_| of_rate.is_some_and(|unit| Quantity::VOLUME.accepts(&unit)))).or(of_rate);
        let velocity = asked("velocity", Quantity::VELOCITY)?
            .or(conductivity)
            .or_else(|| spelt(&format!("{height}/{}", quotient(rate?)?.1), Quantity::VELOCITY));

        let shown = |unit: Unit, factor: f64| DisplayUnit { name: unit.to_string(), size: unit.factor * factor };
        let or_si = |unit: Option<Unit>, quantity: Quantity| shown(unit.unwrap_or(quantity.si_unit()), 1.0);
        let as_mass = |unit: Option<Unit>, quantity: Quantity| {
            let unit = unit.unwrap_or(quantity.si_unit());
            DisplayUnit { name: unit.to_string(), size: Quantity::RATE.factor(&unit, fluid.surface_density) }
        };
        Ok(DisplayUnits {
            pressure: or_si(pressure, Quantity::PRESSURE),
            head: or_si(head, Quantity::LENGTH),
            length: or_si(length, Quantity::LENGTH),
            time: chosen("time", Quantity::TIME, &["time.end"])?.map(|unit| shown(unit, 1.0)),
            travel_time: asked("time", Quantity::TIME)?.map(|unit| shown(unit, 1.0)),
            rate: as_mass(rate, Quantity::RATE),
            total: as_mass(total, Quantity::MASS),
            volume: or_si(volume.or(any_unit(&format!("{height}3"))), Quantity::VOLUME),
            permeability: match self.weight {
                Some(weight) => {
                    shown(conductivity.unwrap_or(Quantity::CONDUCTIVITY.si_unit()), fluid.viscosity / weight)
                }
                None => or_si(permeability, Quantity::PERMEABILITY),
            },
            velocity: or_si(velocity, Quantity::VELOCITY),
        })
    }
}
