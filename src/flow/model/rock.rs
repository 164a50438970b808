//! The rock of each cell: its region, porosity and permeability.

use std::ops::Range;
use std::sync::Arc;

use super::deck::DeckRock;
use super::select::CellSelector;
use super::shortlist::Shortlist;
use crate::case::{Axes, Case, Field, FieldSource, Origin, Permeability, Rock};
use crate::error::Result;
use crate::formats::MeshGroup;
use crate::kernels::sums::{sum, tabulate, update};
use crate::mesh::vector::Bounds;
use crate::mesh::{Mesh, PORE_MULTIPLIER, Piece, Point};
use crate::mfmfe::Medium;
use crate::mfmfe::tensor::{self, Tensor};
use crate::parallel::Comm;

/// A permeability of zero in one direction becomes this share of the cell's largest.
pub const BARRIER: f64 = 1e-9;

/// The permeabilities, in m², whose products the kernels can form.
const SANE: Range<f64> = 1e-40..1e20;

/// What the tags and columns of a piece mean.
#[derive(Default)]
pub struct Legend {
    pub groups: Vec<MeshGroup>,
    /// Of the input's cells.
    pub bounds: Option<Bounds>,
    /// For each column of the case that holds a tensor, the columns with its components after the first.
    pub components: Vec<Range<usize>>,
    pub deck: Option<DeckRock>,
}

/// Why a cell is left out.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Inactive {
    ByCase,
    NoPores,
    NoPermeability,
}

/// The rock of a mesh.
pub struct Properties {
    /// The mean over each owned and ghost cell, in the mesh's axes. Both are of the whole cell: the net share is in them.
    pub permeability: Vec<Tensor>,
    /// Of owned cells.
    pub porosity: Vec<f64>,
    /// How many cells of the whole mesh had a zero permeability in some direction.
    pub barriers: u64,
}

/// The case's rock and regions.
#[derive(Clone)]
pub struct Rocks<'a> {
    case: &'a Case,
    pub legend: &'a Legend,
    regions: Vec<CellSelector<'a>>,
    shortlist: Arc<Shortlist>,
}

fn fields(permeability: &Permeability) -> impl Iterator<Item = &Field> {
    let (scalar, components) = match permeability {
        Permeability::Scalar { field, .. } => (Some(field), &[][..]),
        Permeability::Tensor(components) => (None, &components[..]),
    };
    scalar.into_iter().chain(components.iter().flatten())
}

fn varies_within_cell(rock: &Rock) -> bool {
    fields(&rock.permeability).any(Field::varies_within_cell)
}

/// A field's value at the centre of a cell.
#[inline]
pub fn at_centre(field: &Field, piece: &Piece, cell: usize) -> f64 {
    let centre = if field.varies_within_cell() { piece.centre(cell) } else { [0.0; 3] };
    field.at(centre, 0.0, cell, &piece.columns)
}

/// Raises the zeros of the diagonal, and tells whether there were any.
#[inline]
fn raise_barriers(k: &mut Tensor, dimension: usize) -> bool {
    let has_zero = k[..dimension].contains(&0.0);
    if has_zero {
        let least = BARRIER * k[..dimension].iter().copied().fold(0.0, f64::max);
        k[..dimension].iter_mut().filter(|entry| **entry == 0.0).for_each(|entry| *entry = least);
    }
    has_zero
}

#[inline]
fn is_valid(k: &Tensor, dimension: usize) -> bool {
    tensor::is_positive_definite(k, dimension) && k[..dimension].iter().all(|entry| SANE.contains(entry))
}

impl<'a> Rocks<'a> {
    pub fn new(case: &'a Case, legend: &'a Legend) -> Result<Self> {
        let regions =
            case.regions.iter().map(|region| CellSelector::new(&region.selection, &legend.groups, &region.origin));
        let regions: Vec<CellSelector> = regions.collect::<Result<_>>()?;
        let reaches: Vec<_> = regions.iter().map(CellSelector::reach).collect();
        let shortlist = Arc::new(Shortlist::new(&reaches, &legend.bounds.expect("the mesh has been read")));
        let rocks = Self { case, legend, regions, shortlist };
        for rock in rocks.all() {
            if let Permeability::Scalar { field, anisotropy: Some(_) } = &rock.permeability
                && !rocks.more_components(field).is_empty()
            {
                return Err(field
                    .origin
                    .error("this array holds a tensor, and `anisotropy` multiplies a scalar; remove it"));
            }
        }
        Ok(rocks)
    }

