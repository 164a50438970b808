//! The columns of a table that say where each row belongs. They agree with the order of the rows, or place the values,
//! or are refused.

use crate::case::{Case, MeshSource, length_in_heading};
use crate::error::{Error, Result};
use crate::formats::text::quoted;
use crate::formats::{ArrayRequest, CellArray, Position};
use crate::kernels::sums::range;
use crate::mesh::{BoxSpec, Distortion, Piece};
use crate::parallel::{Comm, Route, Slabs};

const IN_ORDER: &str = "to read the rows in their order whatever that says, add by_position = false";
/// A point may lie outside its cell by this share of the cell's size, as its digits are few.
const SLACK: f64 = 0.01;

/// A column of positions whose entries are not all the same.
struct Column<'a> {
    position: Position,
    heading: &'a str,
    /// For each cell of this rank's slab, that of its row.
    entries: Vec<f64>,
    least: f64,
    greatest: f64,
}

/// What the positions say about the order of the rows.
enum Order {
    Agrees,
    /// The row that each belongs in.
    Placed(Vec<u64>),
}

/// This rank's slab of the input's cells, with the rows that were read for them.
struct Rows<'a> {
    comm: &'a Comm,
    request: &'a ArrayRequest<'a>,
    /// The first cell of the slab.
    first: u64,
    count: usize,
    /// How many cells have one row.
    share: u64,
    /// The grid lines along each axis, if the mesh is a box with straight ones.
    lines: Option<Vec<Vec<f64>>>,
    slab: Option<&'a Piece>,
}

fn grid_lines(spec: &BoxSpec) -> Vec<Vec<f64>> {
    let along = |axis: usize| {
        let even = vec![spec.size[axis] / spec.cells[axis] as f64; spec.cells[axis] as usize];
        let mut lines = vec![spec.origin[axis]];
        spec.spacing[axis]
            .as_ref()
            .unwrap_or(&even)
            .iter()
            .for_each(|width| lines.push(lines[lines.len() - 1] + width));
        lines
    };
    (0..spec.dimension).map(along).collect()
}

