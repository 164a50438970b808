//! The arrays of one value a cell that a case's fields read. They travel with the cells, as columns of the piece.

mod positions;
mod raster;
mod values;
pub mod vertices;

use std::ops::Range;

use crate::case::{Case, ColumnKind, ColumnSource, MeshSource, TextColumn};
use crate::error::Result;
use crate::formats::{ArrayRequest, CellArray, Raster, read_array};
use crate::kernels::sums::tabulate;
use crate::mesh::{Distortion, Piece};
use crate::parallel::{Comm, Route, Slabs};

/// The longest axis of a box whose centres form a lattice, if a log-normal field is to be summed along it. That changes
/// the field's sixth digit, so a small box, which it would save little time, keeps the sum that any mesh has.
fn lattice_axis(case: &Case, cells: u64) -> Option<usize> {
    const SMALL: u64 = 1 << 15;
    /// Fewer rows do not repay the work that they share.
    const FEWEST_ROWS: u64 = 16;
    let MeshSource::Box { spec, map: None } = &case.mesh.source else { return None };
    let axis = (0..spec.dimension).rev().max_by_key(|&axis| spec.cells[axis])?;
    let rows = spec.cells[..spec.dimension].iter().product::<u64>() / spec.cells[axis];
    (spec.distortion == Distortion::None && cells > SMALL && rows >= FEWEST_ROWS).then_some(axis)
}

/// Which cells a piece has when the arrays are read for it.
#[derive(Clone, Copy)]
pub enum Place {
    /// This rank's slab of the input.
    Slab,
    /// Any cells, perhaps refined, of an input that had so many.
    Partition { input_cells: u64 },
}

/// The arrays of a case that come from files.
pub struct Columns<'a> {
    case: &'a Case,
    arrays: Vec<Array<'a>>,
}

struct Array<'a> {
    source: &'a ColumnSource,
    request: ArrayRequest<'a>,
    /// The piece's column for each component.
    columns: Vec<usize>,
    /// It keeps its values only while it waits for the cells to be refined.
    read: CellArray,
    is_raster: bool,
    conversion: values::Conversion,
}

/// `None` for a column that no file holds.
fn request<'a>(case: &'a Case, piece: &Piece, place: Place, source: &'a ColumnSource) -> Option<ArrayRequest<'a>> {
    let cells = if let Place::Partition { input_cells } = place { input_cells } else { piece.total_cells };
    match source.kind {
        ColumnKind::MeshArray { .. } if case.mesh.layers().is_some() => plan_request(case, source, cells),
        _ => request_for(&case.mesh.source, source, cells, piece.dimension, case.mesh.refine),
    }
}

/// For a value a column, if the mesh has layers, and these many `cells` in all.
fn plan_request<'a>(case: &'a Case, source: &'a ColumnSource, cells: u64) -> Option<ArrayRequest<'a>> {
    let layers = case.mesh.layers()?;
    request_for(&layers.plan, source, cells / layers.levels(), 3, 0)
}

fn request_for<'a>(
    mesh: &'a MeshSource,
    source: &'a ColumnSource,
    cells: u64,
    dimension: usize,
    refine: u32,
) -> Option<ArrayRequest<'a>> {
    let (box_cells, cells_per_box_cell) = match mesh {
        MeshSource::Box { spec, .. } => (Some(spec.counts()), spec.cells_in_one()),
        MeshSource::File { .. } | MeshSource::Deck(_) | MeshSource::Layers(_) => (None, 1),
    };
    let (path, name, column, component, layers) = match (&source.kind, mesh) {
        (ColumnKind::File { path, name, layers, column, component }, _) => match column {
            Some(TextColumn::Name(title)) => (path, Some(title), None, *component, *layers),
            Some(TextColumn::Index(index)) => (path, name.as_ref(), Some(*index), *component, *layers),
            None => (path, name.as_ref(), None, *component, *layers),
        },
        (ColumnKind::MeshArray { name, component }, MeshSource::File { path, .. }) => {
            (path, Some(name), None, *component, None)
        }
        _ => return None,
    };
    Some(ArrayRequest {
        path,
        name: name.map(String::as_str),
        solution_array: source.is_pressure().then_some("pressure"),
        column,
        component,
        layers,
        by_position: source.by_position,
        dimension,
        cells,
        box_cells,
        cells_per_box_cell,
        refine,
    })
}