    /// `[rock]`, then the regions.
    pub fn all(&self) -> impl Iterator<Item = &'a Rock> + use<'a> {
        std::iter::once(&self.case.rock).chain(self.case.regions.iter().map(|region| &region.rock))
    }

    /// The place of a cell's rock in [`Self::all`].
    #[inline]
    pub fn index(&self, piece: &Piece, cell: usize) -> usize {
        if self.regions.is_empty() {
            return 0;
        }
        let selects = |region: usize| self.regions[region].selects(piece, cell);
        Shortlist::last(self.candidates(piece, cell), selects).map_or(0, |region| region + 1)
    }

    #[inline]
    fn candidates(&self, piece: &Piece, cell: usize) -> impl Iterator<Item = &[u32]> {
        self.shortlist.of(piece.groups.get(cell).copied(), move || piece.centre(cell))
    }

    #[inline]
    pub fn of(&self, piece: &Piece, cell: usize) -> &'a Rock {
        self.index(piece, cell).checked_sub(1).map_or(&self.case.rock, |region| &self.case.regions[region].rock)
    }

    #[inline]
    fn more_components(&self, field: &Field) -> Range<usize> {
        match field.source {
            FieldSource::PerCell(column) => self.legend.components[column].clone(),
            _ => 0..0,
        }
    }

    #[inline]
    fn permeability_at(&self, rock: &Rock, piece: &Piece, cell: usize, point: Point) -> Tensor {
        let at = |field: &Field| field.at(point, 0.0, cell, &piece.columns);
        match &rock.permeability {
            Permeability::Tensor(components) => components.each_ref().map(|field| field.as_ref().map_or(0.0, at)),
            Permeability::Scalar { field, anisotropy } => {
                let (first, more) = (at(field), self.more_components(field));
                if more.is_empty() {
                    return anisotropy.unwrap_or([1.0, 1.0, 1.0, 0.0, 0.0, 0.0]).map(|entry| entry * first);
                }
                let (mut k, factor) =
                    ([first, 0.0, 0.0, 0.0, 0.0, 0.0], field.factor * field.scale.as_deref().map_or(1.0, at));
                k[1..].iter_mut().zip(&piece.columns[more]).for_each(|(entry, column)| *entry = factor * column[cell]);
                k
            }
        }
    }

    #[inline]
    fn mean_permeability(&self, piece: &Piece, cell: usize) -> Tensor {
        let rock = self.of(piece, cell);
        if !varies_within_cell(rock) {
            return self.permeability_at(rock, piece, cell, [0.0; 3]);
        }
        // As offsets from the value at the centre, so that the mean of a constant is that constant.
        let (centre, mut sum, mut volume) =
            (self.permeability_at(rock, piece, cell, piece.centre(cell)), [0.0; 6], 0.0);
        piece.quadrature(cell, 2, |point, weight| {
            let k = self.permeability_at(rock, piece, cell, point);
            (0..6).for_each(|n| sum[n] += weight * (k[n] - centre[n]));
            volume += weight;
        });
        std::array::from_fn(|n| centre[n] + sum[n] / volume)
    }

    /// The permeability of a cell at a corner, for the symmetric rule. Where it vanishes, that of the cell's centre.
    pub fn at_corner(&self, piece: &Piece, cell: usize, point: Point) -> Tensor {
        let mut k = self.permeability_at(self.of(piece, cell), piece, cell, point);
        if k == [0.0; 6] {
            k = self.mean_permeability(piece, cell);
        }
        raise_barriers(&mut k, piece.dimension);
        self.of_whole_cell(piece, cell, k)
    }

    /// Whether the mesh is a vertical section, in which y is across the layers, and not a map.
    pub fn is_section(&self, dimension: usize) -> bool {
        let up = self.case.groundwater.as_ref().map_or(self.case.fluid.gravity, |water| water.up(dimension));
        dimension == 2 && (up[1] != 0.0 || matches!(self.case.axes, Axes::Layers(_)))
    }

    #[inline]
    pub fn net_to_gross(&self, piece: &Piece, cell: usize) -> f64 {
        self.of(piece, cell).net_to_gross.as_ref().map_or(1.0, |field| at_centre(field, piece, cell))
    }

    /// What multiplies a cell's volume where it stores fluid: its net share, and a deck's multiplier of pore volume.
    pub fn storing_share(&self, piece: &Piece, cell: usize) -> f64 {
        let multipliers = self.legend.deck.as_ref().and_then(|deck| deck.array(piece, PORE_MULTIPLIER));
        self.net_to_gross(piece, cell) * multipliers.map_or(1.0, |multipliers| multipliers[cell])
    }

    /// From the tensor that the case gives to that of the whole cell, in the mesh's axes. Only the net share of the
    /// thickness carries flow along the layer.
    fn of_whole_cell(&self, piece: &Piece, cell: usize, k: Tensor) -> Tensor {
        let ([xx, yy, zz, xy, yz, xz], net) = (k, self.net_to_gross(piece, cell));
        let k = match self.is_section(piece.dimension) {
            true => [net * xx, yy, zz, net.sqrt() * xy, yz, xz],
            false => [net * xx, net * yy, zz, net * xy, net.sqrt() * yz, net.sqrt() * xz],
        };
        match self.case.axes {
            Axes::Layers(_) => piece.layer_axes(cell).map_or(k, |axes| tensor::along_axes(&k, &axes)),
            Axes::Global => k,
        }
    }

    /// Collective. Refuses a net share outside 0 to 1, and layer axes where there are no layers.
    fn check_layers(&self, comm: &Comm, mesh: &Mesh) -> Result<()> {
        let message = |cell: usize| {
            let origin =
                self.of(mesh, cell).net_to_gross.as_ref().map(|field| field.origin.to_string()).unwrap_or_default();
            let (cell, value) = (mesh.describe_cell(cell), self.net_to_gross(mesh, cell));
            format!("{origin}: the net-to-gross ratio of {cell} is {value}, and must be from 0 to 1")
        };
        // Decks that were matched to a history may have more.
        let allowed = 0.0..=if self.legend.deck.is_some() { f64::MAX } else { 1.0 };
        mesh.refuse_first(comm, mesh.owned, |cell| !allowed.contains(&self.net_to_gross(mesh, cell)), message)?;
        let Axes::Layers(origin) = &self.case.axes else { return Ok(()) };
        let message = |cell: usize| {
            format!(
                "{origin}: {} is a {}, which has no top and bottom to give the direction of its layer. Use \
                 axes = \"global\", with a full tensor that follows the bedding",
                mesh.describe_cell(cell),
                mesh.shape(cell).name()
            )
        };
        mesh.refuse_first(comm, mesh.owned, |cell| mesh.layer_axes(cell).is_none(), message)
    }

    /// Collective. Why each cell is left out, if it is. `active` is the case's mask, where that applies.
    pub fn inactive(&self, comm: &Comm, piece: &Piece, active: Option<&Field>) -> Result<Vec<Option<Inactive>>> {
        if let Some(active) = active {
            let message =
                |cell| format!("{}: the value of {} is not a number", active.origin, piece.describe_cell(cell));
            piece.refuse_first(comm, piece.count(), |cell| at_centre(active, piece, cell).is_nan(), message)?;
        }
        Ok(tabulate(piece.count(), |cell| {
            let rock = self.of(piece, cell);
            let centre = if varies_within_cell(rock) { piece.centre(cell) } else { [0.0; 3] };
            if active.is_some_and(|active| at_centre(active, piece, cell) == 0.0) {
                Some(Inactive::ByCase)
            } else if at_centre(&rock.porosity, piece, cell) == 0.0
                || rock.net_to_gross.as_ref().is_some_and(|net| at_centre(net, piece, cell) == 0.0)
            {
                Some(Inactive::NoPores)
            } else {
                let k = self.permeability_at(rock, piece, cell, centre);
                k[..piece.dimension].iter().all(|&entry| entry == 0.0).then_some(Inactive::NoPermeability)
            }
        }))
    }

    /// Collective. For each region, whether it selects a cell.
    pub fn regions_in_use(&self, comm: &Comm, piece: &Piece) -> Vec<bool> {
        let (mut in_use, mut unused) = (vec![0_u64; self.regions.len()], self.regions.len());
        for cell in 0..piece.count() {
            if unused == 0 {
                break;
            }
            for region in self.candidates(piece, cell).flatten().map(|&region| region as usize) {
                if in_use[region] == 0 && self.regions[region].selects(piece, cell) {
                    (in_use[region], unused) = (1, unused - 1);
                }
            }
        }
        comm.max_each(&mut in_use);
        in_use.into_iter().map(|flag| flag == 1).collect()
    }

    fn permeability_origin(&self, piece: &Piece, cell: usize) -> &'a Origin {
        &fields(&self.of(piece, cell).permeability).next().expect("a permeability has a diagonal").origin
    }

    fn refusal(&self, piece: &Piece, cell: usize, k: &Tensor) -> String {
        let weight = self.case.groundwater.as_ref().map(|water| water.weight / self.case.fluid.viscosity);
        let (what, unit) = if weight.is_some() { ("conductivity", "m/s") } else { ("permeability", "m2") };
        let named = ["xx", "yy", "zz", "xy", "yz", "xz"]
            .iter()
            .zip(k)
            .filter(|(name, _)| piece.dimension == 3 || !name.contains('z'));
        let values: Vec<_> =
            named.map(|(name, value)| format!("{name} = {:.4e}", value * weight.unwrap_or(1.0))).collect();
        let fault = if k.iter().any(|value| !value.is_finite()) {
            "is not finite"
        } else if tensor::is_positive_definite(k, piece.dimension) {
            "is out of range; check its unit"
        } else {
            "is not positive definite; its diagonal must be positive, and large beside the other entries"
        };
        let (origin, cell) = (self.permeability_origin(piece, cell), piece.describe_cell(cell));
        format!("{origin}: the {what} of {cell} {fault}. It has {} {unit}", values.join(", "))
    }

    /// Collective. Evaluates and checks the rock.
    pub fn properties(&self, comm: &Comm, mesh: &Mesh) -> Result<Properties> {
        let mut porosity = tabulate(mesh.owned, |cell| at_centre(&self.of(mesh, cell).porosity, mesh, cell));
        let message = |cell: usize| {
            let (origin, value) = (&self.of(mesh, cell).porosity.origin, porosity[cell]);
            let remedy = if value > 1.0 && value <= 100.0 { "; for a percentage, add scale = 0.01" } else { "" };
            format!(
                "{origin}: the porosity of {} is {value}, and must be from 0 to 1{remedy}",
                mesh.describe_cell(cell)
            )
        };
        mesh.refuse_first(comm, mesh.owned, |cell| !(0.0..=1.0).contains(&porosity[cell]), message)?;

        let mut permeability = tabulate(mesh.count(), |cell| self.mean_permeability(mesh, cell));
        let [barriers] = sum(mesh.owned, |cell| [f64::from(permeability[cell][..mesh.dimension].contains(&0.0))]);
        let barriers = comm.sum(barriers as u64);
        if barriers > 0 {
            update(&mut permeability, |_, k| _ = raise_barriers(k, mesh.dimension));
        }
        let message = |cell: usize| self.refusal(mesh, cell, &permeability[cell]);
        mesh.refuse_first(comm, mesh.owned, |cell| !is_valid(&permeability[cell], mesh.dimension), message)?;
        if matches!(self.case.axes, Axes::Layers(_)) || self.all().any(|rock| rock.net_to_gross.is_some()) {
            self.check_layers(comm, mesh)?;
            update(&mut permeability, |cell, k| *k = self.of_whole_cell(mesh, cell, *k));
            update(&mut porosity, |cell, porosity| *porosity *= self.storing_share(mesh, cell));
        }
        Ok(Properties { permeability, porosity, barriers })
    }

    /// Collective. Checks the permeability at the corners, and tells whether it differs from the cell's mean anywhere.
    pub fn differs_at_corners(&self, comm: &Comm, mesh: &Mesh, means: &[Tensor]) -> Result<bool> {
        if !self.all().any(varies_within_cell) {
            return Ok(false);
        }
        let find = |cell: usize, test: &dyn Fn(&Tensor) -> bool| {
            let geometry = mesh.is_plain(cell).then(|| mesh.cell(cell))?;
            let at = |corner| self.at_corner(mesh, cell, Medium::corner_point(&geometry, corner));
            (0..geometry.shape.vertex_count()).map(at).find(test)
        };
        let invalid = |cell: usize| find(cell, &|k| !is_valid(k, mesh.dimension));
        let message = |cell| self.refusal(mesh, cell, &invalid(cell).unwrap_or_default()) + " at a corner";
        mesh.refuse_first(comm, mesh.owned, |cell| invalid(cell).is_some(), message)?;
        Ok(comm.any((0..mesh.owned).any(|cell| find(cell, &|k| *k != means[cell]).is_some())))
    }
}
