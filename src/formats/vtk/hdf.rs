//! VTKHDF files, ours or VTK's. Of a transient one, the last state is read.

use std::ops::Range;
use std::rc::Rc;

use super::readers::Readers;
use super::values::{Chunks, DataArray, FaceArrays, Piece, Window};
use crate::error::{Error, Result};
use crate::formats::hdf5::{Array, Reader};
use crate::formats::hdf5::{CHUNK, open};
use crate::formats::mesh::sink::MOST_ITEMS;
use crate::formats::stream::source::Source;

const MOST_PARTS: u64 = 1_000_000;

struct Run {
    array: Array,
    rest: Range<u64>,
}

impl Chunks for Run {
    fn fill(&mut self, numbers: &mut Vec<f64>) -> Result<()> {
        let end = self.rest.end.min(self.rest.start.saturating_add(CHUNK));
        *numbers = self.array.values(std::mem::replace(&mut self.rest.start, end)..end)?;
        Ok(())
    }
}

struct Grid {
    file: Rc<Reader>,
    /// The last, if the file has any.
    step: Option<u64>,
}

/// How many entries of the arrays of faces come before a part's.
struct FaceRows {
    offsets: u64,
    points: u64,
    list: u64,
}

impl Grid {
    /// The faces of a part, if it has any. It moves `before` past them.
    fn faces(&self, part: u64, first_cell: u64, cells: u64, before: &mut FaceRows) -> Result<Option<FaceArrays>> {
        let entries = |name: &str| self.file.array(&format!("VTKHDF/{name}")).map_or(0, |array| array.count());
        if (1..entries("NumberOfCells")).contains(&entries("NumberOfFaces")) {
            return Err(Error::input(
                "only some of the grid's parts count the faces of their polyhedra; save it as one part, or as .vtu",
            ));
        } else if entries("NumberOfFaces") == 0 || self.entry("NumberOfFaces", part)? == 0 {
            return Ok(None);
        }
        let next = |name: &str, counts: &str, before: &mut u64, openings: u64| {
            let count = self.entry(counts, part)?;
            *before = (*before + count).min(u64::MAX / 2);
            Ok::<_, Error>(self.rows(name, *before - count + openings, count))
        };
        // Each part's offsets open with a 0.
        Ok(Some(FaceArrays {
            ends: self.rows("PolyhedronOffsets", first_cell + part + 1, cells),
            list: next("PolyhedronToFaces", "NumberOfPolyhedronToFaceIds", &mut before.list, 0)?,
            shared: Some([
                next("FaceOffsets", "NumberOfFaces", &mut before.offsets, part + 1)?,
                next("FaceConnectivity", "NumberOfFaceConnectivityIds", &mut before.points, 0)?,
            ]),
        }))
    }

    fn entry(&self, name: &str, row: u64) -> Result<u64> {
        let value = self.file.array(&format!("VTKHDF/{name}"))?.rows::<i64>(row..row + 1)?.first().copied();
        let value = value.and_then(|value| u64::try_from(value).ok()).filter(|&value| value <= 1000 * MOST_ITEMS);
        value.ok_or_else(|| Error::input(format!("VTKHDF/{name} is negative or beyond the limit; save the file again")))
    }

    /// The last step's entry of an array in `Steps`.
    fn of_step(&self, name: &str) -> Result<Option<u64>> {
        let step = self.step.filter(|_| self.file.has(&format!("VTKHDF/Steps/{name}")));
        step.map(|step| self.entry(&format!("Steps/{name}"), step)).transpose()
    }

    fn rows(&self, name: &str, first: u64, count: u64) -> DataArray {
        let (file, path) = (self.file.clone(), format!("VTKHDF/{name}"));
        // An array that cannot be opened matters only if it is wanted.
        let (components, is_integer) =
            file.array(&path).map_or((1, false), |array| (array.width(), array.is_integer()));
        let open = move || -> Result<Box<dyn Chunks>> {
            let array = file.array(&path)?;
            if first + count > array.shape()[0] || !(1..=1000).contains(&components) {
                return Err(Error::input(format!("its shape, {:?}, does not fit the grid", array.shape())));
            }
            Ok(Box::new(Run { array, rest: first * components..(first + count) * components }))
        };
        let (place, name) = (format!("VTKHDF/{name}"), name.trim_start_matches("CellData/").into());
        DataArray { name, place, components, component_names: Vec::new(), is_integer, open: Rc::new(open) }
    }
}