/// Collective. A raster's values at the centres of the piece's cells. `None` if the file is no raster.
fn sample_raster(comm: &Comm, case: &Case, request: &ArrayRequest, piece: &Piece) -> Result<Option<CellArray>> {
    let Some(raster) = Raster::open(comm, request)? else { return Ok(None) };
    raster::sample(comm, case, request, raster, &tabulate(piece.count(), |cell| piece.centre(cell))).map(Some)
}

/// Collective. A value for each cell. In layers a file may instead have one for each column, and `request` then says so.
fn read_listed<'a>(
    comm: &Comm,
    case: &'a Case,
    source: &'a ColumnSource,
    request: &mut ArrayRequest<'a>,
) -> Result<CellArray> {
    read_array(comm, request).or_else(|error| {
        let of_file = matches!(source.kind, ColumnKind::File { .. });
        *request = plan_request(case, source, request.cells).filter(|_| of_file).ok_or_else(|| error.clone())?;
        read_array(comm, request).ok().filter(|array| array.components == 1).ok_or(error)
    })
}

/// Refuses an array with more components than its field takes.
fn check_components(
    source: &ColumnSource,
    request: &ArrayRequest,
    array: &CellArray,
    notes: &mut Vec<String>,
) -> Result<()> {
    let components = array.components;
    let is_tensor = source.may_be_tensor && (matches!(components, 3 | 6) || components == request.dimension);
    if components > 1 && !is_tensor {
        let or_tensor = if source.may_be_tensor { ", a diagonal or a whole tensor" } else { "" };
        return Err(source.origin.error(format!(
            "the array has {components} numbers a cell, and this takes one{or_tensor}; pick one with component = N"
        )));
    }
    if components == 3 && request.dimension == 2 {
        notes.push(format!("{}: its 3 components are read as xx, yy and zz", source.origin));
    }
    Ok(())
}

impl<'a> Array<'a> {
    /// Collective. Reads an array, and holds it against what its field takes. It has no columns yet.
    fn read(
        comm: &Comm,
        case: &'a Case,
        source: &'a ColumnSource,
        mut request: ArrayRequest<'a>,
        piece: &Piece,
        place: Place,
    ) -> Result<Self> {
        let within = |error: crate::Error| error.within(&source.origin);
        let sampled = sample_raster(comm, case, &request, piece).map_err(within)?;
        let is_raster = sampled.is_some();
        let mut read = sampled.map_or_else(|| read_listed(comm, case, source, &mut request), Ok).map_err(within)?;
        let slab = (matches!(place, Place::Slab) && request.cells == piece.total_cells).then_some(piece);
        if request.cells < piece.total_cells && case.mesh.layers().is_some() && !read.remarks.positions.is_empty() {
            return Err(source.origin.error(
                "a table's coordinates do not place the values of columns. Give a raster or, if the rows are in the \
                 order of the plan's cells, add by_position = false",
            ));
        }
        let warnings = positions::place(comm, case, &request, slab, &mut read).map_err(within)?;
        let mut conversion = values::convert(comm, case, source, &request, &mut read)?;
        conversion.warnings.extend(warnings);
        Ok(Self { source, request, columns: Vec::new(), read, is_raster, conversion })
    }

