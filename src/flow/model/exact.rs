//! A manufactured solution: the mass flux `u = −ρ K (∇p − ρ g) / μ` and the source `f = ∂(φ ρ)/∂t + div u` of a pressure.

use super::rock::{Properties, Rocks};
use crate::case::{self, Case, Field, FieldSource, Formula, Permeability, Rock, Time, Variable};
use crate::error::Result;
use crate::mesh::Mesh;
use crate::mfmfe::tensor::{ENTRY, Tensor};

pub struct Exact<'a> {
    pub given: &'a case::Exact,
    /// `u` in each rock, a formula a dimension. Without `K`, if the rock has one value a cell.
    flux: Vec<(Vec<Formula>, bool)>,
    /// Each owned cell's `K`, if any rock has one value a cell.
    tensors: Vec<Tensor>,
    /// In each rock, unless the case has a source or a well.
    source: Vec<Formula>,
    /// The rock of each owned cell.
    rock_of: Vec<u32>,
}

fn formula(field: &Field) -> Result<Formula> {
    field.as_formula().ok_or_else(|| {
        field.origin.error(
            "[exact] differentiates the rock's properties to derive the source, so this must be a number or a formula, \
             not one value a cell. Or give the source, as in [[source]] rate_per_volume = 0",
        )
    })
}

fn permeability(rock: &Rock) -> Result<Vec<Formula>> {
    match &rock.permeability {
        Permeability::Scalar { field, anisotropy } => {
            let scalar = formula(field)?;
            Ok(anisotropy.unwrap_or([1.0, 1.0, 1.0, 0.0, 0.0, 0.0]).iter().map(|&entry| &scalar * entry).collect())
        }
        Permeability::Tensor(entries) => {
            entries.iter().map(|entry| entry.as_ref().map_or(Ok(0.0.into()), formula)).collect()
        }
    }
}

impl<'a> Exact<'a> {
    pub fn new(
        case: &Case,
        given: &'a case::Exact,
        mesh: &Mesh,
        (rocks, properties): (&Rocks, &Properties),
    ) -> Result<Self> {
        let (fluid, p, axes) = (&case.fluid, &given.pressure, &Variable::AXES[..mesh.dimension]);
        let density = ((p - fluid.reference_pressure) * fluid.compressibility).exp() * fluid.density;
        let drive: Vec<_> =
            axes.iter().zip(fluid.gravity).map(|(&axis, g)| p.derivative(axis) - &density * g).collect();
        let (mut flux, mut source) = (Vec::new(), Vec::new());
        let derives_source = case.sources.is_empty() && case.wells.is_empty();
        for rock in rocks.all() {
            let (k, is_per_cell) = match permeability(rock) {
                Err(_) if !derives_source => ([1.0, 1.0, 1.0, 0.0, 0.0, 0.0].map(Formula::from).into(), true),
                k => (k?, false),
            };
            let along =
                |i: usize| drive.iter().zip(ENTRY[i]).fold(Formula::from(0.0), |sum, (drive, n)| sum + &k[n] * drive);
            let u: Vec<_> = (0..axes.len()).map(|i| along(i) * &density * (-1.0 / fluid.viscosity)).collect();
            flux.push((u.clone(), is_per_cell));
            if !derives_source {
                continue;
            }
            let mut f = u.iter().zip(axes).fold(Formula::from(0.0), |sum, (u, &axis)| sum + u.derivative(axis));
            if matches!(case.time, Time::Transient(_)) && p.depends_on_time() {
                let pores = match &rock.storage {
                    Some(storage) => formula(storage)? * p,
                    None => formula(&rock.porosity)? * ((p - rock.reference_pressure) * rock.compressibility).exp(),
                };
                f = f + (pores * &density).derivative(Variable::T);
            }
            source.push(f);
        }
        let needs_tensors = flux.iter().any(|(_, is_per_cell)| *is_per_cell);
        Ok(Self {
            given,
            flux,
            tensors: if needs_tensors { properties.permeability[..mesh.owned].to_vec() } else { Vec::new() },
            source,
            rock_of: crate::kernels::sums::tabulate(mesh.owned, |cell| rocks.index(mesh, cell) as u32),
        })
    }

    /// `u` in an owned cell: a formula a dimension, and the tensor that still multiplies them.
    pub fn flux(&self, cell: usize) -> (&[Formula], Option<&Tensor>) {
        let (formulas, is_per_cell) = &self.flux[self.rock_of[cell] as usize];
        (formulas, is_per_cell.then(|| &self.tensors[cell]))
    }

    fn field(&self, formula: &Formula) -> Field {
        Field {
            origin: self.given.origin.clone(),
            source: FieldSource::Formula(formula.clone()),
            factor: 1.0,
            scale: None,
        }
    }

    pub fn pressure(&self) -> Field {
        self.field(&self.given.pressure)
    }

    /// The source in each rock, and the owned cells of that rock.
    pub fn sources(&self) -> Vec<(Field, Vec<u32>)> {
        let cells = |rock: usize| {
            (0..self.rock_of.len() as u32).filter(|&cell| self.rock_of[cell as usize] as usize == rock).collect()
        };
        self.source.iter().enumerate().map(|(rock, source)| (self.field(source), cells(rock))).collect()
    }
}
