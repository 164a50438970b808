//! The forms of a FIELD.
//!
//! A field is a product: its own values, its `scale`, the scale of that, and so on. At most one of them has a dimension.

use super::entry::{Entry, Section};
use super::values::{Range, Written};
use super::{Reader, keys};
use crate::case::stated::{Expected, Scale, marks};
use crate::case::tree::Value;
use crate::case::units::{MILLIDARCY, Quantity, Unit};
use crate::case::{ColumnKind, ColumnSource, Field, FieldSource, LogNormal};
use crate::error::Result;

#[derive(Clone, Copy, PartialEq)]
pub enum VariesIn {
    Space,
    Time,
    Both,
}

/// What a key takes.
#[derive(Clone, Copy)]
pub struct Wanted {
    pub quantity: Quantity,
    pub range: Range,
    pub varies: VariesIn,
    /// From the quantity in SI to what the solver takes.
    pub factor: f64,
    pub may_be_tensor: bool,
}

impl Wanted {
    pub fn new(quantity: Quantity, range: Range, varies: VariesIn) -> Self {
        Self { quantity, range, varies, factor: 1.0, may_be_tensor: false }
    }
}

/// How the numbers of one factor of a field are read.
#[derive(Clone, Copy)]
pub struct Measure {
    quantity: Quantity,
    /// A scale may be a plain number, or carry the field's dimension.
    pub is_scale: bool,
    /// What multiplies it.
    scale: Scale,
    /// Of the numbers that have none of their own.
    pub unit: Option<Unit>,
    may_be_tensor: bool,
}

impl Measure {
    pub fn new(wanted: &Wanted) -> Self {
        Self {
            quantity: wanted.quantity,
            is_scale: false,
            scale: Scale::None,
            unit: None,
            may_be_tensor: wanted.may_be_tensor,
        }
    }

    pub fn quantities(&self) -> Vec<Quantity> {
        if self.is_scale { vec![Quantity::NUMBER, self.quantity] } else { vec![self.quantity] }
    }
}

/// A field, and whether a unit gave it its dimension.
pub struct Measured {
    pub field: Field,
    pub has_dimension: bool,
}

pub fn has_dimension(unit: Option<Unit>) -> bool {
    unit.is_some_and(|unit| !unit.is_plain())
}

/// The forms in braces, each with the keys that it takes beside `unit` and `scale`.
const FORMS: [(&str, keys::Keys); 5] = [
    ("formula", &[]),
    ("file", &["name", "layers", "column", "component", "by_position"]),
    ("lognormal", &[]),
    ("table", &["column", "time_column", "time_unit", "select", "interpolation", "repeat"]),
    ("name", &["component"]),
];

impl Reader {
    pub(super) fn field(&mut self, entry: &Entry, wanted: Wanted) -> Result<Field> {
        let field = self.product(entry, Measure::new(&wanted))?.field;
        checked(field, entry, wanted)
    }

    /// A pressure, or in groundwater terms a head as its potential.
    pub(super) fn pressure(&mut self, entry: &Entry, varies: VariesIn) -> Result<Field> {
        let quantity = if self.weight.is_some() { Quantity::LENGTH } else { Quantity::PRESSURE };
        self.field(entry, Wanted { factor: self.weight.unwrap_or(1.0), ..Wanted::new(quantity, Range::Any, varies) })
    }

    /// Reads the `scale` and `unit` of a form in braces, and says how its own numbers are then to be read.
    pub(super) fn scale_and_unit(
        &mut self,
        form: &Section,
        mut measure: Measure,
    ) -> Result<(Option<Measured>, Measure)> {
        let of_scale = Measure { is_scale: true, unit: None, may_be_tensor: false, ..measure };
        let scale = form.read("scale", |entry| self.product(entry, of_scale))?;
        if let Some(scale) = &scale {
            measure.scale = measure.scale.times(scale.field.as_constant());
        }
        measure.unit = form.read("unit", |entry| entry.unit(&measure.quantities()))?.or(measure.unit);
        if scale.as_ref().is_some_and(|scale| scale.has_dimension) {
            if has_dimension(measure.unit) {
                return Err(form.entry.error("both the values and their `scale` have a unit; keep one of them"));
            }
            (measure.quantity, measure.is_scale) = (Quantity::NUMBER, false);
        }
        Ok((scale, measure))
    }

