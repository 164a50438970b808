//! `[[barrier]]`.

use std::sync::Arc;

use super::conditions::group_name;
use super::entry::{Entry, Section};
use super::values::Range;
use super::{Reader, each};
use crate::case::units::Quantity;
use crate::case::{Barrier, BarrierFaces, BarrierStrength, PairList};
use crate::error::Result;

pub fn line(entry: &Entry) -> Result<Vec<[f64; 2]>> {
    let point = |item: &Entry| {
        let [x, y] = item.pair("a point of the map, as [x, y]")?;
        Ok([x.number(Quantity::LENGTH, Range::Any)?, y.number(Quantity::LENGTH, Range::Any)?])
    };
    each(&entry.list(2..=usize::MAX, "at least two points, as [[0, 50], [400, 80]]")?, point)
}

impl Reader {
    pub(super) fn barrier(&mut self, section: &Section) -> Result<Barrier> {
        let selection = self.selection(section)?;
        let faces = match section.one_of(&["on", "between", "along", "list"])? {
            Some(("on", _)) => BarrierFaces::On(selection.groups.clone()),
            Some(("between", entry)) => {
                let [first, second] = entry.pair("two groups of cells or regions, as [\"sand\", \"shale\"]")?;
                BarrierFaces::Between([group_name(&first)?, group_name(&second)?])
            }
            Some(("list", entry)) => {
                BarrierFaces::List(Arc::new(self.read_list(&entry, |_, text| PairList::parse(text))?))
            }
            Some((_, entry)) => BarrierFaces::Along(line(&entry)?),
            None => {
                return Err(section.entry.error(
                    "say where the barrier is: on = \"fault\", between = [\"sand\", \"shale\"] or along = [[0, 50], [400, 80]]",
                ));
            }
        };
        let strength = match section.one_of(&["multiplier", "leakance"])? {
            Some(("multiplier", entry)) => {
                BarrierStrength::Multiplier(entry.number(Quantity::NUMBER, Range::NotNegative)?)
            }
            Some((_, entry)) => BarrierStrength::Leakance(entry.number(Quantity::LEAKANCE, Range::NotNegative)?),
            None if matches!(faces, BarrierFaces::List(_)) => BarrierStrength::Multiplier(1.0),
            None => {
                return Err(section
                    .entry
                    .error("say how tight the barrier is: multiplier = 0.01 or leakance = \"1e-4 1/day\""));
            }
        };
        let name = section.read("name", |entry| self.unique_name(entry))?;
        Ok(Barrier { origin: section.entry.origin(), name, faces, narrowed: selection, strength })
    }
}
