//! `[initial]`, `[[boundary]]` and `[exact]`.

use super::entry::{Entry, Section};
use super::fields::{VariesIn, Wanted};
use super::values::Range;
use super::{Reader, each, keys};
use crate::case::tree::Value;
use crate::case::units::Quantity;
use crate::case::{
    Boundary, BoundaryKind, BoundaryPressure, Exact, Field, Formula, GroupName, Initial, InitialState, Selection,
    formula,
};
use crate::error::Result;

const AT_REST: &str = "in groundwater terms a uniform `head` is at rest; give that instead";

pub fn group_name(entry: &Entry) -> Result<GroupName> {
    match entry.value() {
        Value::Integer(number) => Ok(GroupName::Number(*number)),
        _ => entry.name().map(GroupName::Name),
    }
}

impl Reader {
    pub(super) fn selection(&mut self, section: &Section) -> Result<Selection> {
        let groups = section.read("on", |entry| match &entry.items()[..] {
            [] => Err(entry.expected("at least one name")),
            items => each(items, group_name),
        })?;
        let mut selection = Selection { groups: groups.unwrap_or_default(), ..Selection::default() };
        match section.get("where") {
            Some(entry) if matches!(entry.value(), Value::Table(_)) => selection.mask = Some(self.mask(&entry)?),
            entry => selection.condition = entry.map(|entry| self.condition(&entry)).transpose()?,
        }
        Ok(selection)
    }

    pub(super) fn needed_selection(&mut self, section: &Section, example: &str) -> Result<Selection> {
        if section.get("on").or(section.get("where")).is_none() {
            return Err(section.entry.error(format!("say where it applies, as in {example}")));
        }
        self.selection(section)
    }

    /// A field that switches something on where it is not 0.
    pub(super) fn mask(&mut self, entry: &Entry) -> Result<Field> {
        self.field(entry, Wanted::new(Quantity::NUMBER, Range::Any, VariesIn::Space))
    }

    fn condition(&mut self, entry: &Entry) -> Result<Formula> {
        let wrong = || {
            entry.expected(
                "a condition in x, y and z, such as \"x < 100 and y > 0\", or a mask such as { file = \"mask.txt\" }",
            )
        };
        let parsed = formula::parse(entry.text().map_err(|_| wrong())?).map_err(|message| entry.error(message))?;
        if !parsed.is_condition || parsed.formula.depends_on_time() {
            return Err(wrong());
        }
        self.note_z(&parsed.formula, entry);
        Ok(parsed.formula)
    }

    pub(super) fn flow(&mut self, entry: &Entry, quantity: Quantity) -> Result<Field> {
        let varies = if quantity == Quantity::RATE { VariesIn::Time } else { VariesIn::Both };
        self.field(entry, Wanted::new(quantity, Range::Any, varies))
    }

    pub(super) fn exact(&mut self, section: &Section) -> Result<Exact> {
        let entry = section.need(self.pressure_key(section)?, "\"t * sin(pi*x)\"")?;
        let formula = self.pressure(&entry, VariesIn::Both)?.as_formula();
        let pressure =
            formula.ok_or_else(|| entry.error("an exact solution must be a formula, to be differentiated"))?;
        Ok(Exact { origin: entry.origin(), pressure })
    }

