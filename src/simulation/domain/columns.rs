//! The arrays of one value a cell that a case's fields read. They travel with the cells, as columns of the piece.

use std::ops::Range;

use crate::case::{Case, ColumnKind, ColumnSource, MeshSource, TextColumn};
use crate::error::Result;
use crate::formats::{ArrayRequest, CellArray, read_array};
use crate::kernels::sums::tabulate;
use crate::mesh::Piece;
use crate::parallel::{Comm, Route, Slabs};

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
}

/// `None` for a column that no file holds.
fn request<'a>(case: &'a Case, piece: &Piece, place: Place, source: &'a ColumnSource) -> Option<ArrayRequest<'a>> {
    let (box_cells, cells_per_box_cell) = match &case.mesh.source {
        MeshSource::Box { spec, .. } => (Some(spec.counts()), spec.cells_in_one()),
        MeshSource::File { .. } => (None, 1),
    };
    let (path, name, column, component, layers) = match (&source.kind, &case.mesh.source) {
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
        dimension: piece.dimension,
        cells: if let Place::Partition { input_cells } = place { input_cells } else { piece.total_cells },
        box_cells,
        cells_per_box_cell,
        refine: case.mesh.refine,
    })
}

/// Collective. Reads an array, and holds it against what its field takes.
fn read(comm: &Comm, source: &ColumnSource, request: &ArrayRequest, notes: &mut Vec<String>) -> Result<CellArray> {
    let mut array = read_array(comm, request).map_err(|error| error.within(&source.origin))?;
    let unsaid: Vec<_> = array.remarks.notes.drain(..).filter(|note| !notes.contains(note)).collect();
    notes.extend(unsaid);
    if let Some(unit) = &array.remarks.unit {
        source.check_unit(unit)?;
    }
    if let Some(heading) = &array.remarks.heading {
        notes.extend(source.check_heading(heading)?);
    }
    if array.eclipse {
        let factor = source.eclipse_factor()?;
        array.values.iter_mut().for_each(|value| *value *= factor);
    }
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
    Ok(array)
}

impl Array<'_> {
    /// For a slab of the input.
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
        let place = |cell: usize| piece.input_cells[cell] * children + piece.serials[cell] % children;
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
            let read = read(comm, source, &request, notes)?;
            components[column] = piece.columns.len()..piece.columns.len() + read.components - 1;
            piece.columns.resize(components[column].end, Vec::new());
            let columns = std::iter::once(column).chain(components[column].clone()).collect();
            let mut array = Array { source, request, columns, read };
            match (place, array.read.remarks.refinements) {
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
    pub fn after_refining(&mut self, comm: &Comm, piece: &mut Piece, refinements: u32) {
        let due = self.arrays.iter_mut().filter(|array| array.read.remarks.refinements == refinements);
        due.for_each(|array| array.fill_children(comm, piece));
    }

    /// Collective. Refuses a value that is not finite. Call it once the cells that are left out have gone.
    pub fn check_finite(&self, comm: &Comm, piece: &Piece) -> Result<()> {
        self.arrays.iter().try_for_each(|Array { source, request, columns, read }| {
            let gap = |cell: usize| columns.iter().map(|&at| piece.columns[at][cell]).find(|value| !value.is_finite());
            let message = |cell: usize| {
                let (origin, path, value) = (&source.origin, request.path.display(), gap(cell).unwrap_or(f64::NAN));
                let more = read.remarks.about_gaps.as_ref().map_or(String::new(), |more| format!("; {more}"));
                format!(
                    "{origin}: {path}: the value of {} is {value}, which is not finite{more}. Give it a value, or \
                     leave it out with mesh.active",
                    piece.describe_cell(cell)
                )
            };
            piece.refuse_first(comm, piece.count(), |cell| gap(cell).is_some(), message)
        })
    }

    /// Fills the log-normal columns, at the centres of the final cells.
    pub fn sample(&self, piece: &mut Piece) {
        let mut centres = None;
        for (column, source) in self.case.columns.iter().enumerate() {
            if let ColumnKind::LogNormal(field) = &source.kind {
                let centres = centres.get_or_insert_with(|| tabulate(piece.count(), |cell| piece.centre(cell)));
                field.sampler(piece.dimension).fill(centres, &mut piece.columns[column]);
            }
        }
    }
}
