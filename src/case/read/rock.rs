//! `[fluid]`, `[rock]` and `[[region]]`, in pressures or in groundwater terms.

use super::entry::{Entry, Section};
use super::fields::{self, Measure, VariesIn, Wanted};
use super::values::Range;
use super::{Reader, each, keys};
use crate::case::tree::Value;
use crate::case::units::Quantity;
use crate::case::{Axes, Field, Fluid, Groundwater, Permeability, Region, Rock, STANDARD_GRAVITY};
use crate::error::Result;

/// What groundwater terms assume where the case says nothing. None of them changes a head.
const WATER_DENSITY: f64 = 1000.0;
const WATER_VISCOSITY: f64 = 1e-3;
const AQUIFER_POROSITY: f64 = 0.25;

/// The row and column of xy, yz and xz.
const OFF_DIAGONAL: [[usize; 2]; 3] = [[0, 1], [1, 2], [0, 2]];

/// `[rock]` sets the terms, or where it does not the first region that does. A deck has permeabilities.
pub fn is_groundwater(rock: &Section, regions: &[Section], has_deck: bool) -> Result<bool> {
    for section in std::iter::once(rock).chain(regions) {
        if let Some((key, _)) = section.one_of(&["permeability", "conductivity"])? {
            return Ok(key == "conductivity");
        }
    }
    if has_deck {
        return Ok(false);
    }
    let message = "give [rock] a `permeability`, such as \"100 mD\", or a `conductivity`, such as \"10 m/day\"";
    Err(rock.entry.error(format!("{message}; it holds wherever no region replaces it")))
}

pub fn axes(rock: &Section, default: Axes) -> Result<Axes> {
    let read = |entry: &Entry| Ok(entry.choice(&[("global", false), ("layers", true)])?.then(|| entry.origin()));
    Ok(rock.read("axes", read)?.map_or(default, |layers| layers.map_or(Axes::Global, Axes::Layers)))
}

impl Reader {
    pub(super) fn fluid(&mut self, section: &Section, is_groundwater: bool) -> Result<(Fluid, Option<Groundwater>)> {
        let number = |key, quantity, range| section.read(key, |entry| entry.number(quantity, range));
        let needed = |key, quantity, of_water, example| match section.get(key) {
            None if is_groundwater => Ok(of_water),
            _ => section.need(key, example)?.number(quantity, Range::Positive),
        };
        let density = needed("density", Quantity::DENSITY, WATER_DENSITY, "\"1000 kg/m3\"")?;
        let gravity = section.read("gravity", |entry| self.vector(entry, Quantity::ACCELERATION, Range::Any))?;
        let gravity = gravity.unwrap_or([0.0; 3]);
        let strength = gravity[0].hypot(gravity[1]).hypot(gravity[2]);
        let fluid = Fluid {
            density,
            viscosity: needed("viscosity", Quantity::VISCOSITY, WATER_VISCOSITY, "\"1 cP\"")?,
            compressibility: number("compressibility", Quantity::COMPRESSIBILITY, Range::NotNegative)?.unwrap_or(0.0),
            reference_pressure: number("reference_pressure", Quantity::PRESSURE, Range::Any)?.unwrap_or(0.0),
            surface_density: number("surface_density", Quantity::DENSITY, Range::Positive)?.unwrap_or(density),
            gravity: if is_groundwater { [0.0; 3] } else { gravity },
            head_gravity: if strength > 0.0 { strength } else { STANDARD_GRAVITY },
        };
        self.surface_density = fluid.surface_density;
        if !is_groundwater {
            return Ok((fluid, None));
        }
        for (key, value) in
            [("compressibility", fluid.compressibility), ("reference_pressure", fluid.reference_pressure)]
        {
            if value != 0.0 {
                section.refuse(
                    &[key],
                    "in groundwater terms `specific_storage` stands for all compressibility; remove this",
                )?;
            }
        }
        let weight = Range::Positive.check(density * fluid.head_gravity, &section.entry)?;
        self.weight = Some(weight);
        Ok((fluid, Some(Groundwater { weight, up: (strength > 0.0).then(|| gravity.map(|g| -g / strength)) })))
    }

    pub(super) fn rocks(&mut self, base: &Section, regions: &[Section], fluid: &Fluid) -> Result<(Rock, Vec<Region>)> {
        let rock = self.rock(base, None, fluid)?;
        if let Some(error) = self.rock_lacks.clone().filter(|_| regions.is_empty()) {
            return Err(error);
        }
        let regions = each(regions, |section| {
            if keys::ROCK.iter().all(|key| section.get(key).is_none()) {
                return Err(section.entry.error("the region changes nothing; give it some of the keys of [rock]"));
            }
            Ok(Region {
                origin: section.entry.origin(),
                name: section.read("name", Entry::name)?,
                selection: self.needed_selection(section, "on = \"sand\" or where = \"x < 100\"")?,
                rock: self.rock(section, Some(base), fluid)?,
            })
        })?;
        Ok((rock, regions))
    }