    pub(super) fn product(&mut self, entry: &Entry, measure: Measure) -> Result<Measured> {
        if !matches!(entry.value(), Value::Table(_)) {
            return self.number_or_formula(entry, measure);
        }
        let form = entry.section(keys::FIELD)?;
        let given = form.one_of(&["formula", "file", "lognormal", "table"])?;
        let Some((kind, source)) = given.or_else(|| Some(("name", form.get("name")?))) else {
            return Err(entry.error("a field in braces needs one of formula, file, name, lognormal and table"));
        };
        let takes = |key: &str| FORMS.iter().any(|&(own, keys)| own == kind && keys.contains(&key));
        for &(other, keys) in &FORMS {
            let foreign: Vec<&str> = keys.iter().copied().filter(|&key| key != kind && !takes(key)).collect();
            form.refuse(&foreign, format!("it goes with `{other}`, not with `{kind}`"))?;
        }
        let (scale, measure) = self.scale_and_unit(&form, measure)?;
        let mut own = match kind {
            "formula" => self.number_or_formula(&source, measure)?,
            "table" => self.table(&form, &source, measure)?,
            "lognormal" => self.lognormal(&source, measure)?,
            _ => self.array(&form, measure)?,
        };
        own.field.origin = entry.origin();
        if let Some(scale) = scale {
            own.field.scale = Some(Box::new(scale.field));
            own.has_dimension |= scale.has_dimension;
        }
        Ok(own)
    }

    /// What the case says about the numbers of a file.
    pub(super) fn expected(&self, measure: Measure) -> Expected {
        let plain = Expected::plain(&measure.quantities(), "unit", measure.unit);
        Expected { scale: measure.scale, density: self.surface_density, ..plain }
    }

    /// What turns numbers in `unit` into SI. `are_zero` excuses the lack of a unit.
    pub(super) fn factor(&self, unit: Option<Unit>, measure: Measure, are_zero: bool, entry: &Entry) -> Result<f64> {
        match unit {
            Some(unit) => Ok(measure.quantity.factor(&unit, self.surface_density)),
            None if self.weight.is_some() && measure.quantity.is_flow && !measure.is_scale && !are_zero => {
                Err(entry.error(format!("in groundwater terms a rate needs a unit; expected {}", measure.quantity)))
            }
            None => Ok(1.0),
        }
    }

    fn number_or_formula(&mut self, entry: &Entry, measure: Measure) -> Result<Measured> {
        let (source, unit) = match entry.written(&measure.quantities())? {
            Written::Number(value, unit) => (FieldSource::Constant(Range::Any.check(value, entry)?), unit),
            Written::Formula(formula) => {
                self.note_z(&formula, entry);
                (FieldSource::Formula(formula), None)
            }
        };
        if matches!(source, FieldSource::Constant(value) if value.abs() >= marks::HUGE) {
            self.warn(entry, "this is read as a value, but may be another program's mark for none; leave such cells out with mesh.active");
        }
        let unit = entry.unit_or(unit, measure.unit);
        let factor = self.factor(unit, measure, matches!(source, FieldSource::Constant(0.0)), entry)?;
        let field = Field { origin: entry.origin(), source, factor, scale: None };
        Ok(Measured { field, has_dimension: has_dimension(unit) })
    }

    fn lognormal(&mut self, entry: &Entry, measure: Measure) -> Result<Measured> {
        let section = entry.section(keys::LOGNORMAL)?;
        let median = if measure.is_scale { section.get("median") } else { Some(section.need("median", "1")?) };
        let (median, unit) = match median {
            Some(entry) => {
                let (value, unit) = entry.constant(&measure.quantities())?;
                (Range::Positive.check(value, &entry)?, entry.unit_or(unit, measure.unit))
            }
            None => (1.0, measure.unit),
        };
        let range = section.need("range", "\"100 m\"")?;
        let range = match range.is_list() {
            true => self.vector(&range, Quantity::LENGTH, Range::Positive)?,
            false => [range.number(Quantity::LENGTH, Range::Positive)?; 3],
        };
        let smoothness = section.read("smoothness", |e| e.number(Quantity::NUMBER, Range::Between(0.01, 100.0)))?;
        let kind = ColumnKind::LogNormal(LogNormal {
            variance: section.need("variance", "1")?.number(Quantity::NUMBER, Range::Between(0.0, 100.0))?,
            range,
            smoothness: smoothness.unwrap_or(0.5),
            seed: section.read("seed", |entry| entry.whole(0..=u64::MAX))?.unwrap_or(0),
        });
        let column = ColumnSource {
            origin: entry.origin(),
            kind,
            may_be_tensor: false,
            by_position: true,
            eclipse_factor: Some(1.0),
            measure: None,
        };
        let factor = median * self.factor(unit, measure, false, entry)?;
        Ok(self.per_cell(column, factor, unit))
    }

