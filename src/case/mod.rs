//! From the case file to a validated [`Case`]: units, formulas and fields. Past here everything is SI.

mod as_run;
mod calendar;
mod display;
mod field;
mod formula;
#[cfg(any(test, fuzzing))]
pub mod fuzzing;
mod limits;
mod list;
mod lognormal;
mod model;
mod origin;
mod pairs;
mod parameter;
mod read;
mod series;
mod stated;
mod table;
mod template;
#[cfg(test)]
mod tests;
mod text;
mod tree;
mod units;

pub use display::{DisplayUnit, DisplayUnits};
pub use field::{ColumnKind, ColumnSource, Field, FieldSource, TextColumn};
pub use formula::{Formula, Variable};
pub use list::{CellList, ListKind, ListRow};
pub use lognormal::LogNormal;
pub use model::*;
pub use origin::Origin;
pub use pairs::PairList;
pub use parameter::Parameter;
pub use stated::{length_in_heading, marks};
pub use table::Table;
pub use template::{Member, Template};
pub use text::suggestion;
pub use units::{MILLIDARCY, length_in_metres, millidarcy, parse_duration};