    pub(super) fn initial(&mut self, section: &Section, has_gravity: bool, has_exact: bool) -> Result<Initial> {
        let key = self.pressure_key(section)?;
        let steady = section.read("steady", Entry::flag)?.unwrap_or(false);
        let given = section.one_of(&["pressure", "head", "hydrostatic"])?;
        let state = match &given {
            Some(("hydrostatic", entry)) if self.weight.is_some() => return Err(entry.error(AT_REST)),
            Some(("hydrostatic", entry)) if !has_gravity => {
                return Err(entry.error("there is no gravity; add it to [fluid], as gravity = [0, 0, -9.80665]"));
            }
            Some(("hydrostatic", entry)) => {
                let keys = entry.section(keys::HYDROSTATIC)?;
                Some(InitialState::Hydrostatic {
                    pressure: keys.need("pressure", "\"200 bar\"")?.number(Quantity::PRESSURE, Range::Any)?,
                    at: self.point(&keys.need("at", "[0, 0, -2000]")?)?,
                })
            }
            Some((_, entry)) if entry.is_word("hydrostatic") => {
                return Err(entry.error("write hydrostatic = { pressure = \"200 bar\", at = [0, 0, -2000] } instead"));
            }
            Some((_, entry)) if entry.is_word("exact") && has_exact => None,
            Some((_, entry)) => Some(InitialState::Pressure(self.pressure(entry, VariesIn::Both)?)),
            None if steady || has_exact || self.end == 0.0 => None,
            None => {
                let message =
                    format!("a run in time needs a state to start from; give [initial] a `{key}`, or steady = true");
                return Err(section.entry.error(message));
            }
        };
        let origin = given.map_or(section.entry.origin(), |(_, entry)| entry.origin());
        Ok(Initial { origin, state, steady: steady && self.end > 0.0 })
    }

    pub(super) fn boundary(&mut self, section: &Section, initial: &Initial, has_exact: bool) -> Result<Boundary> {
        let pressure_key = self.pressure_key(section)?;
        let Some((key, entry)) = section.one_of(&["pressure", "head", "flux", "recharge", "rate"])? else {
            let message = format!("give it one of {pressure_key}, flux, recharge and rate; flux = 0 closes it");
            return Err(section.entry.error(message));
        };
        if key != pressure_key {
            section.refuse(&["leakance"], format!("it goes with the `{pressure_key}` outside, not with `{key}`"))?;
        }
        if section.get("leakance").is_none() {
            section.refuse(&["bottom"], "it belongs to a leaky boundary; add `leakance`")?;
        }
        let kind = match key {
            "flux" => BoundaryKind::Flux(self.flow(&entry, Quantity::FLUX)?),
            "rate" => BoundaryKind::Rate(self.flow(&entry, Quantity::RATE)?),
            "recharge" => {
                self.needs_dimension(3, &entry, "where `recharge` is a key of [[source]]");
                BoundaryKind::Recharge(self.flow(&entry, Quantity::FLUX)?)
            }
            _ => {
                let pressure = self.boundary_pressure(&entry, initial, has_exact)?;
                let mut field = |key, quantity, range| {
                    section.read(key, |entry| self.field(entry, Wanted::new(quantity, range, VariesIn::Both)))
                };
                match field("leakance", Quantity::LEAKANCE, Range::NotNegative)? {
                    Some(leakance) => BoundaryKind::Leaky {
                        pressure,
                        leakance,
                        bottom: field("bottom", Quantity::LENGTH, Range::Any)?,
                    },
                    None => BoundaryKind::Pressure(pressure),
                }
            }
        };
        Ok(Boundary {
            origin: section.entry.origin(),
            name: section.read("name", |entry| self.unique_name(entry))?,
            selection: self.needed_selection(section, "on = \"xmax\", on = \"all\" or where = \"x < 100\"")?,
            kind,
        })
    }

    fn boundary_pressure(&mut self, entry: &Entry, initial: &Initial, has_exact: bool) -> Result<BoundaryPressure> {
        if entry.is_word("exact") {
            has_exact.then_some(BoundaryPressure::Exact).ok_or_else(|| entry.error("the case has no [exact]; add it"))
        } else if !entry.is_word("hydrostatic") {
            self.pressure(entry, VariesIn::Both).map(BoundaryPressure::Field)
        } else if self.weight.is_some() {
            Err(entry.error(AT_REST))
        } else if let Some(InitialState::Hydrostatic { .. }) = initial.state {
            Ok(BoundaryPressure::Hydrostatic)
        } else {
            Err(entry
                .error("it needs a datum; give [initial] hydrostatic = { pressure = \"200 bar\", at = [0, 0, -2000] }"))
        }
    }
}
