//! A source's `list`: conditions in numbered cells, one a row, which are replaced as a whole from time to time.

use std::io::Read;
use std::ops::Range;
use std::path::PathBuf;

use super::table::ROUND_OFF;
use super::text::quoted;
use super::units::{self, Quantity};
use crate::formats::text::{Cells, Fault, Sought, Table, bare_name, is_missing, not_a_number, parse_number};

/// What a list's rows are, and so what their [`ListRow::values`] mean. Pressures and rates are as the solver takes them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ListKind {
    /// The pressure.
    Fixed,
    /// The pressure outside, the conductance in m²/s, and the bottom, which may be minus infinity.
    Leak,
    /// kg/s.
    Rate,
    /// kg/m²/s.
    Recharge,
    /// kg/m²/s, the surface and the depth.
    Evaporation,
}

#[derive(Clone, Copy, Debug)]
pub struct ListRow {
    /// Its index in the input.
    pub cell: u64,
    pub line: u64,
    pub values: [f64; 3],
}

#[derive(Debug)]
pub struct CellList {
    pub path: PathBuf,
    pub kind: ListKind,
    pub rows: Vec<ListRow>,
    /// When each period starts, ascending, and its first row.
    periods: Vec<(f64, usize)>,
}

/// What the case says about the numbers.
pub(super) struct Terms {
    /// `ρ g`, in groundwater terms.
    pub weight: Option<f64>,
    pub surface_density: f64,
}

const HEADINGS: [&str; 11] = [
    "time",
    "cell",
    "head",
    "pressure",
    "conductance",
    "bottom",
    "rate",
    "recharge",
    "evaporation",
    "surface",
    "depth",
];

/// A column of numbers.
struct Column {
    name: &'static str,
    place: usize,
    /// To what the solver takes.
    factor: f64,
}

impl Column {
    fn find(table: &Table, name: &'static str, terms: &Terms) -> Result<Self, String> {
        let (quantity, factor) = match name {
            "time" => (Quantity::TIME, 1.0),
            "head" => (Quantity::LENGTH, terms.weight.unwrap_or(1.0)),
            "pressure" => (Quantity::PRESSURE, 1.0),
            "conductance" => (Quantity::CONDUCTANCE, 1.0),
            "rate" => (Quantity::RATE, 1.0),
            "recharge" | "evaporation" => (Quantity::FLUX, 1.0),
            _ => (Quantity::LENGTH, 1.0),
        };
        let place = table.find(name)?;
        let after_name = table.name(place).trim()[bare_name(table.name(place)).len()..].trim();
        let to_si = match after_name.trim_matches(['(', ')', '[', ']', ',', ' ']) {
            "" if quantity.is_flow && terms.weight.is_some() => {
                return Err(format!("give the unit in brackets after the heading `{name}`; expected {quantity}"));
            }
            "" => 1.0,
            unit => {
                let unit =
                    units::parse_unit(unit, &[quantity]).map_err(|why| format!("in the heading `{name}`: {why}"))?;
                quantity.factor(&unit, terms.surface_density)
            }
        };
        Ok(Self { name, place, factor: factor * to_si })
    }

    fn value(&self, cells: &Cells) -> Result<f64, String> {
        let (name, text) = (self.name, cells.get(self.place));
        if name == "bottom" && is_missing(text) {
            return Ok(f64::NEG_INFINITY);
        }
        match parse_number(text.as_bytes()).map(|value| value * self.factor).filter(|value| value.is_finite()) {
            None if is_missing(text) => Err(format!("the {name} is missing; give it, or remove the row")),
            None => {
                Err(not_a_number(text, &format!("a number; write the {name} as 12.5, and its unit in the heading")))
            }
            Some(value) if name == "conductance" && value < 0.0 => Err("the conductance must be 0 or more".into()),
            Some(value) if name == "depth" && value <= 0.0 => Err("the depth must be greater than 0".into()),
            Some(value) => Ok(value),
        }
    }
}

/// The kind of list that has these headings, and the headings of its values.
fn kind_of(table: &Table, terms: &Terms) -> Result<(ListKind, Vec<&'static str>), String> {
    let level = if terms.weight.is_some() { "head" } else { "pressure" };
    let kinds = [
        (ListKind::Fixed, vec![level]),
        (ListKind::Leak, vec![level, "conductance"]),
        (ListKind::Leak, vec![level, "conductance", "bottom"]),
        (ListKind::Rate, vec!["rate"]),
        (ListKind::Recharge, vec!["recharge"]),
        (ListKind::Evaporation, vec!["evaporation", "surface", "depth"]),
    ];
    let has = |name: &str| table.names().iter().any(|heading| Table::answers_to(heading, name));
    let fits = |names: &[&str]| {
        has("cell") && names.iter().all(|name| has(name)) && table.width() == 1 + usize::from(has("time")) + names.len()
    };
    if let Some(unit) = (0..table.width()).flat_map(|column| table.units(column)).find(|unit| !unit.is_empty()) {
        return Err(format!("{} stands between the header and the rows; put a unit in the heading", quoted(unit)));
    }
    kinds.into_iter().find(|(_, names)| fits(names)).ok_or_else(|| {
        format!(
            "the header must have `cell`, perhaps `time`, and then one of these sets: {level}; {level}, conductance and \
             perhaps bottom; rate; recharge; or evaporation, surface and depth. It has {}",
            table.list(0..table.width())
        )
    })
}