    /// Collective. Samples a raster again, for cells that have been split. Where it has no value, the parent's stays.
    fn resample(&self, comm: &Comm, case: &Case, piece: &mut Piece) -> Result<()> {
        let Some(mut array) = sample_raster(comm, case, &self.request, piece)? else { return Ok(()) };
        values::convert(comm, case, self.source, &self.request, &mut array)?;
        let pairs = piece.columns[self.columns[0]].iter_mut().zip(array.values);
        pairs.filter(|(_, value)| value.is_finite()).for_each(|(inherited, value)| *inherited = value);
        Ok(())
    }

    /// Why a cell has no finite value.
    fn gap(&self, cell: &str, value: f64) -> String {
        let about = self.read.remarks.about_gaps.as_deref();
        let has_marks = self.is_raster || !self.read.remarks.no_values.is_empty();
        match about {
            Some(extent) if self.is_raster && value.abs() == raster::OUTSIDE => {
                let in_order = if self.read.remarks.labels.heading.is_empty() {
                    ""
                } else {
                    " (by_position = false ignores them)"
                };
                format!("{cell} lies outside the raster, which has {extent}. Check the coordinates of both{in_order}")
            }
            _ if has_marks || about.is_none() && value.is_nan() => {
                format!("the file has no value for {cell}: it is marked as missing, or not finite. Give it a value")
            }
            _ => {
                let more = about.map_or(String::new(), |more| format!("; {more}"));
                format!("the value of {cell} is {value}, which is not finite{more}. Give it a value")
            }
        }
    }

    /// For values that are those of the piece's cells.
    fn fill_slab(&mut self, piece: &mut Piece) {
        let values = std::mem::take(&mut self.read.values);
        if let [column] = self.columns[..] {
            piece.columns[column] = values;
            return;
        }
        for (k, &column) in self.columns.iter().enumerate() {
            piece.columns[column] = values.iter().skip(k).step_by(self.columns.len()).copied().collect();
        }
    }

    /// Collective. For any cells. If the array is of split cells, they must have been split as often, and not dropped since.
    fn fill_children(&mut self, comm: &Comm, piece: &mut Piece) {
        let values = std::mem::take(&mut self.read.values);
        let slabs = Slabs::new(comm, self.request.cells_after(self.read.remarks.refinements));
        let children = slabs.total() / self.request.cells;
        // An array of the plan repeats in each level.
        let place =
            |cell: usize| piece.input_cells[cell] % self.request.cells * children + piece.serials[cell] % children;
        let route = Route::new(comm, (0..piece.count()).map(|cell| slabs.owner(place(cell))));
        let (asked, first) = (route.send(place), slabs.mine().start);
        for (k, &column) in self.columns.iter().enumerate() {
            piece.columns[column] = route.answer(|at| values[(asked[at] - first) as usize * self.columns.len() + k]);
        }
    }
}

impl<'a> Columns<'a> {
    /// Collective. Reads the files for a piece. Also returns where each tensor's other components are.
    ///
    /// Log-normal columns are 1 until [`Self::sample`], and those of refined cells NaN until [`Self::after_refining`].
    pub fn read(
        comm: &Comm,
        case: &'a Case,
        piece: &mut Piece,
        place: Place,
        notes: &mut Vec<String>,
    ) -> Result<(Self, Vec<Range<usize>>)> {
        let (mut arrays, mut components) = (Vec::new(), vec![0..0; case.columns.len()]);
        piece.columns = vec![Vec::new(); case.columns.len()];
        for (column, source) in case.columns.iter().enumerate() {
            let Some(request) = request(case, piece, place, source) else {
                piece.columns[column] = vec![1.0; piece.count()];
                continue;
            };
            let mut array = Array::read(comm, case, source, request, piece, place)?;
            check_components(source, &request, &array.read, notes)?;
            for note in std::iter::once(array.conversion.note.clone()).chain(array.read.remarks.notes.drain(..)) {
                if !notes.contains(&note) {
                    notes.push(note);
                }
            }
            components[column] = piece.columns.len()..piece.columns.len() + array.read.components - 1;
            piece.columns.resize(components[column].end, Vec::new());
            array.columns = std::iter::once(column).chain(components[column].clone()).collect();
            match (place, array.read.remarks.refinements) {
                _ if array.is_raster => array.fill_slab(piece),
                (Place::Slab, 0) if array.request.cells < piece.total_cells => array.fill_children(comm, piece),
                (Place::Slab, 0) => array.fill_slab(piece),
                (Place::Slab, _) => {
                    array.columns.iter().for_each(|&column| piece.columns[column] = vec![f64::NAN; piece.count()])
                }
                (Place::Partition { .. }, 0) => array.fill_children(comm, piece),
                (Place::Partition { .. }, _) => {
                    return Err(source
                        .origin
                        .error("an array of refined cells is read only with its mesh. Run it as a case of its own"));
                }
            }
            arrays.push(array);
        }
        Ok((Self { case, arrays }, components))
    }

