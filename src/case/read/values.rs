//! Single values: numbers with units, formulas, times and points.

use super::Reader;
use super::entry::Entry;
use super::used_units::Watched;
use crate::case::calendar::Date;
use crate::case::formula::{self, Parsed};
use crate::case::tree::Value;
use crate::case::units::{self, Quantity, Unit};
use crate::case::{Formula, Note, Variable, text};
use crate::error::Result;

#[derive(Clone, Copy, PartialEq)]
pub enum Range {
    Any,
    Positive,
    NotNegative,
    /// Both ends included.
    Between(f64, f64),
    /// Strictly between 0 and 1.
    Tolerance,
}

impl Range {
    pub fn check(self, value: f64, entry: &Entry) -> Result<f64> {
        let wanted = match self {
            _ if !value.is_finite() => "finite".to_owned(),
            Range::Positive if !value.is_normal() || value < 0.0 => "greater than 0".to_owned(),
            Range::NotNegative if value < 0.0 => "0 or more".to_owned(),
            Range::Between(0.0, 1.0) if value > 1.0 => "from 0 to 1; write a percentage as \"20 %\"".to_owned(),
            Range::Between(least, most) if value < least || value > most => format!("from {least} to {most}"),
            Range::Tolerance if value <= 0.0 || value >= 1.0 => "greater than 0 and less than 1".to_owned(),
            _ => return Ok(value),
        };
        Err(entry.error(format!("the value is {value:?}, but must be {wanted}")))
    }
}

/// A value as it was written.
pub enum Written {
    Number(f64, Option<Unit>),
    Formula(Formula),
}

/// Whether what follows a number was meant as a unit, and not as the rest of a formula.
fn looks_like_unit(rest: &str) -> bool {
    let rest = rest.strip_prefix("1/").or(rest.strip_prefix(['/', '('])).unwrap_or(rest).trim_start();
    let word = rest.split(|c: char| !c.is_alphabetic()).next().unwrap_or("");
    let is_call = rest[word.len()..].starts_with('(');
    rest.starts_with('%') || !(is_call || ["", "x", "z", "pi"].contains(&word))
}

impl Entry<'_> {
    /// A number, a number with a unit of one of the `wanted` quantities, or a formula.
    pub fn written(&self, wanted: &[Quantity]) -> Result<Written> {
        let written = self.parse(wanted)?;
        if let (&Written::Number(value, unit), Some(&quantity)) = (&written, wanted.last()) {
            self.shows(|_| Some(Watched { value, unit, quantity, is_scale: wanted.len() > 1 }));
        }
        Ok(written)
    }

    fn parse(&self, wanted: &[Quantity]) -> Result<Written> {
        let text = match self.value() {
            Value::Integer(value) => return Ok(Written::Number(*value as f64, None)),
            Value::Float(value) => return Ok(Written::Number(*value, None)),
            Value::Text(text) if !text.trim().is_empty() && Date::parse(text).is_none() => text.trim(),
            _ => return Err(self.expected(wanted[0])),
        };
        let formula_error = match formula::parse(text) {
            Ok(Parsed { formula, .. }) => {
                return Ok(formula.as_constant().map_or(Written::Formula(formula), |v| Written::Number(v, None)));
            }
            Err(message) => message,
        };
        match text::leading_number(text).map(|(value, rest)| (value, rest.trim())) {
            Some((value, rest)) if looks_like_unit(rest) => {
                let unit = units::parse_unit(rest, wanted).map_err(|message| self.error(message))?;
                Ok(Written::Number(value, Some(self.uses(unit))))
            }
            _ => Err(self.error(formula_error)),
        }
    }

    /// A constant, and its unit if it has one.
    pub fn constant(&self, wanted: &[Quantity]) -> Result<(f64, Option<Unit>)> {
        match self.written(wanted)? {
            Written::Number(value, unit) => Ok((value, unit)),
            Written::Formula(_) => Err(self.error(format!("this cannot vary; expected {}", wanted[0]))),
        }
    }

    /// A constant that is no flow, in SI.
    pub fn number(&self, quantity: Quantity, range: Range) -> Result<f64> {
        let (value, unit) = self.constant(&[quantity])?;
        range.check(value * unit.map_or(1.0, |unit| unit.factor), self)
    }

    pub fn unit(&self, wanted: &[Quantity]) -> Result<Unit> {
        units::parse_unit(self.text()?, wanted).map(|unit| self.uses(unit)).map_err(|message| self.error(message))
    }

    /// `None` if the value is no date.
    pub fn date(&self) -> Result<Option<Date>> {
        match self.value() {
            Value::Date(date) => Date::from_toml(date).map(Some).ok_or_else(|| self.expected("a date with its day")),
            Value::Text(text) => Date::parse(text).transpose().map_err(|message| self.error(message)),
            _ => Ok(None),
        }
    }
}

impl Reader {
    /// A time of the run, or a date. A bare number is in `unit`.
    pub(super) fn moment(&self, entry: &Entry, unit: Option<Unit>) -> Result<f64> {
        if let Some(date) = entry.date()? {
            return date.since(self.start).map_err(|message| entry.error(message));
        }
        let (value, own) = entry.constant(&[Quantity::TIME])?;
        Range::Any.check(value * entry.unit_or(own, unit).map_or(1.0, |unit| unit.factor), entry)
    }

    /// The items of a list that has one for each dimension.
    pub(super) fn per_axis<'a>(&mut self, entry: &Entry<'a>) -> Result<Vec<Entry<'a>>> {
        let items = entry.list(2..=3, "a list with an entry for each dimension, 2 or 3")?;
        let message = format!("but this has {} entries; give one for each dimension", items.len());
        self.needs_dimension(items.len(), entry, &message);
        Ok(items)
    }

    pub(super) fn vector(&mut self, entry: &Entry, quantity: Quantity, range: Range) -> Result<[f64; 3]> {
        let mut vector = [0.0; 3];
        for (value, item) in vector.iter_mut().zip(self.per_axis(entry)?) {
            *value = item.number(quantity, range)?;
        }
        Ok(vector)
    }

    pub(super) fn point(&mut self, entry: &Entry) -> Result<[f64; 3]> {
        self.vector(entry, Quantity::LENGTH, Range::Any)
    }

    /// One formula may serve meshes of both dimensions, so `z` is allowed in 2D; but it may be a slip for `y`.
    pub(super) fn note_z(&mut self, formula: &Formula, entry: &Entry) {
        if formula.depends_on(Variable::Z) {
            let text = format!("{}: z is 0 on a 2D mesh, whose axes are x and y", entry.origin());
            self.notes.push(Note { dimension: Some(2), text });
        }
    }
}
