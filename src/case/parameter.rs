//! `[[parameter]]`: a number of the case that an ensemble draws, or a fit searches for.
//!
//! No table says which keys can be parameters, or in which units. Each end of the range is put in the key's place, and
//! the case is read again. So a parameter takes exactly what `--set` would.

use super::read::{self, Given, Watched, overrides};
use super::tree::{Node, Place, Value};
use super::units::{Quantity, Unit};
use super::{Case, DisplayUnit, Origin};
use crate::error::Result;

/// The sections that say how to solve the model, and not what it is.
const NOT_OF_THE_MODEL: [&str; 5] = ["time", "solver", "output", "parameter", "title"];

/// Its values are in SI. A rate is a volume if its range is written as one, and otherwise a mass.
#[derive(Clone, Debug)]
pub struct Parameter {
    pub origin: Origin,
    /// As the user wrote it.
    pub key: String,
    /// Ascending.
    pub range: [f64; 2],
    pub is_logarithmic: bool,
    /// `None` if the case leaves the key out.
    pub in_case: Option<f64>,
    path: Vec<String>,
    /// That of the range.
    unit: Unit,
    quantity: Quantity,
}

impl Parameter {
    fn stretched(&self, value: f64) -> f64 {
        if self.is_logarithmic { value.ln() } else { value }
    }

    /// The length of the range, or of its logarithm.
    pub fn span(&self) -> f64 {
        self.stretched(self.range[1]) - self.stretched(self.range[0])
    }

    /// How far through the range a value lies, from 0 to 1.
    pub fn share_of(&self, value: f64) -> f64 {
        (self.stretched(value) - self.stretched(self.range[0])) / self.span()
    }

    /// The inverse of [`Self::share_of`], to the digits that the case is given.
    pub fn value_at(&self, share: f64) -> f64 {
        let stretched = self.stretched(self.range[0]) + share * self.span();
        let value = if self.is_logarithmic { stretched.exp() } else { stretched };
        (self.number_for(value) * self.unit.factor).clamp(self.range[0], self.range[1])
    }

    /// In the unit of the range, and to twelve digits, so that a value survives the way through a case file.
    fn number_for(&self, value: f64) -> f64 {
        format!("{:.11e}", value / self.unit.factor).parse().unwrap_or(value)
    }

    pub fn si_unit(&self) -> String {
        self.quantity.si_unit_like(&self.unit).to_string()
    }

    pub fn display_unit(&self) -> DisplayUnit {
        let name = Some(self.unit.to_string()).filter(|name| !name.is_empty()).unwrap_or_else(|| self.si_unit());
        DisplayUnit { name, size: self.unit.factor }
    }

    pub(super) fn set(&self, document: &mut Node, value: f64) {
        let value = match (self.number_for(value), self.unit.to_string()) {
            (number, unit) if unit.is_empty() => Value::Float(number),
            (number, unit) => Value::Text(format!("{number:?} {unit}")),
        };
        overrides::put(document, &self.path, Some(Node { value, place: Place::File }))
            .expect("its range was set there");
    }
}

impl Case {
    /// The number that the case has at a key, once `value` is put there. `None` if it is read as something else.
    fn read_with(&self, path: &[String], value: &Value) -> Result<Option<Watched>> {
        let (mut document, node) = (self.document.clone(), Node { value: value.clone(), place: Place::Watched });
        overrides::put(&mut document, path, Some(node)).map_err(crate::Error::input)?;
        read::watched(document, &self.path)
    }

