//! The sources whose rates are given, as a mass rate into each owned cell. `exchanges.rs` has the others.

use rayon::prelude::*;

use super::ground::{Ground, Tile};
use super::select::CellSelector;
use crate::case::{Case, Field, Formula, Origin, Source, SourceCells, SourceKind};
use crate::error::Result;
use crate::formats::MeshGroup;
use crate::mesh::{Located, Mesh, Point, describe_point};
use crate::parallel::Comm;

/// Cells whose Gauss points go to a formula at once.
const BATCH: usize = 64;

/// One source on one rank.
struct Entry {
    /// Its place in [`Sources::totals`].
    item: usize,
    field: Field,
    /// The field, where it is a formula of position: that is quicker at many points.
    formula: Option<Formula>,
    cells: Vec<u32>,
    /// kg/s into each of those, at present.
    present: Vec<f64>,
    /// What multiplies the field's integral over a cell. `None` for a point source, which is not integrated.
    depth: Option<f64>,
    /// For recharge in 3D, the part of each of `cells` that it falls on.
    tiles: Vec<Tile>,
}

pub struct Sources {
    entries: Vec<Entry>,
    /// The rates of the entries that are constant in time, once there are others too.
    constant: Option<Vec<f64>>,
    /// kg/s into each owned cell.
    pub rates: Vec<f64>,
    /// This rank's share of each source of the case, or of the one that `[exact]` derives.
    pub totals: Vec<f64>,
}

/// Collective. The cell of each point, which must be in the mesh.
pub fn locate<'a>(comm: &Comm, mesh: &Mesh, points: impl Iterator<Item = (Point, &'a Origin)>) -> Result<Vec<Located>> {
    let (points, origins): (Vec<_>, Vec<_>) = points.unzip();
    let outside = |at: usize| {
        let [point, low, high] =
            [points[at], mesh.bounds().low, mesh.bounds().high].map(|point| describe_point(point, mesh.dimension));
        origins[at].error(format!(
            "the point {point} is outside the mesh, or in a cell that was left out. The mesh spans {low} to {high}, in metres"
        ))
    };
    mesh.locate(comm, &points).into_iter().enumerate().map(|(at, found)| found.ok_or_else(|| outside(at))).collect()
}

/// Whether a source needs the [`Ground`].
pub fn is_on_ground(source: &Source, dimension: usize) -> bool {
    match source.kind {
        SourceKind::Recharge { .. } => dimension == 3,
        SourceKind::Evaporation { .. } | SourceKind::Pressure { cells: SourceCells::Along(..), .. } => true,
        _ => false,
    }
}

/// Collective. Refuses a source that has no cell on any rank.
pub fn refuse_empty(comm: &Comm, mesh: &Mesh, source: &Source, has_none: bool) -> Result<()> {
    if !comm.all(has_none) {
        return Ok(());
    }
    let remedy = match source.kind {
        SourceKind::Pressure { cells: SourceCells::Along(..), .. } => {
            let [low, high] = [mesh.bounds().low, mesh.bounds().high].map(|corner| describe_point(corner, 2));
            format!(
                "its line must pass over the mesh, which spans {low} to {high}, and `on` and `where` must take the highest cells there"
            )
        }
        _ if mesh.dimension == 3 && is_on_ground(source, 3) => {
            "it acts on the highest cell of each column, so `on` and `where` must take some of those".into()
        }
        _ => "`where` is tested at cell centres, in metres".into(),
    };
    Err(source.origin.error(format!("this source selects no active cell; {remedy}")))
}

impl Entry {
    fn new(item: usize, field: Field, cells: Vec<u32>, depth: Option<f64>) -> Self {
        Self {
            item,
            formula: field.as_formula().filter(Formula::depends_on_space),
            field,
            present: vec![0.0; cells.len()],
            cells,
            depth,
            tiles: Vec::new(),
        }
    }

    fn rate_on(&self, mesh: &Mesh, tile: &Tile, t: f64) -> f64 {
        let mut rate = 0.0;
        let mut add = |point, area: f64| rate += area * self.field.at(point, t, tile.cell, &mesh.columns);
        match self.field.varies_within_cell() {
            true => tile.quadrature(mesh, add),
            false => add([0.0; 3], tile.extent(mesh).1),
        }
        rate
    }

    /// The rate into each of its cells. Sources take 3 Gauss points a direction.
    fn rates(&self, mesh: &Mesh, t: f64) -> Vec<f64> {
        let Some(depth) = self.depth else { return vec![self.field.at_time(t); self.cells.len()] };
        if !self.tiles.is_empty() {
            return self.tiles.par_iter().map(|tile| self.rate_on(mesh, tile, t)).collect();
        }
        let mut rates = vec![0.0; self.cells.len()];
        let work = || (Vec::new(), Vec::new(), Vec::new());
        rates.par_chunks_mut(BATCH).zip(self.cells.par_chunks(BATCH)).for_each_init(
            work,
            |(points, weights, values), (rates, cells)| {
                points.clear();
                weights.clear();
                for (at, &cell) in cells.iter().enumerate() {
                    let mut visit = |point, weight| {
                        points.push(point);
                        weights.push((at, weight));
                    };
                    if self.field.varies_within_cell() {
                        mesh.quadrature(cell as usize, 3, visit)
                    } else {
                        visit([0.0; 3], mesh.volume(cell as usize))
                    }
                }
                values.resize(points.len(), 0.0);
                match &self.formula {
                    Some(formula) => formula.eval_many(points, t, values),
                    None => {
                        for ((value, &point), &(at, _)) in values.iter_mut().zip(&*points).zip(&*weights) {
                            *value = self.field.at(point, t, cells[at] as usize, &mesh.columns);
                        }
                    }
                }
                weights.iter().zip(&*values).for_each(|(&(at, weight), value)| rates[at] += depth * weight * value);
            },
        );
        rates
    }
}

