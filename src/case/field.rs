//! A value that may vary in space and time: `factor · source · scale`.

use std::path::PathBuf;

use super::stated::{Expected, Reading, Scale};
use super::units::{self, Quantity, Unit};
use super::{Formula, LogNormal, Origin, Table};
use crate::error::Result;
use crate::formats::text::Labels;

#[derive(Clone, Debug)]
pub struct Field {
    pub origin: Origin,
    pub source: FieldSource,
    /// Turns the source's numbers into what the solver takes.
    pub factor: f64,
    pub scale: Option<Box<Field>>,
}

#[derive(Clone, Debug)]
pub enum FieldSource {
    Constant(f64),
    Formula(Formula),
    Table(Table),
    /// An index into `Case::columns`.
    PerCell(usize),
}

impl Field {
    pub fn constant(value: f64, origin: Origin) -> Self {
        Self { origin, source: FieldSource::Constant(value), factor: 1.0, scale: None }
    }

    /// The value at a point of a cell, for the step that ends at `t`. `columns[id][cell]` is the cell's value of
    /// `Case::columns[id]`.
    #[inline]
    pub fn at(&self, point: [f64; 3], t: f64, cell: usize, columns: &[Vec<f64>]) -> f64 {
        let value = |field: &Field| match &field.source {
            FieldSource::Constant(value) => *value,
            FieldSource::Formula(formula) => formula.eval(point, t),
            FieldSource::Table(table) => table.at(t),
            FieldSource::PerCell(id) => columns[*id][cell],
        };
        self.chain().map(|field| field.factor * value(field)).product()
    }

    /// The value of a field that is uniform in space.
    pub fn at_time(&self, t: f64) -> f64 {
        self.at([0.0; 3], t, 0, &[])
    }

    /// This field, its scale, the scale of that, and so on.
    #[inline]
    pub fn chain(&self) -> impl Iterator<Item = &Field> {
        std::iter::successors(Some(self), |field| field.scale.as_deref())
    }

    pub fn as_constant(&self) -> Option<f64> {
        let value = |field: &Field| match field.source {
            FieldSource::Constant(value) => Some(field.factor * value),
            _ => None,
        };
        self.chain().map(value).product()
    }

    /// The whole field as one formula, if it is made of constants and formulas.
    pub fn as_formula(&self) -> Option<Formula> {
        self.chain().try_fold(Formula::constant(1.0), |product, field| match &field.source {
            FieldSource::Constant(value) => Some(product * (field.factor * value)),
            FieldSource::Formula(formula) => Some(product * formula * field.factor),
            FieldSource::Table(_) | FieldSource::PerCell(_) => None,
        })
    }

    pub fn varies_in_time(&self) -> bool {
        self.chain().any(|field| match &field.source {
            FieldSource::Formula(formula) => formula.depends_on_time(),
            FieldSource::Table(_) => true,
            FieldSource::Constant(_) | FieldSource::PerCell(_) => false,
        })
    }

    pub fn varies_within_cell(&self) -> bool {
        self.chain().any(|field| matches!(&field.source, FieldSource::Formula(formula) if formula.depends_on_space()))
    }

    pub fn varies_in_space(&self) -> bool {
        self.varies_within_cell() || self.chain().any(|field| matches!(field.source, FieldSource::PerCell(_)))
    }
}