impl Rows<'_> {
    fn row(&self, cell: usize) -> u64 {
        (self.first + cell as u64) / self.share
    }

    /// The i, j or k of a cell of a box.
    fn index(&self, cell: usize, axis: usize, counts: [u64; 3]) -> u64 {
        (self.first + cell as u64) / self.request.cells_per_box_cell / counts[..axis].iter().product::<u64>()
            % counts[axis]
    }

    /// The least and the greatest coordinate of a cell.
    fn extent(&self, cell: usize, axis: usize) -> Option<[f64; 2]> {
        if let (Some(lines), Some(counts)) = (&self.lines, self.request.box_cells) {
            let index = self.index(cell, axis, counts) as usize;
            return Some([lines[axis][index], lines[axis][index + 1]]);
        }
        let bounds = self.slab?.cell(cell).bounds();
        Some([bounds.low[axis], bounds.high[axis]])
    }

    /// Collective. The first row of the file for which a test fails, counted from 1.
    fn first_failing(&self, test: impl Fn(usize) -> bool) -> Option<u64> {
        let first = (0..self.count).find(|&cell| !test(cell)).map_or(u64::MAX, |cell| self.row(cell) + 1);
        Some(self.comm.min(first)).filter(|&row| row != u64::MAX)
    }

    /// Collective. The rows of a box's cells with these indices, if each row has all that it needs.
    fn placed(&self, index: impl Fn(usize, usize) -> Option<u64>) -> Option<Order> {
        let counts = self.request.box_cells.filter(|_| self.share == self.request.cells_per_box_cell)?;
        let along = |cell, axis: usize| {
            if counts[axis] == 1 { Some(0) } else { index(cell, axis).filter(|&at| at < counts[axis]) }
        };
        let row = |cell| Some(along(cell, 0)? + counts[0] * (along(cell, 1)? + counts[1] * along(cell, 2)?));
        let rows: Option<Vec<u64>> = (0..self.count).map(row).collect();
        self.comm.all(rows.is_some()).then(|| Order::Placed(rows.unwrap_or_default()))
    }

    /// Collective. `columns` has the coordinates in metres along each axis of the mesh.
    fn by_coordinates(&self, columns: [Option<&Column>; 3]) -> Result<Order, String> {
        let given = || columns.iter().enumerate().filter_map(|(axis, column)| Some((axis, (*column)?)));
        let is_within = |cell: usize, axis: usize, coordinate: f64| {
            self.extent(cell, axis)
                .is_none_or(|[low, high]| (coordinate - 0.5 * (low + high)).abs() <= (0.5 + SLACK) * (high - low))
        };
        if self
            .first_failing(|cell| given().all(|(axis, column)| is_within(cell, axis, column.entries[cell])))
            .is_none()
        {
            return Ok(Order::Agrees);
        }
        // The file may have another origin or unit than the mesh, and the same order.
        let mut misfit = None;
        for (axis, column) in given() {
            let centres =
                (0..self.count).filter_map(|cell| self.extent(cell, axis)).map(|[low, high]| 0.5 * (low + high));
            let [low, high] = range(self.comm, centres).unwrap_or_default();
            let fitted = |entry: f64| low + (high - low) * (entry - column.least) / (column.greatest - column.least);
            let row = self.first_failing(|cell| is_within(cell, axis, fitted(column.entries[cell])));
            misfit = misfit.or(row.map(|row| (row, column.heading)));
        }
        let Some((row, heading)) = misfit else { return Ok(Order::Agrees) };
        let index = |cell: usize, axis: usize| {
            let (lines, coordinate) = (&self.lines.as_ref()?[axis], columns[axis]?.entries[cell]);
            let nudged = coordinate + 1e-6 * (lines[1] - lines[0]);
            (lines.partition_point(|&line| line <= nudged) as u64).checked_sub(1)
        };
        self.placed(index).ok_or_else(|| {
            format!(
                "by its {}, row {row} is not at cell {}, and the coordinates do not place each row in a cell of a box. \
                 Sort the rows as the mesh's cells are, which in a box is with x fastest, then y, then z from the \
                 bottom. Or, {IN_ORDER}",
                quoted(heading),
                (row - 1) * self.share
            )
        })
    }

    /// Collective. `columns` has a box's i, j and k, or its column, row and layer.
    fn by_indices(
        &self,
        columns: [Option<&Column>; 3],
        counts: [u64; 3],
        warnings: &mut Vec<String>,
    ) -> Result<Order, String> {
        // Programs differ on whether rows count from the south, and layers from the bottom.
        let has_two_senses =
            |column: &Column| matches!(column.position, Position::Index(2) | Position::GridLine(1 | 2));
        let (mut misfit, mut two_senses) = (None, false);
        for (axis, column) in columns.iter().enumerate().filter_map(|(axis, column)| Some((axis, (*column)?))) {
            let index = |cell| self.index(cell, axis, counts) as f64;
            let ascends = self.first_failing(|cell| column.entries[cell] - column.least == index(cell)).is_none();
            let descends = self.first_failing(|cell| column.greatest - column.entries[cell] == index(cell)).is_none();
            let (heading, side) = (quoted(column.heading), if axis == 2 { "at the bottom" } else { "at the least y" });
            let said = format!("in the order of the rows, the first {heading} lies {side}");
            two_senses |= has_two_senses(column);
            if ascends && column.position == Position::GridLine(2) {
                return Err(format!("{said}, but layers count from the top. Put the last layer first or, {IN_ORDER}"));
            } else if ascends && has_two_senses(column) {
                warnings.push(format!(
                    "{said}; if it counts from the other side, reverse it, and if not, add by_position = false"
                ));
            } else if !(ascends || descends && has_two_senses(column)) {
                misfit = Some(heading);
            }
        }
        let Some(heading) = misfit else { return Ok(Order::Agrees) };
        let index = |cell: usize, axis: usize| columns[axis].map(|column| (column.entries[cell] - column.least) as u64);
        (!two_senses).then(|| self.placed(index)).flatten().ok_or_else(|| {
            format!("by {heading}, the rows are not in the order of the box. Sort them with x fastest, then y, then z from the bottom or, {IN_ORDER}")
        })
    }

    /// Collective. `None` if a column of numbers says nothing about the cells.
    fn by_number(&self, column: &Column, warnings: &mut Vec<String>) -> Result<Option<Order>, String> {
        let rows = self.request.cells / self.share;
        let own = |cell: usize| column.entries[cell] - column.least;
        let Some(row) = self.first_failing(|cell| own(cell) == self.row(cell) as f64) else {
            return Ok(Some(Order::Agrees));
        };
        let numbers_all = column.greatest - column.least + 1.0 == rows as f64;
        let heading = if column.heading.is_empty() { "its first column".into() } else { quoted(column.heading) };
        let said = format!("by {heading}, row {row} is out of order");
        match column.position {
            Position::Cell if numbers_all => {
                Ok(Some(Order::Placed((0..self.count).map(|cell| own(cell) as u64).collect())))
            }
            Position::Cell if !self.comm.all(column.entries.is_sorted()) || !self.slabs_ascend(column) => Err(format!(
                "by {heading} the rows are out of order, and it does not number each cell once. Sort them or, {IN_ORDER}"
            )),
            Position::Identifier if numbers_all => {
                Err(format!("{said}. If it numbers the cells, head it \"cell\". Otherwise, {IN_ORDER}"))
            }
            Position::Unnamed if numbers_all => {
                warnings.push(format!(
                    "{said}; if it numbers the cells, head it \"cell\", and if not, add by_position = false"
                ));
                Ok(None)
            }
            _ => Ok(None),
        }
    }

    /// Collective. Whether each rank's entries follow those of the rank before.
    fn slabs_ascend(&self, column: &Column) -> bool {
        let ends: Vec<f64> = column.entries.first().into_iter().chain(column.entries.last()).copied().collect();
        self.comm.all_concatenate(&ends).is_sorted()
    }

    /// Collective. Coordinates have the last word, then the indices of a box, then the numbers of the cells.
    fn order(&self, columns: &[Column], headed: &[Position], warnings: &mut Vec<String>) -> Result<Order, String> {
        let find = |position| columns.iter().find(|column| column.position == position);
        let counts = self.request.box_cells;
        let along_mesh = |columns: [Option<_>; 3]| {
            std::array::from_fn(|axis| columns[axis].filter(|_| counts.is_none_or(|counts| counts[axis] > 1)))
        };
        let [x, y, z] = [0, 1, 2].map(|axis| find(Position::Coordinate(axis)));
        let z = z.or(find(Position::Depth));
        let coordinates = along_mesh(match self.request.dimension {
            2 if headed.contains(&Position::Coordinate(1)) => [x, y, None],
            // A vertical section.
            2 => [x, z.filter(|_| headed.contains(&Position::Coordinate(0))), None],
            _ => [x, y, z],
        });
        if coordinates.iter().any(Option::is_some) {
            return self.by_coordinates(coordinates);
        }
        for kind in [Position::Index, Position::GridLine] {
            if let Some(counts) = counts.filter(|_| headed.contains(&kind(0)) && headed.contains(&kind(1))) {
                return self.by_indices(along_mesh([0, 1, 2].map(|axis| find(kind(axis)))), counts, warnings);
            }
        }
        for column in [Position::Cell, Position::Identifier, Position::Unnamed].into_iter().filter_map(find) {
            if let Some(order) = self.by_number(column, warnings)? {
                return Ok(order);
            }
        }
        Ok(Order::Agrees)
    }

    /// Collective. Moves each value to its row. `None` if two belong in one.
    fn moved(&self, values: &[f64], rows: &[u64]) -> Option<Vec<f64>> {
        let slabs = Slabs::new(self.comm, self.request.cells);
        let target = |cell: usize| rows[cell] * self.share + (self.first + cell as u64) % self.share;
        let route = Route::new(self.comm, (0..self.count).map(|cell| slabs.owner(target(cell))));
        let mut moved = vec![None; self.count];
        for (cell, value) in route.send(target).into_iter().zip(route.send(|cell| values[cell])) {
            moved[(cell - self.first) as usize] = Some(value);
        }
        let moved: Option<Vec<f64>> = moved.into_iter().collect();
        self.comm.all(moved.is_some()).then_some(moved).flatten()
    }
}