    fn parameter(&self, given: Given) -> Result<Parameter> {
        let Given { origin, key, key_origin, ends, range_origin, is_logarithmic } = given;
        let path = overrides::path_of(&key)
            .ok_or_else(|| key_origin.error("write it as for --set, such as \"rock.porosity\" or \"well.P1.skin\""))?;
        match path[0].to_lowercase().as_str() {
            "mesh" => {
                return Err(key_origin.error(format!(
                    "{key} would change the mesh, which all runs of a study share. Run a case for each mesh instead"
                )));
            }
            section if NOT_OF_THE_MODEL.contains(&section) => {
                return Err(key_origin.error(format!(
                    "{key} is no part of the model; choose a number of the rock, the fluid or the conditions"
                )));
            }
            _ => {}
        }
        let not_a_number = || {
            key_origin.error(format!(
                "{key} is not a single real number. Name one within it, such as a field's `scale`, a \
                 `lognormal.median`, or an entry of a list by its number"
            ))
        };
        let own = overrides::get(&self.document, &path).map(|node| self.read_with(&path, &node.value)).transpose()?;
        let own = own.map(|number| number.ok_or_else(not_a_number)).transpose()?;
        let place = if own.is_some() { &range_origin } else { &origin };
        let read = |end| self.read_with(&path, end).map_err(|error| error.within(place))?.ok_or_else(not_a_number);
        let ends = [read(&ends[0])?, read(&ends[1])?];

        let (quantity, density) = (ends[0].quantity, self.fluid.surface_density);
        let unit = ends.iter().find_map(|end| end.unit).unwrap_or(Unit::ONE);
        // A scale has a dimension only if it has a unit.
        let has_dimension = |number: &Watched| number.unit.is_some_and(|unit| !unit.is_plain());
        if let Some(own) = own.filter(|own| own.is_scale && has_dimension(own) == unit.is_plain()) {
            let remedy = own.unit.map_or("no unit".into(), |unit| format!("a unit such as {unit}"));
            return Err(range_origin.error(format!("give both ends {remedy}, as {key} has in the case")));
        }
        let quantity = if ends[0].is_scale && unit.is_plain() { Quantity::NUMBER } else { quantity };
        let in_si = |Watched { value, unit: own, .. }: Watched| match own.unwrap_or(Unit::ONE) {
            own if own.same_as(&unit) => value * unit.factor,
            own => value * quantity.factor(&own, density) / quantity.factor(&unit, density) * unit.factor,
        };
        let (mut range, in_case) = (ends.map(in_si), own.map(in_si));
        range.sort_by(f64::total_cmp);
        // A number without a unit is in SI, which is a slip unless it agrees with its neighbours.
        let mut bare_ends = ends.iter().filter(|end| end.value != 0.0 && !has_dimension(end));
        let is_within = in_case.is_some_and(|value| range[0] <= value && value <= range[1]);
        let model = ends.iter().chain(own.iter().filter(|_| !is_within)).find(|number| has_dimension(number));
        if let (Some(bare), Some(Watched { unit: Some(model), .. })) = (bare_ends.next(), model) {
            return Err(range_origin.error(format!("give both ends a unit, as in \"{:?} {model}\"", bare.value)));
        }
        if range[0] == range[1] {
            return Err(range_origin.error("its two ends are the same; give the least and the greatest value"));
        }
        if is_logarithmic && range[0] <= 0.0 {
            return Err(
                range_origin.error("with log = true both ends must be greater than 0; raise it, or remove `log`")
            );
        }
        Ok(Parameter { origin, key, range, is_logarithmic, in_case, path, unit, quantity })
    }

    /// The parameters, each checked against the key that it names. A run does not ask for them.
    pub fn parameters(&self) -> Result<Vec<Parameter>> {
        let given = read::parameters(&self.document, &self.path)?;
        let parameters: Vec<_> = given.into_iter().map(|given| self.parameter(given)).collect::<Result<_>>()?;
        let mut document = self.document.clone();
        parameters.iter().for_each(|parameter| parameter.set(&mut document, parameter.range[0]));
        let nodes: Vec<_> =
            parameters.iter().map(|own| overrides::get(&document, &own.path).map(std::ptr::from_ref)).collect();
        for (index, parameter) in parameters.iter().enumerate() {
            if let Some(first) = nodes[..index].iter().position(|node| *node == nodes[index]) {
                let (key, first) = (&parameter.key, &parameters[first].origin);
                return Err(parameter.origin.error(format!("{key} is a parameter already, at {first}; keep one")));
            }
        }
        Ok(parameters)
    }

    /// The same case with these values of its parameters.
    pub fn with_values(&self, parameters: &[Parameter], values: &[f64]) -> Result<Case> {
        let mut document = self.document.clone();
        parameters.iter().zip(values).for_each(|(parameter, &value)| parameter.set(&mut document, value));
        read::case(document, &self.path)
    }
}
