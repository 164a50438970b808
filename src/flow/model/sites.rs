//! Which cells have a source's condition, and what its law is there at a given time.

use std::ops::Range;

use super::aquifer::saturation::Span;
use super::ground::{Ground, Stretch, map_area};
use super::law::Law;
use super::select::CellSelector;
use super::sources::{locate, refuse_empty};
use crate::case::{Case, CellList, Field, ListKind, ListRow, Source, SourceCells, SourceKind};
use crate::error::Result;
use crate::formats::MeshGroup;
use crate::mesh::{Mesh, Point};
use crate::parallel::Comm;

/// One condition of a source, in one owned cell.
#[derive(Clone, Copy)]
pub struct Site {
    pub cell: u32,
    /// In a list.
    row: u32,
    /// Where the source's fields are taken.
    point: Point,
    /// What multiplies the conductance or the rate: a length, an area, or the cell's share of a refined one.
    size: f64,
}

/// A source and its sites on this rank. Those of a list are in the order of its rows.
pub struct Sites<'a> {
    pub source: &'a Source,
    pub all: Vec<Site>,
}

/// The share that a cell has of the input's cell, in so many dimensions.
fn refined_share(case: &Case, dimensions: usize) -> f64 {
    0.5_f64.powi(case.mesh.refine as i32 * dimensions as i32)
}

/// Collective. Refuses a row whose cell is not in the mesh.
fn of_list(comm: &Comm, case: &Case, mesh: &Mesh, source: &Source, list: &CellList) -> Result<Vec<Site>> {
    let mut cells: Vec<(u64, u32)> = mesh.input_cells[..mesh.owned].iter().copied().zip(0..).collect();
    cells.sort_unstable();
    let size = |cell: u32| match list.kind {
        ListKind::Recharge | ListKind::Evaporation => {
            map_area(mesh, cell as usize) * refined_share(case, mesh.dimension - 2)
        }
        _ => refined_share(case, mesh.dimension),
    };
    let (mut sites, mut is_found) = (Vec::new(), vec![0_u8; list.rows.len()]);
    for (ListRow { cell: wanted, .. }, row) in list.rows.iter().zip(0..) {
        let from = &cells[cells.partition_point(|(input, _)| input < wanted)..];
        for &(_, cell) in from.iter().take_while(|(input, _)| input == wanted) {
            sites.push(Site { cell, row, point: mesh.centre(cell as usize), size: size(cell) });
            is_found[row as usize] = 1;
        }
    }
    comm.max_each(&mut is_found);
    let Some(ListRow { cell, line, .. }) = is_found.iter().position(|&is| is == 0).map(|row| list.rows[row]) else {
        return Ok(sites);
    };
    Err(source.origin.error(format!(
        "{}: line {line}: the mesh has no active cell {cell}. Cells are counted from 0, as `input_cell`; correct or \
         remove the row",
        list.path.display()
    )))
}

impl<'a> Sites<'a> {
    /// Collective. `None` for a source that `sources.rs` takes.
    pub fn new(
        comm: &Comm,
        (case, mesh): (&Case, &Mesh),
        (groups, ground): (&[MeshGroup], &Ground),
        source: &'a Source,
    ) -> Result<Option<Self>> {
        let site = |cell: usize, point, size| Site { cell: cell as u32, row: 0, point, size };
        let selector = |selection| CellSelector::new(selection, groups, &source.origin);
        let all: Vec<Site> = match &source.kind {
            SourceKind::Volume { .. } | SourceKind::Recharge { .. } => return Ok(None),
            SourceKind::Point { .. } if !case.has_water_table() => return Ok(None),
            SourceKind::List(list) => return Ok(Some(Self { source, all: of_list(comm, case, mesh, source, list)? })),
            SourceKind::Point { at, .. } | SourceKind::Pressure { cells: SourceCells::At(at), .. } => {
                let found = locate(comm, mesh, std::iter::once((*at, &source.origin)))?.into_iter();
                found.filter(|found| found.rank == comm.rank()).map(|found| site(found.cell, *at, 1.0)).collect()
            }
            SourceKind::Pressure { cells: SourceCells::Selected(selection), .. } => {
                let (selector, share) = (selector(selection)?, refined_share(case, mesh.dimension));
                let cells = (0..mesh.owned).filter(|&cell| selector.selects(mesh, cell));
                cells.map(|cell| site(cell, mesh.centre(cell), share)).collect()
            }
            SourceKind::Pressure { cells: SourceCells::Along(line, selection), .. } => {
                let selector = selector(selection)?;
                let stretches = ground.under(mesh, line).into_iter().filter(|part| selector.selects(mesh, part.cell));
                let of_stretch =
                    |Stretch { cell, middle: [x, y], length }| site(cell, [x, y, mesh.centre(cell)[2]], length);
                stretches.map(of_stretch).collect()
            }
            SourceKind::Evaporation { selection, .. } => {
                let selector = selector(selection)?;
                let tiles = ground.tiles.iter().filter(|tile| selector.selects(mesh, tile.cell));
                tiles
                    .map(|tile| (tile.cell, tile.extent(mesh)))
                    .map(|(cell, (at, area))| site(cell, at, area))
                    .collect()
            }
        };
        refuse_empty(comm, mesh, source, all.is_empty())?;
        Ok(Some(Self { source, all }))
    }