/// Collective. Holds the order of a table's rows against its columns of positions, and returns any warnings.
///
/// Without the `slab` of cells, as for a second case on one mesh, coordinates are compared only with those of a box.
pub fn place(
    comm: &Comm,
    case: &Case,
    request: &ArrayRequest,
    slab: Option<&Piece>,
    array: &mut CellArray,
) -> Result<Vec<String>> {
    let (all, headings) = (std::mem::take(&mut array.positions), &array.remarks.positions);
    let mut columns = Vec::new();
    for (at, own) in headings.iter().enumerate() {
        let factor = match own.position {
            Position::Coordinate(_) => length_in_heading(&own.heading),
            Position::Depth => -length_in_heading(&own.heading),
            _ => 1.0,
        };
        let entries: Vec<f64> = all.iter().skip(at).step_by(headings.len()).map(|entry| factor * entry).collect();
        let [least, greatest] =
            range(comm, entries.iter().copied().filter(|entry| entry.is_finite())).unwrap_or_default();
        columns.extend((least < greatest).then_some(Column {
            position: own.position,
            heading: &own.heading,
            entries,
            least,
            greatest,
        }));
    }
    let mut warnings = Vec::new();
    if columns.is_empty() {
        return Ok(warnings);
    }
    let lines = match &case.mesh.source {
        MeshSource::Box { spec, map: None } if spec.distortion == Distortion::None => Some(grid_lines(spec)),
        _ => None,
    };
    let (first, share) = (Slabs::new(comm, request.cells).mine().start, array.remarks.share.unwrap_or(1));
    let rows = Rows { comm, request, first, count: array.values.len(), share, lines, slab };
    let refuse = |message: String| Error::input(message).within(request.path.display());
    let headed: Vec<Position> = headings.iter().map(|column| column.position).collect();
    if let Order::Placed(targets) = rows.order(&columns, &headed, &mut warnings).map_err(refuse)? {
        let twice = || {
            refuse(format!("by their positions, two rows belong to one cell. Give each cell one row or, {IN_ORDER}"))
        };
        array.values = rows.moved(&array.values, &targets).ok_or_else(twice)?;
        array.remarks.picked.iter_mut().for_each(|picked| picked.push_str(", placed by position"));
    }
    Ok(warnings)
}