impl CellList {
    /// `text` is UTF-8.
    pub(super) fn parse(path: PathBuf, text: impl Read, terms: &Terms) -> Result<Self, Fault> {
        let is_named = |heading: &str| HEADINGS.iter().any(|name| Table::answers_to(heading, name));
        let sought = Sought { is_named: &is_named, is_usual: &is_named, is_unit: &|_| false, is_counted: false };
        let mut table = Table::open(text, &sought)?;
        let (kind, names) = kind_of(&table, terms)?;
        let columns = names.into_iter().map(|name| Column::find(&table, name, terms)).collect::<Result<Vec<_>, _>>()?;
        let of_time = table.find("time").ok().map(|_| Column::find(&table, "time", terms)).transpose()?;
        let of_cell = table.find("cell")?;
        let mut list = Self { path, kind, rows: Vec::new(), periods: Vec::new() };
        while let Some(row) = table.next_row()? {
            let time = of_time.as_ref().map_or(Ok(0.0), |column| column.value(row.cells));
            let added = time.and_then(|time| list.add(time, row.line, row.cells, of_cell, &columns));
            added.map_err(|message| Fault::at(row.line, message))?;
        }
        Ok(list)
    }

    fn add(&mut self, time: f64, line: u64, cells: &Cells, of_cell: usize, columns: &[Column]) -> Result<(), String> {
        match self.periods.last() {
            Some(&(last, _)) if time < last => {
                return Err("this time is before that of the row above; sort the rows by time".into());
            }
            Some(&(last, _)) if time == last => {}
            _ => self.periods.push((time, self.rows.len())),
        }
        let text = cells.get(of_cell);
        if is_missing(text) && columns.iter().all(|column| is_missing(cells.get(column.place))) {
            return Ok(());
        }
        let cell = parse_number(text.as_bytes()).filter(|cell| *cell >= 0.0 && cell.fract() == 0.0);
        let cell =
            cell.ok_or_else(|| format!("{} is no cell; give its `input_cell`, a whole number from 0", quoted(text)))?;
        let mut values = [0.0, 0.0, f64::NEG_INFINITY];
        for (value, column) in values.iter_mut().zip(columns) {
            *value = column.value(cells)?;
        }
        self.rows.push(ListRow { cell: cell as u64, line, values });
        Ok(())
    }

    /// The times from which another list holds.
    pub fn changes(&self) -> impl Iterator<Item = f64> {
        self.periods.iter().map(|&(time, _)| time)
    }

    /// The rows for the step that ends at `t`. At time 0, those from before it, or if there are none those from then on.
    pub fn rows_at(&self, t: f64) -> Range<usize> {
        let begun = match self.periods.partition_point(|&(time, _)| time < t - ROUND_OFF * t) {
            0 => usize::from(self.changes().next() == Some(0.0)),
            begun => begun,
        };
        let first_row = |period: usize| self.periods.get(period).map_or(self.rows.len(), |&(_, first)| first);
        begun.checked_sub(1).map_or(0..0, |period| first_row(period)..first_row(begun))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &str) -> Result<CellList, Fault> {
        CellList::parse("list.csv".into(), text.as_bytes(), &Terms { weight: Some(10.0), surface_density: 1000.0 })
    }

    #[test]
    fn each_time_replaces_the_whole_list() {
        let list =
            parse("time (min),cell,head (cm),conductance,bottom\n0,,,,\n1,4,50,2,\n1,4,70,3,0.1\n2,,,,\n3,1,1,1,1\n")
                .unwrap();
        assert_eq!(list.kind, ListKind::Leak);
        assert_eq!([0.0, 60.0, 61.0, 120.0, 121.0, 1e9].map(|t| list.rows_at(t)), [0..0, 0..0, 0..2, 0..2, 2..2, 2..3]);
        assert_eq!((list.rows[0].cell, list.rows[0].values), (4, [5.0, 2.0, f64::NEG_INFINITY]));
        let list = parse("time,cell,rate (l/s)\n-1,0,2\n0,0,3\n").unwrap();
        assert_eq!([0.0, 1e-9].map(|t| list.rows[list.rows_at(t)][0].values[0].round()), [2.0, 3.0]);
        assert_eq!(parse("time,cell,head\n5,0,2\n").unwrap().rows_at(5.0), 0..0);
        assert_eq!(parse("cell,head\n7,2\n").unwrap().rows_at(0.0), 0..1);
    }

    #[test]
    fn what_cannot_be_read_is_refused() {
        for (text, words) in [
            ("cell,rate\n1,2\n", "give the unit"),
            ("cell,head (kg)\n1,2\n", "in the heading `head`"),
            ("cell,head,rate (l/s)\n1,2,3\n", "one of these sets"),
            ("cell,pressure\n1,2\n", "one of these sets"),
            ("cell,head\n1,2\n1.5,2\n", "is no cell"),
            ("cell,head,conductance\n1,2,1\n1,2,-1\n", "0 or more"),
            ("cell,head,conductance\n1,2,1\n1,,1\n", "head is missing"),
            ("time,cell,head\n2,1,2\n1,1,2\n", "sort the rows"),
        ] {
            let message = parse(text).unwrap_err().message;
            assert!(message.contains(words), "{text}: {message}");
        }
    }
}
