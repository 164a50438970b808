//! The keys of `[rock]` and `[[region]]` that give a water table.

use super::Reader;
use super::entry::{Entry, Section};
use super::fields::{VariesIn, Wanted};
use super::values::Range;
use crate::case::tree::Value;
use crate::case::units::Quantity;
use crate::case::{Field, WaterTable};
use crate::error::Result;

/// They mean nothing without `water_table`.
const FURTHER: [&str; 5] = ["specific_yield", "unconfined_storage", "storage_when_full", "cell_bottom", "cell_top"];

impl Reader {
    /// `true`, `false` or a mask.
    fn switch(&mut self, entry: &Entry) -> Result<Field> {
        match entry.value() {
            Value::Bool(is_on) => Ok(Field::constant(f64::from(*is_on), entry.origin())),
            _ => self.mask(entry),
        }
    }

    /// Of `[rock]`, or of a region that inherits from this `base`.
    pub(super) fn water_table(&mut self, own: &Section, base: Option<&Section>) -> Result<Option<WaterTable>> {
        if self.weight.is_none() {
            let reason = "a water table needs groundwater terms; give `conductivity` instead of `permeability`";
            return own.refuse(&["water_table"], reason).and(own.refuse(&FURTHER, reason)).map(|()| None);
        }
        let get = |key| own.get(key).or_else(|| base?.get(key));
        let Some(entry) = get("water_table") else {
            let reason = "it needs a water table; add water_table = true, or false to keep this rock confined";
            return own.refuse(&FURTHER, reason).map(|()| None);
        };
        let in_flow = self.switch(&entry)?;
        let in_storage = get("unconfined_storage").map_or(Ok(in_flow.clone()), |entry| self.switch(&entry))?;
        let is_off = |field: &Field| field.as_constant() == Some(0.0);
        if is_off(&in_flow) && is_off(&in_storage) {
            return Ok(None);
        }
        if let Some(top) = get("cell_top") {
            self.needs_dimension(3, &top, "where a cell's top is mesh.thickness above its bottom; remove `cell_top`");
        }
        let is_steady = self.end == 0.0;
        let mut field = |key, quantity, range| {
            get(key).map(|entry| self.field(&entry, Wanted::new(quantity, range, VariesIn::Space))).transpose()
        };
        let specific_yield = match field("specific_yield", Quantity::NUMBER, Range::Between(0.0, 1.0))? {
            Some(given) => given,
            None if is_steady || is_off(&in_storage) => Field::constant(0.0, entry.origin()),
            None => {
                return Err(
                    entry.error("a water table in time needs `specific_yield`; add it, as in specific_yield = 0.2")
                );
            }
        };
        Ok(Some(WaterTable {
            in_flow,
            in_storage,
            specific_yield,
            stores_only_when_full: get("storage_when_full").map_or(Ok(false), |entry| entry.flag())?,
            bottom: field("cell_bottom", Quantity::LENGTH, Range::Any)?,
            top: field("cell_top", Quantity::LENGTH, Range::Any)?,
        }))
    }
}
