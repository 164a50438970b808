//! A barrier's `list`: pairs of numbered cells, one a row, each with the strength of the barrier between them.

use std::io::Read;

use rustc_hash::FxHashMap;

use super::text::quoted;
use super::units::{self, Quantity};
use crate::formats::text::{Cells, Fault, Sought, Table, bare_name, is_missing, parse_number};

const HEADINGS: [&str; 4] = ["cell", "neighbour", "multiplier", "leakance"];

#[derive(Clone, Copy, Debug)]
pub struct Pair {
    /// Their indices in the input. A positive rate leaves the first.
    pub cells: [u64; 2],
    pub line: u64,
    pub multiplier: f64,
    /// In 1/s, and infinite if the row has none.
    pub leakance: f64,
}

#[derive(Debug, Default)]
pub struct PairList {
    pub pairs: Vec<Pair>,
    /// By the two cells, the lower first.
    places: FxHashMap<[u64; 2], usize>,
}

/// What turns the leakances under a heading into SI.
fn leakance_factor(heading: &str) -> Result<f64, String> {
    match heading.trim()[bare_name(heading).len()..].trim_matches(['(', ')', '[', ']', ',', ' ']) {
        "" => Ok(1.0),
        unit => units::parse_unit(unit, &[Quantity::LEAKANCE]).map(|unit| unit.factor),
    }
}

fn cell(text: &str) -> Result<u64, String> {
    let cell = parse_number(text.as_bytes()).filter(|cell| *cell >= 0.0 && cell.fract() == 0.0);
    cell.map(|cell| cell as u64).ok_or_else(|| format!("{} is no cell; give its `input_cell`, from 0", quoted(text)))
}

fn strength(cells: &Cells, column: Option<usize>) -> Result<Option<f64>, String> {
    let Some(text) = column.map(|column| cells.get(column)).filter(|text| !is_missing(text)) else { return Ok(None) };
    let value = parse_number(text.as_bytes()).filter(|value| (0.0..f64::INFINITY).contains(value));
    value.map(Some).ok_or_else(|| format!("{} is no multiplier or leakance; give a number of 0 or more", quoted(text)))
}

impl PairList {
    /// `text` is UTF-8.
    pub(super) fn parse(text: impl Read) -> Result<Self, Fault> {
        let is_named = |heading: &str| HEADINGS.iter().any(|name| Table::answers_to(heading, name));
        let sought = Sought { is_named: &is_named, is_usual: &is_named, is_unit: &|_| false, is_counted: false };
        let mut table = Table::open(text, &sought)?;
        let columns = HEADINGS.map(|name| table.find(name).ok());
        let has_unit_row = (0..table.width()).flat_map(|column| table.units(column)).any(|unit| !unit.is_empty());
        let ([Some(first), Some(second), multiplier, leakance], true) =
            (columns, columns.iter().flatten().count() == table.width() && table.width() > 2 && !has_unit_row)
        else {
            let found = table.list(0..table.width());
            return Err(format!(
                "the header must be one line, with cell, neighbour, and multiplier or leakance or both. It has {found}"
            )
            .into());
        };
        let factor = leakance.map_or(Ok(1.0), |column| leakance_factor(table.name(column)))?;
        let mut list = Self::default();
        while let Some(row) = table.next_row()? {
            let read = || {
                let cells = [cell(row.cells.get(first))?, cell(row.cells.get(second))?];
                match (strength(row.cells, multiplier)?, strength(row.cells, leakance)?) {
                    (None, None) => Err("give this row a multiplier or a leakance".to_owned()),
                    (multiplier, leakance) => Ok(Pair {
                        cells,
                        line: row.line,
                        multiplier: multiplier.unwrap_or(1.0),
                        leakance: leakance.map_or(f64::INFINITY, |leakance| factor * leakance),
                    }),
                }
            };
            read().and_then(|pair| list.add(pair)).map_err(|message| Fault::at(row.line, message))?;
        }
        Ok(list)
    }

    fn add(&mut self, pair: Pair) -> Result<(), String> {
        let [a, b] = pair.cells;
        if let Some(earlier) = self.places.insert([a.min(b), a.max(b)], self.pairs.len()) {
            return Err(format!("line {} has these two cells already; give each pair once", self.pairs[earlier].line));
        }
        self.pairs.push(pair);
        Ok(())
    }

    /// The place of the pair of these cells, in either order.
    pub fn find(&self, a: u64, b: u64) -> Option<usize> {
        self.places.get(&[a.min(b), a.max(b)]).copied().filter(|_| a != b)
    }
}
