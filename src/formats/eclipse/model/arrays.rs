//! Plays a deck's steps on the cells that a rank knows.

use std::collections::BTreeMap;
use std::ops::Range;

use super::keywords;
use super::script::{IN_EDIT, Operation, Region, Script, Step};
use super::share::Share;

/// One millidarcy, in m².
const MILLIDARCY: f64 = 9.869_232_667_160_13e-16;
/// If one of these is given for the top layer alone, the cells below take its values.
const FROM_THE_TOP: [&str; 4] = ["PORO", "PERMX", "PERMY", "PERMZ"];

/// Where in the stream the values lie that a rank's cells take, step by step.
pub fn places<'a>(script: &'a Script, share: &'a Share) -> impl Iterator<Item = Range<u64>> + 'a {
    script.steps.iter().flat_map(move |step| {
        let mut places = Vec::new();
        if let Operation::Give(start) = step.operation {
            let (runs, size, [along_i, along_j, _]) = (share.runs(&step.block), step.block.size(), &step.block.0);
            for k in 0..size.nz {
                places.extend(runs.iter().map(|run| {
                    let first = start + size.index([run.i.start - along_i.start, run.j - along_j.start, k]);
                    first..first + (run.i.end - run.i.start)
                }));
            }
        }
        places
    })
}

/// A deck's arrays in the cells of a [`Share`], in SI. NaN marks a cell for which the deck gives no value.
///
/// There are those that the deck names, and these too: PERMY and PERMZ if it has PERMX; PORV, the pore volume, if it
/// has that or PORO; and MINPVV, the least pore volume, if it has that or MINPV.
pub type DeckArrays = BTreeMap<String, Vec<f64>>;

pub struct Player {
    pub(super) script: Script,
    pub(super) share: Share,
    /// The values of the steps to come.
    given: std::vec::IntoIter<f64>,
    arrays: Vec<Vec<f64>>,
    /// Whether PORV has been worked out, which happens when it is first needed.
    has_pore_volumes: bool,
}

impl Player {
    pub(super) fn new(mut script: Script, share: Share, given: Vec<f64>) -> Self {
        if script.find("PORO").is_some() {
            script.add("PORV");
        }
        let default = |name: &String| vec![keywords::default(name).unwrap_or(f64::NAN); share.cells()];
        let arrays = script.arrays.iter().map(default).collect();
        Self { script, share, given: given.into_iter(), arrays, has_pore_volumes: false }
    }

    /// An array as it is now, in the deck's units.
    pub fn array(&self, name: &str) -> Option<&[f64]> {
        self.script.find(name).map(|array| &self.arrays[array][..])
    }

    pub(super) fn play_grid_section(&mut self) {
        for at in 0..self.script.grid_steps {
            let step = self.script.steps[at].clone();
            self.play(&step);
            let is_given_at_top = matches!(step.operation, Operation::Give(_)) && step.block.0[2].start == 0;
            if is_given_at_top && FROM_THE_TOP.contains(&self.script.arrays[step.array].as_str()) {
                let layers = self.share.layers();
                for column in self.share.runs(&step.block).iter().flat_map(|run| run.locals()) {
                    let values = &mut self.arrays[step.array][column * layers..][..layers];
                    let top = values[0];
                    values.iter_mut().filter(|value| value.is_nan()).for_each(|value| *value = top);
                }
            }
        }
    }

    fn is_in(&self, region: Region, cell: usize) -> bool {
        self.arrays[region.array][cell] == region.number
    }

    fn play(&mut self, step: &Step) {
        for cell in self.share.cells_in(&step.block) {
            if step.region.is_some_and(|region| !self.is_in(region, cell)) {
                continue;
            }
            let old = self.arrays[step.array][cell];
            self.arrays[step.array][cell] = match step.operation {
                Operation::Give(_) => self.given.next().filter(|value| !value.is_nan()).unwrap_or(old),
                Operation::Copy(source) => self.arrays[source][cell],
                Operation::Set(value) => value,
                Operation::Add(value) => old + value,
                Operation::Multiply(value) => old * value,
                Operation::AtLeast(value) if old < value => value,
                Operation::AtMost(value) if old > value => value,
                Operation::AtLeast(_) | Operation::AtMost(_) => old,
            };
        }
    }

    /// PORV = volume · PORO · NTG · MULTPV · MULTREGP.
    fn set_pore_volumes(&mut self, volumes: &[f64]) {
        let Some(pore_volumes) = self.script.find("PORV") else { return };
        if std::mem::replace(&mut self.has_pore_volumes, true) || self.array("PORO").is_none() {
            return;
        }
        let factors: Vec<&[f64]> = ["PORO", "NTG", "MULTPV"].into_iter().filter_map(|name| self.array(name)).collect();
        let of_cell = |cell: usize| {
            let by_region = self.script.pore_multipliers.iter().filter(|(region, _)| self.is_in(*region, cell));
            let product: f64 = factors.iter().map(|array| array[cell]).chain(by_region.map(|(_, by)| *by)).product();
            volumes[cell] * product / self.script.units.pore_volume
        };
        self.arrays[pore_volumes] = (0..volumes.len()).map(of_cell).collect();
    }

    /// Plays the rest of the deck. `volumes` are the cells', in m³.
    pub fn finish(mut self, volumes: &[f64]) -> DeckArrays {
        let pore_volumes = self.script.find("PORV");
        for step in self.script.steps.split_off(self.script.grid_steps) {
            if pore_volumes.is_some_and(|array| step.array == array || step.operation == Operation::Copy(array)) {
                self.set_pore_volumes(volumes);
            }
            self.play(&step);
        }
        self.set_pore_volumes(volumes);

        let Script { arrays: names, units, least_pore_volume, .. } = self.script;
        let (mut arrays, of_edit): (DeckArrays, DeckArrays) =
            names.into_iter().zip(self.arrays).partition(|(name, _)| !name.ends_with(IN_EDIT));
        for (name, factors) in &of_edit {
            let name = name.trim_end_matches(IN_EDIT);
            for target in [name].into_iter().chain((name == "MULTPV").then_some("PORV")) {
                let values = arrays.get_mut(target).into_iter().flatten();
                values.zip(factors).for_each(|(value, factor)| *value *= factor);
            }
        }
        if least_pore_volume > 0.0 || arrays.contains_key("MINPVV") {
            let least = arrays.entry("MINPVV".into()).or_insert_with(|| vec![f64::NAN; volumes.len()]);
            least.iter_mut().filter(|value| value.is_nan()).for_each(|value| *value = least_pore_volume);
        }
        for name in ["PERMY", "PERMZ"] {
            if let (Some(along_i), None) = (arrays.get("PERMX"), arrays.get(name)) {
                arrays.insert(name.into(), along_i.clone());
            }
        }
        arrays.retain(|name, _| !keywords::SIZES.contains(&name.as_str()));
        for (name, values) in &mut arrays {
            let unit = match name.as_str() {
                "PERMX" | "PERMY" | "PERMZ" => MILLIDARCY,
                "PORV" | "MINPVV" => units.pore_volume,
                _ => continue,
            };
            values.iter_mut().for_each(|value| *value *= unit);
        }
        arrays
    }
}