    /// Collective. Fills the columns that are of cells split this many times.
    pub fn after_refining(&mut self, comm: &Comm, piece: &mut Piece, refinements: u32) -> Result<()> {
        let due = self.arrays.iter_mut().filter(|array| array.read.remarks.refinements == refinements);
        due.for_each(|array| array.fill_children(comm, piece));
        let mut rasters = self.arrays.iter().filter(|array| array.is_raster && refinements == self.case.mesh.refine);
        rasters.try_for_each(|array| array.resample(comm, self.case, piece))
    }

    /// Collective. Refuses a value that is not finite. Call it once the cells that are left out have gone.
    pub fn check_finite(&self, comm: &Comm, piece: &Piece) -> Result<()> {
        self.arrays.iter().try_for_each(|array| {
            let gap =
                |cell: usize| array.columns.iter().map(|&at| piece.columns[at][cell]).find(|value| !value.is_finite());
            let message = |cell: usize| {
                let gap = array.gap(&piece.describe_cell(cell), gap(cell).unwrap_or(f64::NAN));
                format!(
                    "{}: {}: {gap}, or leave the cell out with mesh.active",
                    array.source.origin,
                    array.request.path.display()
                )
            };
            piece.refuse_first(comm, piece.count(), |cell| gap(cell).is_some(), message)
        })
    }

    /// Collective. What the case and its files give cause to doubt. Call it once the cells that are left out have gone.
    pub fn warnings(&self, comm: &Comm, piece: &Piece) -> Vec<String> {
        let mut warnings = self.case.warnings.clone();
        for Array { source, request, columns, conversion, .. } in &self.arrays {
            let marks = columns.iter().find_map(|&column| values::marks_in_use(comm, piece, column, conversion.factor));
            let own = conversion.warnings.iter().chain(&marks);
            warnings.extend(own.map(|warning| format!("{}: {}: {warning}", source.origin, request.path.display())));
        }
        warnings
    }

    /// Whether a table has coordinates that only the input's slab of cells can be held against.
    pub fn need_slab(&self) -> bool {
        let is_lattice = matches!(&self.case.mesh.source, MeshSource::Box { spec, map: None } if spec.distortion == Distortion::None);
        !is_lattice && self.arrays.iter().any(|array| !array.read.remarks.positions.is_empty())
    }

    /// Fills the log-normal columns that are `wanted`, at the centres of the final cells.
    pub fn sample(case: &Case, piece: &mut Piece, wanted: impl Fn(usize) -> bool) {
        let mut centres = None;
        for (column, source) in case.columns.iter().enumerate().filter(|(column, _)| wanted(*column)) {
            if let ColumnKind::LogNormal(field) = &source.kind {
                let centres = centres.get_or_insert_with(|| tabulate(piece.count(), |cell| piece.centre(cell)));
                let sampler = field.sampler(piece.dimension);
                match lattice_axis(case, piece.total_cells) {
                    Some(axis) => sampler.fill_lattice(axis, centres, &mut piece.columns[column]),
                    None => sampler.fill(centres, &mut piece.columns[column]),
                }
            }
        }
    }
}