    /// One value a cell, from a file or from the mesh file.
    fn array(&mut self, form: &Section, measure: Measure) -> Result<Measured> {
        let name = form.read("name", Entry::name)?;
        let component = form.read("component", |entry| entry.whole(1..=9))?.map(|number| number as usize - 1);
        let is_permeability = name.as_ref().is_some_and(|name| name.to_uppercase().starts_with("PERM"));
        let eclipse_factor = match measure.quantity {
            _ if measure.unit.is_some() => Some(1.0),
            Quantity::NUMBER => Some(1.0),
            _ if measure.is_scale => (!is_permeability).then_some(1.0),
            Quantity::PERMEABILITY => Some(MILLIDARCY),
            _ => None,
        };
        let kind = match (form.get("file"), name) {
            (Some(file), name) => {
                form.one_of(&["name", "column"])?;
                let (layers, column) = (form.read("layers", layers)?, form.read("column", Entry::column)?);
                ColumnKind::File { path: self.file(&file)?, name, layers, column, component }
            }
            (None, Some(name)) if self.has_mesh_file => ColumnKind::MeshArray { name, component },
            (None, _) => return Err(form.entry.error("a box has no arrays of its own; add file = \"…\" to `name`")),
        };
        let may_be_tensor = measure.may_be_tensor && component.is_none();
        let by_position = form.read("by_position", Entry::flag)?.unwrap_or(true);
        let (origin, expected) = (form.entry.origin(), Some(self.expected(measure)));
        let column = ColumnSource { origin, kind, may_be_tensor, by_position, eclipse_factor, measure: expected };
        let factor = self.factor(measure.unit, measure, false, &form.entry)?;
        Ok(self.per_cell(column, factor, measure.unit))
    }

    pub(super) fn per_cell(&mut self, column: ColumnSource, factor: f64, unit: Option<Unit>) -> Measured {
        let origin = column.origin.clone();
        let id = self.columns.iter().position(|old| old.is_same(&column)).unwrap_or_else(|| {
            self.columns.push(column);
            self.columns.len() - 1
        });
        let field = Field { origin, source: FieldSource::PerCell(id), factor, scale: None };
        Measured { field, has_dimension: has_dimension(unit) }
    }
}

fn layers(entry: &Entry) -> Result<[u64; 2]> {
    let [first, last] = if entry.is_list() { entry.pair("[first, last]")? } else { [entry.clone(), entry.clone()] };
    let first = first.whole(1..=u64::MAX)?;
    Ok([first, last.whole(first..=u64::MAX)?])
}

/// Checks what can be known of a field without a mesh, and turns it into what the solver takes.
pub fn checked(mut field: Field, entry: &Entry, wanted: Wanted) -> Result<Field> {
    match wanted.varies {
        VariesIn::Space if field.varies_in_time() => return Err(entry.error("this cannot vary in time")),
        VariesIn::Time if field.varies_in_space() => {
            return Err(entry.error("this is one value, which may vary in time but not in space"));
        }
        _ => {}
    }
    if let Some(value) = field.as_constant() {
        wanted.range.check(value, entry)?;
    } else if let (FieldSource::Table(table), Some(scale)) =
        (&field.source, field.scale.as_deref().map_or(Some(1.0), Field::as_constant))
    {
        table.values().try_for_each(|value| wanted.range.check(value * field.factor * scale, entry).map(drop))?;
    }
    field.factor = Range::Any.check(field.factor * wanted.factor, entry)?;
    Ok(field)
}
