//! The keywords about connections: PINCH, FAULTS, MULTFLT, MULTREGT and EDITNNC.

use super::links::{BetweenRegions, Fault, PairMultiplier, Pinch, Sides};
use super::parser::{Parser, Section};
use super::record::{Item, Record};
use crate::error::Result;
use crate::formats::stream::names::listed;

#[rustfmt::skip]
const SIDES: [(&str, usize); 18] = [
    ("X", 1), ("Y", 3), ("Z", 5), ("X-", 0), ("Y-", 2), ("Z-", 4), ("X+", 1), ("Y+", 3), ("Z+", 5),
    ("I", 1), ("J", 3), ("K", 5), ("I-", 0), ("J-", 2), ("K-", 4), ("I+", 1), ("J+", 3), ("K+", 5),
];
const DIRECTIONS: [(&str, [bool; 3]); 7] = [
    ("X", [true, false, false]),
    ("Y", [false, true, false]),
    ("Z", [false, false, true]),
    ("XY", [true, true, false]),
    ("XZ", [true, false, true]),
    ("YZ", [false, true, true]),
    ("XYZ", [true, true, true]),
];
pub const REGION_ARRAYS: [(&str, &str); 3] = [("M", "MULTNUM"), ("F", "FLUXNUM"), ("O", "OPERNUM")];
/// Eclipse reads no more of a name.
const NAME_LETTERS: usize = 8;

/// Whether a name fits a pattern, in which `*` stands for any letters and `?` for one.
fn fits(pattern: &str, name: &str) -> bool {
    let name: Vec<char> = name.chars().collect();
    // Whether the pattern so far fits the first letters of the name, for each number of them.
    let mut reached: Vec<bool> = (0..=name.len()).map(|length| length == 0).collect();
    for sign in pattern.chars() {
        if sign == '*' {
            (1..reached.len()).for_each(|length| reached[length] |= reached[length - 1]);
        } else {
            (1..reached.len()).rev().for_each(|n| reached[n] = reached[n - 1] && (sign == '?' || sign == name[n - 1]));
            reached[0] = false;
        }
    }
    reached[name.len()]
}

impl Parser<'_, '_> {
    pub(super) fn pinch(&mut self, record: &Record) -> Result<()> {
        let default = Pinch::default();
        self.script.links.pinch = Some(Pinch {
            thickness: record.not_negative(1, Some(default.thickness))?,
            crosses_small_cells: record.choice(2, &[("GAP", true), ("NOGAP", false)])?.unwrap_or(true),
            widest_gap: record.not_negative(3, Some(default.widest_gap))?,
            in_series: record.choice(4, &[("TOPBOT", false), ("ALL", true)])?.unwrap_or(false),
            least_multiplier: record.choice(5, &[("TOP", false), ("ALL", true)])?.unwrap_or(false),
        });
        Ok(())
    }

    pub(super) fn fault(&mut self, record: &Record) -> Result<()> {
        let name = record.name(1)?;
        let block = record.block(2, self.script.size)?.ok_or_else(|| record.expected(2, "a cell's index"))?;
        let side = record.choice(8, &SIDES)?.ok_or_else(|| record.expected(8, "a face, such as X or Y-"))?;
        if block.0[side / 2].end - block.0[side / 2].start > 1 {
            let item = 2 + 2 * (side / 2);
            return Err(record.expected(item + 1, format!("equal to item {item}, for that face")));
        }
        let faults = &mut self.script.links.faults;
        let at = faults.iter().rposition(|fault| fault.name == name).unwrap_or_else(|| {
            faults.push(Fault { name, sides: Vec::new(), multipliers: [1.0; 2] });
            faults.len() - 1
        });
        faults[at].sides.push(Sides { block, side });
        Ok(())
    }

    /// MULTFLT may come before the FAULTS that it names, so its records wait for the end of the deck.
    pub(super) fn fault_multiplier(&mut self, record: &Record, section: Section) -> Result<()> {
        let pattern = if *record.item(1) == Item::Default { "*".into() } else { record.name(1)? };
        let (multiplier, faults) = (record.not_negative(2, Some(1.0))?, &mut self.script.links.faults);
        let short = |name: &str| name.to_uppercase().chars().take(NAME_LETTERS).collect::<String>();
        let is_exact = faults.iter().any(|fault| fits(&pattern, &fault.name));
        let is_named = |name: &str| if is_exact { fits(&pattern, name) } else { fits(&short(&pattern), &short(name)) };
        if !faults.iter().any(|fault| is_named(&fault.name)) {
            let names = listed(faults.iter().map(|fault| &fault.name));
            return Err(record.expected(1, format!("one of the faults that FAULTS defines ({names})")));
        }
        for fault in faults.iter_mut().filter(|fault| is_named(&fault.name)) {
            fault.multipliers[usize::from(section == Section::Edit)] = multiplier;
        }
        Ok(())
    }

    pub(super) fn between_regions(&mut self, record: &Record) -> Result<()> {
        let links = &mut self.script.links;
        // A record that names no array has that of the record before it.
        let before = links.between_regions.last().map_or("MULTNUM", |last| &links.region_arrays[last.array]);
        let name = record.choice(6, &REGION_ARRAYS)?.unwrap_or(before).to_owned();
        let array = links.region_arrays.iter().position(|known| *known == name).unwrap_or_else(|| {
            self.needed.push((name.clone(), record.place.clone()));
            links.region_arrays.push(name);
            links.region_arrays.len() - 1
        });
        let region = |item| record.number(item, Some(-1.0)).map(|number| (number >= 0.0).then_some(number));
        let kinds = [("ALL", [true; 2]), ("NNC", [false, true]), ("NONNC", [true, false]), ("NOAQUNNC", [true; 2])];
        let [on_neighbours, on_others] = record.choice(5, &kinds)?.unwrap_or([true; 2]);
        links.between_regions.push(BetweenRegions {
            array,
            regions: [region(1)?, region(2)?],
            multiplier: record.not_negative(3, None)?,
            along: record.choice(4, &DIRECTIONS)?.unwrap_or([true; 3]),
            on_neighbours,
            on_others,
        });
        links.acts_within_regions |= links.between_regions.last().is_some_and(BetweenRegions::is_of_one_region);
        Ok(())
    }

    /// Items 8 to 14 are about saturation tables and diffusion.
    pub(super) fn pair_multiplier(&mut self, record: &Record) -> Result<()> {
        let size = self.script.size;
        let cell = |first: usize| -> Result<u64> {
            let at = |axis: usize, most: u64| record.count(first + axis, most, None).map(|at| at - 1);
            Ok(size.index([at(0, size.nx)?, at(1, size.ny)?, at(2, size.nz)?]))
        };
        let (a, b, multiplier) = (cell(1)?, cell(4)?, record.not_negative(7, Some(1.0))?);
        self.script.links.pairs.push(PairMultiplier { cells: [a.min(b), a.max(b)], multiplier });
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::fits;

    #[test]
    fn patterns_fit_as_the_shell_has_them() {
        for (pattern, name) in [("F1", "F1"), ("F*", "F"), ("F*", "F12"), ("*_?", "DE_1"), ("*", "")] {
            assert!(fits(pattern, name), "{pattern} {name}");
        }
        for (pattern, name) in [("F1", "F12"), ("F?", "F"), ("F*", "GF"), ("*1", "F12")] {
            assert!(!fits(pattern, name), "{pattern} {name}");
        }
    }
}