/// The parts that have cells.
pub fn hdf_pieces(source: &Source, readers: Readers) -> Result<Vec<Piece>> {
    let file = Rc::new(open(source)?);
    let is_grid = file.text_attribute("VTKHDF", "Type").is_none_or(|kind| kind == "UnstructuredGrid");
    if !is_grid || !file.has("VTKHDF") {
        return Err(Error::input("this HDF5 file is no VTKHDF unstructured grid; save the mesh as .vtu or .msh"));
    }
    let steps = file.integer_attribute("VTKHDF/Steps", "NSteps").filter(|&steps| steps > 0);
    let grid = Grid { file, step: steps.map(|steps| steps as u64 - 1) };
    let start = |name: &str| grid.of_step(name).map(|entry| entry.unwrap_or(0));
    let listed = grid.file.array("VTKHDF/NumberOfCells")?.count();
    let parts = grid.of_step("NumberOfParts")?.unwrap_or(listed / grid.step.map_or(1, |last| last + 1)).max(1);
    if parts > MOST_PARTS {
        return Err(Error::input(format!("the grid has {parts} parts; the limit is {MOST_PARTS}")));
    }
    let (first_part, first_cell) = (start("PartOffsets")?, start("CellOffsets")?);
    let (mut point, mut cell, mut id) = (start("PointOffsets")?, 0, start("ConnectivityIdOffsets")?);
    let mut next_faces = FaceRows {
        offsets: start("FaceOffsetsOffsets")?,
        points: start("FaceConnectivityOffsets")?,
        list: start("PolyhedronToFaceIdOffsets")?,
    };
    let counts = |part: u64| Ok([grid.entry("NumberOfPoints", part)?, grid.entry("NumberOfCells", part)?]);
    let counts = (first_part..first_part + parts).map(counts).collect::<Result<Vec<_>>>()?;
    let [all_points, all_cells] = [0, 1].map(|which| {
        counts.iter().filter(|[_, cells]| *cells > 0).map(|counts| counts[which]).fold(0, u64::saturating_add)
    });
    let (mut pieces, mut points_before) = (Vec::new(), 0);
    for (part, [point_count, cell_count]) in (first_part..).zip(counts) {
        let ids = grid.entry("NumberOfConnectivityIds", part)?;
        if (point + point_count).max(cell + cell_count).max((id + ids) / 1000) > MOST_ITEMS {
            return Err(Error::input(format!("the grid has more points or cells than the limit of {MOST_ITEMS}")));
        }
        let (points, cells) =
            (readers.share(points_before, point_count, all_points), readers.share(cell, cell_count, all_cells));
        // Each part's offsets open with a 0.
        let offsets = first_cell + cell + part;
        let offset = |at: u64| match at {
            0 => Ok(0),
            _ if at == cell_count => Ok(ids),
            _ => grid.entry("Offsets", offsets + at),
        };
        let (first_id, end_id, count) = (offset(cells.start)?, offset(cells.end)?, cells.end - cells.start);
        let cell_array = |name: String| {
            let first = grid.of_step(&format!("CellDataOffsets/{name}"))?.unwrap_or(first_cell);
            Ok(grid.rows(&format!("CellData/{name}"), first + cell + cells.start, count))
        };
        pieces.push(Piece {
            point_count,
            cell_count,
            points: grid.rows("Points", point + points.start, points.end - points.start),
            connectivity: grid.rows("Connectivity", id + first_id, end_id.saturating_sub(first_id)),
            offsets: grid.rows("Offsets", offsets + cells.start + 1, count),
            types: grid.rows("Types", first_cell + cell + cells.start, count),
            faces: grid.faces(part, first_cell + cell, cell_count, &mut next_faces)?,
            cell_data: grid.file.members("VTKHDF/CellData").into_iter().map(cell_array).collect::<Result<_>>()?,
            point_data: grid.file.members("VTKHDF/PointData"),
            window: Window { points, cells, first_offset: first_id },
        });
        points_before += if cell_count > 0 { point_count } else { 0 };
        (point, cell, id) = (point + point_count, cell + cell_count, id + ids);
    }
    pieces.retain(|piece| piece.cell_count > 0);
    Ok(pieces)
}