impl Sources {
    /// Collective. `derived` has the source of `[exact]` in each rock, and that rock's cells.
    pub fn new(
        comm: &Comm,
        case: &Case,
        mesh: &Mesh,
        (groups, ground): (&[MeshGroup], &Ground),
        derived: Vec<(Field, Vec<u32>)>,
    ) -> Result<Self> {
        let thickness = case.mesh.thickness;
        let items = case.sources.len() + usize::from(!derived.is_empty());
        let points = case.sources.iter().filter_map(|source| match source.kind {
            SourceKind::Point { at, .. } => Some((at, &source.origin)),
            _ => None,
        });
        let mut located = locate(comm, mesh, points)?.into_iter();
        let mut entries = Vec::new();
        for (item, source) in case.sources.iter().enumerate() {
            entries.push(match &source.kind {
                SourceKind::Point { .. } if case.has_water_table() => continue,
                SourceKind::Point { rate, .. } => {
                    let mine = located.next().filter(|found| found.rank == comm.rank());
                    Entry::new(item, rate.clone(), mine.map(|found| found.cell as u32).into_iter().collect(), None)
                }
                SourceKind::Pressure { .. } | SourceKind::Evaporation { .. } | SourceKind::List(_) => continue,
                SourceKind::Recharge { selection, rate } if mesh.dimension == 3 => {
                    let selector = CellSelector::new(selection, groups, &source.origin)?;
                    let tiles: Vec<Tile> =
                        ground.tiles.iter().copied().filter(|tile| selector.selects(mesh, tile.cell)).collect();
                    refuse_empty(comm, mesh, source, tiles.is_empty())?;
                    let cells = tiles.iter().map(|tile| tile.cell as u32).collect();
                    Entry { tiles, ..Entry::new(item, rate.clone(), cells, Some(1.0)) }
                }
                SourceKind::Volume { selection, rate } | SourceKind::Recharge { selection, rate } => {
                    let selector = CellSelector::new(selection, groups, &source.origin)?;
                    let selected =
                        (0..mesh.owned as u32).into_par_iter().filter(|&cell| selector.selects(mesh, cell as usize));
                    let cells: Vec<u32> = selected.collect();
                    refuse_empty(comm, mesh, source, cells.is_empty())?;
                    let depth = if matches!(source.kind, SourceKind::Volume { .. }) { thickness } else { 1.0 };
                    Entry::new(item, rate.clone(), cells, Some(depth))
                }
            });
        }
        entries.extend(derived.into_iter().map(|(field, cells)| Entry::new(items - 1, field, cells, Some(thickness))));

        let mut sources = Self { entries, constant: None, rates: vec![0.0; mesh.owned], totals: vec![0.0; items] };
        sources.add(comm, mesh, 0.0, false)?;
        if sources.entries.iter().any(|entry| entry.field.varies_in_time()) {
            // A derived source is one item, and may be constant in one rock only.
            sources.constant = Some([&sources.rates[..], &sources.totals].concat());
        }
        Ok(sources)
    }

    /// Collective. Adds the entries that vary in time, or those that do not.
    fn add(&mut self, comm: &Comm, mesh: &Mesh, t: f64, varying: bool) -> Result<()> {
        let mut fault = Ok(());
        for entry in self.entries.iter_mut().filter(|entry| entry.field.varies_in_time() == varying) {
            entry.present = entry.rates(mesh, t);
            for (&cell, &rate) in entry.cells.iter().zip(&entry.present) {
                let (cell, serial) = (cell as usize, mesh.serials[cell as usize]);
                self.rates[cell] += rate;
                self.totals[entry.item] += rate;
                if !rate.is_finite() && fault.as_ref().err().is_none_or(|(first, _)| serial < *first) {
                    let message = format!(
                        "the source is not finite in {} at time {t} s; check its formula",
                        mesh.describe_cell(cell)
                    );
                    fault = Err((serial, entry.field.origin.error(message)));
                }
            }
        }
        comm.agree_on_first(fault)
    }

    /// Collective. Takes the rates of the step that ends at `t`.
    pub fn set_time(&mut self, comm: &Comm, mesh: &Mesh, t: f64) -> Result<()> {
        let Some(constant) = &self.constant else { return Ok(()) };
        self.rates.copy_from_slice(&constant[..mesh.owned]);
        self.totals.copy_from_slice(&constant[mesh.owned..]);
        self.add(comm, mesh, t, true)
    }

    /// Each source's place in [`Self::totals`] with each of its owned cells, and its rate into that cell.
    pub fn by_cell(&self) -> impl Iterator<Item = (usize, u32, f64)> + Clone {
        let entries = self.entries.iter();
        entries.flat_map(|entry| entry.cells.iter().zip(&entry.present).map(|(&cell, &rate)| (entry.item, cell, rate)))
    }

    /// [`Self::rates`], or nothing if there is no source.
    pub fn distributed_rates(&self) -> &[f64] {
        if self.entries.is_empty() { &[] } else { &self.rates }
    }

    /// Whether a rate comes from integrating a formula, and so has that rule's error.
    pub fn are_integrated(&self) -> bool {
        self.entries.iter().any(|entry| entry.field.varies_within_cell())
    }
}