/// Where one value a cell comes from. The case's `unit` is in the field's `factor`. What only the file can tell
/// is applied to the column: see [`Self::reading`] and [`Self::eclipse_factor`].
#[derive(Clone, Debug)]
pub struct ColumnSource {
    /// Of the first field that uses it, which also says what it is for.
    pub origin: Origin,
    pub kind: ColumnKind,
    /// It is a whole `permeability` or `conductivity`, and no other field's, so it may have 3, 6 or 9 components.
    pub may_be_tensor: bool,
    /// Whether coordinates and cell numbers in its file place the values.
    pub by_position: bool,
    pub(super) eclipse_factor: Option<f64>,
    /// What the case says about its numbers, if they come from a file.
    pub(super) measure: Option<Expected>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum ColumnKind {
    File {
        path: PathBuf,
        /// An Eclipse keyword, or the name of a dataset or array.
        name: Option<String>,
        /// The first and the last, counted from 1.
        layers: Option<[u64; 2]>,
        /// Of a text file with several.
        column: Option<TextColumn>,
        /// Counted from 0 here, and from 1 in the case file.
        component: Option<usize>,
    },
    /// A cell array of the mesh file, which the case then has.
    MeshArray { name: String, component: Option<usize> },
    /// An array of the deck that is the mesh, in SI, for a key that the case leaves out. `default` holds if it has none.
    Deck { name: &'static str, default: Option<f64> },
    /// Taken at cell centres, after refinement. Its median is 1: the case's median is in the field's `factor`.
    LogNormal(LogNormal),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum TextColumn {
    Name(String),
    /// Counted from 0 here, and from 1 in the case file.
    Index(usize),
}

impl ColumnSource {
    /// Whether the two have the same numbers.
    pub fn is_same(&self, other: &Self) -> bool {
        (&self.kind, self.may_be_tensor, self.by_position, self.eclipse_factor, &self.measure)
            == (&other.kind, other.may_be_tensor, other.by_position, other.eclipse_factor, &other.measure)
    }

    /// What the array measures and its `unit`, if it is a whole field.
    fn unscaled(&self) -> Option<(Quantity, Option<Unit>)> {
        let Expected { quantities, unit, scale: Scale::None, .. } = self.measure.as_ref()? else { return None };
        if let [quantity] = quantities[..] { Some((quantity, *unit)) } else { None }
    }

    pub fn is_pressure(&self) -> bool {
        matches!(self.unscaled(), Some((Quantity::PRESSURE, _)))
    }

    /// Refuses an array that is known to be in this SI unit, if the field takes another.
    pub fn check_unit(&self, unit: &str) -> Result<()> {
        let Some((quantity, given)) = self.unscaled().filter(|(quantity, _)| *quantity != Quantity::NUMBER) else {
            return Ok(());
        };
        match units::parse_unit(unit, &[quantity]) {
            Ok(own) if given.is_none_or(|given| own.same_as(&given)) => Ok(()),
            _ => Err(self.origin.error(format!(
                "that array of a solution is in {unit}. Name another, leave out `unit`, or convert it with `scale`"
            ))),
        }
    }

    fn expected(&self) -> Expected {
        self.measure.clone().unwrap_or_else(|| Expected::plain(&[Quantity::NUMBER], "unit", None))
    }

    /// Holds what a file states against the case. Also returns what to multiply the file's numbers by.
    pub fn reading(&self, labels: &Labels) -> Result<(Reading, f64), String> {
        let expected = self.expected();
        let reading = expected.read(labels)?;
        let factor = expected.to_si(reading.unit) / expected.to_si(expected.unit);
        let is_in_product = expected.scale.may_convert() || expected.quantities.len() > 1;
        match reading.unit {
            Some(unit) if factor != 1.0 && is_in_product => Err(format!(
                "the header says that the unit is \"{unit}\", and `scale` may be meant to convert it. If `scale` is a \
                 further factor, add unit = \"{unit}\"; if not, remove it"
            )),
            _ => {
                let factor = reading.factor * factor;
                Ok((reading, factor))
            }
        }
    }

    /// `24 values from 0.5 to 12 mD`, for the log.
    pub fn describe(&self, reading: &Reading, count: u64, range: [f64; 2]) -> String {
        reading.describe(count, range, &self.expected())
    }

    /// What to multiply the column by if its file turns out to be an Eclipse file: one millidarcy for a permeability
    /// without `unit`, and otherwise 1. Any other dimensional value without `unit` is refused, as Eclipse's are not SI.
    pub fn eclipse_factor(&self) -> Result<f64> {
        self.eclipse_factor
            .ok_or_else(|| self.origin.error("an Eclipse file does not say which unit this is in; add unit = \"…\""))
    }
}