    /// A key that a rock must have. `None` if `[rock]` itself lacks it, which regions may make up for.
    fn needed<'a>(
        &mut self,
        (own, base): (&Section<'a>, Option<&Section<'a>>),
        key: &str,
        example: &str,
    ) -> Result<Option<Entry<'a>>> {
        match (own.need(key, example), base) {
            (Ok(entry), _) => Ok(Some(entry)),
            (Err(_), Some(base)) => base.get(key).map(Some).ok_or_else(|| {
                own.entry.error(format!("`{key}` is missing; add it here or to [rock], as in {key} = {example}"))
            }),
            (Err(error), None) => {
                self.rock_lacks.get_or_insert(error);
                Ok(None)
            }
        }
    }

    /// `[rock]`, or a region that inherits from this `base`.
    fn rock(&mut self, own: &Section, base: Option<&Section>, fluid: &Fluid) -> Result<Rock> {
        let get = |key| own.get(key).or_else(|| base?.get(key));
        let constant = |value| Field::constant(value, base.unwrap_or(own).entry.origin());
        let field = |reader: &mut Self, key, example, wanted| match reader.needed((own, base), key, example)? {
            Some(entry) => reader.field(&entry, wanted),
            None => Ok(constant(f64::NAN)),
        };
        let number = |key, quantity, range| get(key).map(|entry| entry.number(quantity, range)).transpose();
        let wanted = |quantity, factor| Wanted { factor, ..Wanted::new(quantity, Range::NotNegative, VariesIn::Space) };
        let (flow, storage) = if let Some(weight) = self.weight {
            let reason = "the case is in groundwater terms, so give `conductivity` and `specific_storage` instead";
            own.refuse(&["permeability", "compressibility", "reference_pressure"], reason)?;
            let storage = match get("specific_storage") {
                None if self.end == 0.0 => constant(0.0),
                _ => field(self, "specific_storage", "\"1e-5 1/m\"", wanted(Quantity::SPECIFIC_STORAGE, 1.0 / weight))?,
            };
            (("conductivity", "\"10 m/day\"", wanted(Quantity::CONDUCTIVITY, fluid.viscosity / weight)), Some(storage))
        } else {
            let reason = "it is a groundwater term, and the case has `permeability`; use one set of terms";
            own.refuse(&["conductivity", "specific_storage"], reason)?;
            (("permeability", "\"100 mD\"", wanted(Quantity::PERMEABILITY, 1.0)), None)
        };
        let fraction = Wanted::new(Quantity::NUMBER, Range::Between(0.0, 1.0), VariesIn::Space);
        let porosity = match get("porosity") {
            None if self.deck.is_some() => self.of_deck("PORO", self.weight.map(|_| AQUIFER_POROSITY)),
            None if self.weight.is_some() => {
                self.assumed_porosity = Some(AQUIFER_POROSITY);
                constant(AQUIFER_POROSITY)
            }
            _ => field(self, "porosity", "0.2", fraction)?,
        };
        let (key, example, wanted) = flow;
        let is_of_deck = self.deck.is_some() && self.weight.is_none() && get(key).is_none();
        let permeability = match if is_of_deck { None } else { self.needed((own, base), key, example)? } {
            None if is_of_deck => self.permeability_of_deck(get("anisotropy"))?,
            Some(entry) if entry.is_list() || keys::TENSOR[..6].iter().any(|key| entry.has(key)) => {
                own.refuse(&["anisotropy"], format!("it multiplies a scalar, but `{key}` is a tensor; remove it"))?;
                self.tensor(&entry, wanted)?
            }
            entry => {
                if let Some(entry) = entry.as_ref().filter(|entry| matches!(entry.value(), Value::Table(_))) {
                    entry.check_keys(&[&keys::TENSOR[..6], keys::FIELD].concat())?;
                }
                let anisotropy = get("anisotropy").map(|entry| self.anisotropy(&entry)).transpose()?.flatten();
                let wanted = Wanted { may_be_tensor: anisotropy.is_none(), ..wanted };
                Permeability::Scalar { field: field(self, key, example, wanted)?, anisotropy }
            }
        };
        Ok(Rock {
            porosity,
            permeability,
            compressibility: number("compressibility", Quantity::COMPRESSIBILITY, Range::NotNegative)?.unwrap_or(0.0),
            reference_pressure: number("reference_pressure", Quantity::PRESSURE, Range::Any)?
                .unwrap_or(fluid.reference_pressure),
            storage,
            water_table: self.water_table(own, base)?,
            net_to_gross: match get("net_to_gross") {
                Some(entry) => Some(self.field(&entry, fraction)?),
                None => self.deck.is_some().then(|| self.of_deck("NTG", Some(1.0))),
            },
        })
    }

    fn tensor(&mut self, entry: &Entry, wanted: Wanted) -> Result<Permeability> {
        let (mut measure, mut scale) = (Measure::new(&wanted), None);
        let entries: Vec<Option<Entry>> = if entry.is_list() {
            let items = self.per_axis(entry)?;
            if items.iter().any(Entry::is_list) {
                return Err(entry.error("write a full tensor by its components, as { xx = 4, yy = 4, xy = 0.5 }"));
            }
            items.into_iter().map(Some).collect()
        } else {
            let section = entry.section(keys::TENSOR)?;
            section.need("xx", "\"100 mD\"")?;
            section.need("yy", "\"100 mD\"")?;
            match section.get("zz") {
                Some(of_z) => self.needs_dimension(3, &of_z, "so the tensor has only xx, yy and xy"),
                None => self.needs_dimension(2, entry, "so the tensor needs `zz` too"),
            }
            if !entry.has("zz") {
                section.refuse(&["yz", "xz"], "a 3D tensor needs `zz` too, and a 2D one has only xx, yy and xy")?;
            }
            (scale, measure) = self.scale_and_unit(&section, measure)?;
            keys::TENSOR[..6].iter().map(|key| section.get(key)).collect()
        };
        let mut components: [Option<Field>; 6] = Default::default();
        for (i, entry) in entries.iter().enumerate().filter_map(|(i, entry)| Some((i, entry.as_ref()?))) {
            let mut field = self.product(entry, measure)?.field;
            let mut last = &mut field.scale;
            while let Some(inner) = last {
                last = &mut inner.scale;
            }
            *last = scale.as_ref().map(|scale| Box::new(scale.field.clone()));
            let range = if i < 3 { wanted.range } else { Range::Any };
            components[i] = Some(fields::checked(field, entry, Wanted { range, ..wanted })?);
        }
        let constants = components.each_ref().map(|field| field.as_ref().map_or(Some(0.0), Field::as_constant));
        if constants.iter().all(Option::is_some) {
            check_definite(constants.map(|value| value.unwrap_or(0.0)), entry)?;
        }
        Ok(Permeability::Tensor(components))
    }

    /// `None` for the identity.
    pub(super) fn anisotropy(&mut self, entry: &Entry) -> Result<Option<[f64; 6]>> {
        let rows = self.per_axis(entry)?;
        let mut matrix = [[0.0; 3]; 3];
        for (i, row) in rows.iter().enumerate() {
            if rows[0].is_list() {
                let items = row.list(rows.len()..=rows.len(), &format!("a row of {} numbers", rows.len()))?;
                for (j, item) in items.iter().enumerate() {
                    matrix[i][j] =
                        item.number(Quantity::NUMBER, if i == j { Range::NotNegative } else { Range::Any })?;
                }
            } else {
                matrix[i][i] = row.number(Quantity::NUMBER, Range::NotNegative)?;
            }
        }
        let mut tensor = [matrix[0][0], matrix[1][1], matrix[2][2], 0.0, 0.0, 0.0];
        for (k, [i, j]) in OFF_DIAGONAL.into_iter().enumerate() {
            if (matrix[i][j] - matrix[j][i]).abs() > 1e-6 * matrix[i][i].sqrt() * matrix[j][j].sqrt() {
                return Err(entry.error(format!(
                    "the matrix must be symmetric, but has {:?} and {:?}",
                    matrix[i][j], matrix[j][i]
                )));
            }
            tensor[3 + k] = 0.5 * matrix[i][j] + 0.5 * matrix[j][i];
        }
        if tensor == [0.0; 6] {
            return Err(entry.error("all entries are 0; give the factor along each axis, as [1, 1, 0.1]"));
        }
        check_definite(tensor, entry)?;
        let is_identity = (0..6).all(|k| tensor[k] == f64::from(k < rows.len()));
        Ok((!is_identity).then_some(tensor))
    }
}

/// Sylvester's test on the tensor scaled to a unit diagonal. A row of zeros is a barrier, and is allowed.
fn check_definite(tensor: [f64; 6], entry: &Entry) -> Result<()> {
    let [a, b, c] = [0, 1, 2].map(|k| {
        let [i, j] = OFF_DIAGONAL[k];
        if tensor[3 + k] == 0.0 { 0.0 } else { tensor[3 + k] / (tensor[i].sqrt() * tensor[j].sqrt()) }
    });
    if a.abs() < 1.0 && 1.0 + 2.0 * a * b * c - a * a - b * b - c * c > 1e-14 {
        return Ok(());
    }
    Err(entry.error("the tensor is not positive definite; make the entries off its diagonal smaller (xy² < xx yy)"))
}
