//! What a report knows of a run beside its fields, and the units in which it shows them.

use std::path::Path;

use crate::case::{Case, DisplayUnit, Trajectory};
use crate::output::chart::number;
use crate::output::store::ensemble::tables::{Statistic, read_statistics};
use crate::output::store::history::Table;
use crate::output::store::names::{CASE, CASE_AS_RUN};
use crate::output::store::rates::RatesAt;
use crate::output::{Display, ItemKind, RateTable, Status, Summary};

/// A unit as the page spells it.
#[derive(Clone)]
pub struct Unit {
    pub name: String,
    /// In SI.
    pub size: f64,
}

impl From<&DisplayUnit> for Unit {
    fn from(unit: &DisplayUnit) -> Self {
        let powers = [
            ("^2", "²"),
            ("^3", "³"),
            ("**2", "²"),
            ("**3", "³"),
            ("m2", "m²"),
            ("m3", "m³"),
            ("ft2", "ft²"),
            ("ft3", "ft³"),
        ];
        let name = powers.iter().fold(unit.name.clone(), |name, (plain, raised)| name.replace(plain, raised));
        Self { name, size: unit.size }
    }
}

impl Unit {
    pub const NONE: Self = Self { name: String::new(), size: 1.0 };

    /// The largest unit that goes three times into a time.
    pub fn of_time(seconds: f64) -> Self {
        let units = [("s", 1.0), ("min", 60.0), ("h", 3600.0), ("day", 86_400.0), ("year", 31_557_600.0)];
        let &(name, size) = units.iter().rfind(|(_, size)| seconds.abs() >= 3.0 * size).unwrap_or(&units[0]);
        Self { name: name.into(), size }
    }

    /// A value in SI as a number of this unit.
    pub fn number(&self, value: f64, digits: usize) -> String {
        number(value / self.size, digits)
    }

    pub fn text(&self, value: f64, digits: usize) -> String {
        format!("{} {}", self.number(value, digits), self.name)
    }

    /// For an axis or a column.
    pub fn label(&self, what: &str) -> String {
        if self.name.is_empty() { what.into() } else { format!("{what} ({})", self.name) }
    }
}

pub struct Results {
    pub summary: Summary,
    /// That of an ensemble has the means.
    pub history: Table,
    /// Empty but for an ensemble.
    pub statistics: Vec<Statistic>,
    pub display: Display,
    /// `budget.csv` and `allocation.csv`. They are empty if the folder lacks them.
    pub budget: Vec<RatesAt>,
    pub allocation: Vec<RatesAt>,
}

/// What a summary of version 0.1 lacks, from the folder's case. That cannot be read once its input files are gone.
fn display_of_case(directory: &Path) -> Option<Display> {
    let path = [CASE_AS_RUN, CASE].map(|name| directory.join(name)).into_iter().find(|path| path.exists())?;
    let case = Case::load(&path, &[]).ok()?;
    let legs = case.wells.iter().map(|well| match &well.trajectory {
        Trajectory::Paths(branches) => {
            branches.iter().flat_map(|path| path.windows(2)).map(|ends| [ends[0], ends[1]]).collect()
        }
        _ => Vec::new(),
    });
    Some(Display::new(&case, legs))
}

fn means(statistics: &[Statistic]) -> Table {
    let times: Vec<&[Statistic]> = statistics.chunk_by(|a, b| a.time == b.time).collect();
    let mut columns = vec![("time".into(), times.iter().map(|at| at[0].time).collect())];
    for (place, first) in times.first().into_iter().flat_map(|at| at.iter().enumerate()) {
        columns.push((
            first.column.clone(),
            times.iter().map(|at| at.get(place).map_or(f64::NAN, |own| own.mean)).collect(),
        ));
    }
    Table::of(columns)
}

impl Results {
    /// Adds a warning for each file that cannot be read.
    pub fn read(directory: &Path, summary: Summary, warnings: &mut Vec<String>) -> Self {
        let read = match summary.ensemble {
            Some(_) => read_statistics(directory).map(|statistics| (means(&statistics), statistics)),
            None => Table::read(directory).map(|history| (history, Vec::new())),
        };
        let read = read.inspect_err(|error| warnings.push(format!("the report has no curves: {error}")));
        let (history, statistics) = read.unwrap_or_default();
        let [budget, allocation] = [RateTable::BUDGET, RateTable::ALLOCATION].map(|table| {
            let read =
                table.read(directory).inspect_err(|error| warnings.push(format!("the report leaves out {error}")));
            read.ok().flatten().unwrap_or_default()
        });
        let display = summary.display.clone().or_else(|| display_of_case(directory)).unwrap_or_default();
        Self { summary, history, statistics, display, budget, allocation }
    }

    pub fn is_steady(&self) -> bool {
        match self.summary.ensemble {
            Some(_) => self.summary.time == 0.0,
            None => self.summary.status == Status::Finished && self.summary.steps == 0,
        }
    }

    /// What the case solves for.
    pub fn level(&self) -> &'static str {
        if self.summary.groundwater { "head" } else { "pressure" }
    }

    /// That of a column of the history such as `<name>.rate`.
    pub fn unit(&self, quantity: &str) -> Unit {
        let units = &self.display.units;
        Unit::from(match quantity {
            "pressure" => &units.pressure,
            "head" => &units.head,
            "rate" => &units.rate,
            _ => &units.total,
        })
    }

    /// The unit for the times of the run, up to the `longest`.
    pub fn time_unit(&self, longest: f64) -> Unit {
        self.display.units.time.as_ref().map_or_else(|| Unit::of_time(longest), Unit::from)
    }

    pub fn time_text(&self, seconds: f64) -> String {
        if seconds == 0.0 { "0 s".into() } else { self.time_unit(seconds).text(seconds, 4) }
    }

    /// It is empty if the history lacks it.
    pub fn column(&self, name: &str) -> &[f64] {
        self.history.column(name).unwrap_or_default()
    }

    pub fn of_item(&self, name: &str, quantity: &str) -> &[f64] {
        self.history.of_item(name, quantity).unwrap_or_default()
    }

    /// The items that have a column of this quantity, in the history's order.
    pub fn having(&self, quantity: &str) -> Vec<&str> {
        self.history.columns.iter().filter_map(|(name, _)| name.strip_suffix(quantity)?.strip_suffix('.')).collect()
    }

    pub fn is_well(&self, name: &str) -> bool {
        self.summary.items.get(name).is_some_and(|item| item.kind == ItemKind::Well)
    }

    /// A column of the history at a time, which is linear between the rows. `None` outside the run.
    pub fn at_time(&self, column: &[f64], time: f64) -> Option<f64> {
        let times = self.column("time");
        let after = times.partition_point(|&own| own * (1.0 + 1e-12) < time);
        let last = *column.get(after).filter(|_| time >= times[0])?;
        let Some(before) = after.checked_sub(1) else { return Some(last) };
        Some(column[before] + (time - times[before]) / (times[after] - times[before]) * (last - column[before]))
    }
}