    /// The rows of its list that hold for the step that ends at `t`.
    pub fn rows_at(&self, t: f64) -> Range<usize> {
        if let SourceKind::List(list) = &self.source.kind { list.rows_at(t) } else { 0..1 }
    }

    pub fn at(&self, t: f64) -> &[Site] {
        let (rows, before) = (self.rows_at(t), |row| self.all.partition_point(|site| (site.row as usize) < row));
        &self.all[before(rows.start)..before(rows.end)]
    }

    pub fn may_fix(&self) -> bool {
        match &self.source.kind {
            SourceKind::Pressure { conductance, .. } => conductance.is_none(),
            SourceKind::List(list) => list.kind == ListKind::Fixed,
            _ => false,
        }
    }

    /// What kind of condition it is, and a site's values in the order of a list's. The error says what is wrong with one.
    fn values(&self, mesh: &Mesh, site: &Site, t: f64) -> Result<(ListKind, [f64; 3]), &'static str> {
        let at = |field: &Field| {
            let value = field.at(site.point, t, site.cell as usize, &mesh.columns);
            value.is_finite().then_some(value).ok_or("a value is not finite")
        };
        Ok(match &self.source.kind {
            SourceKind::List(list) => (list.kind, list.rows[site.row as usize].values),
            SourceKind::Pressure { pressure, conductance: None, .. } => (ListKind::Fixed, [at(pressure)?; 3]),
            SourceKind::Pressure { pressure, conductance: Some(conductance), bottom, .. } => match at(conductance)? {
                ..0.0 => return Err("the conductance is negative"),
                0.0 => (ListKind::Rate, [0.0; 3]),
                conductance => {
                    (ListKind::Leak, [at(pressure)?, conductance, bottom.as_ref().map_or(Ok(f64::NEG_INFINITY), at)?])
                }
            },
            SourceKind::Evaporation { rate, surface, depth, .. } => match at(rate)? {
                ..0.0 => return Err("the evaporation is negative"),
                0.0 => (ListKind::Rate, [0.0; 3]),
                _ if at(depth)? <= 0.0 => return Err("the depth is not greater than 0"),
                rate => (ListKind::Evaporation, [rate, at(surface)?, at(depth)?]),
            },
            SourceKind::Volume { rate, .. } | SourceKind::Recharge { rate, .. } | SourceKind::Point { rate, .. } => {
                (ListKind::Rate, [at(rate)?; 3])
            }
        })
    }

    /// A site's law for the step that ends at `t`, or what is wrong with its values. `span` is its cell's.
    pub fn law(
        &self,
        (case, mesh): (&Case, &Mesh),
        (datum, span): (f64, Span),
        site: &Site,
        t: f64,
    ) -> Result<Law, &'static str> {
        let (fluid, weight) = (&case.fluid, case.fluid.density * case.fluid.head_gravity);
        let centre = if fluid.gravity == [0.0; 3] { site.point } else { mesh.centre(site.cell as usize) };
        let of_head = |head: f64| fluid.pressure_of_head(head, centre) - datum;
        Ok(match self.values(mesh, site, t)? {
            (ListKind::Fixed, [pressure, ..]) => Law::Fixed(pressure - datum),
            (ListKind::Rate, [rate, ..]) if rate < 0.0 && self.source.easing > 0.0 && !span.is_confined() => {
                Law::Eased {
                    rate: site.size * rate,
                    low: span.floor,
                    high: span.floor + self.source.easing * span.height,
                }
            }
            (ListKind::Rate | ListKind::Recharge, [rate, ..]) => Law::Rate(site.size * rate),
            (ListKind::Leak, [pressure, conductance, bottom]) => {
                Law::leak(site.size * conductance * fluid.surface_density / weight, pressure - datum, of_head(bottom))
            }
            (ListKind::Evaporation, [rate, surface, depth]) => {
                Law::evaporation(site.size * rate, of_head(surface), weight * depth)
            }
        })
    }
}
