//! An array of one of our own solutions, laid out for the mesh that its run started from.
//!
//! `input_cell` says where each of its cells lies. Cells that the run left out get NaN, and a cell that it refined
//! comes once for each child.

use super::values::DataArray;
use super::{Readers, find_array, hdf_pieces};
use crate::error::{Error, Result};
use crate::formats::array::{ArrayRequest, Layout};
use crate::formats::stream::deal::{Stream, Streams};
use crate::formats::stream::source::Source;

/// How many cells came from the first one's input cell.
fn children(inputs: &DataArray, cells: u64) -> Result<u64> {
    let mut inputs = inputs.values()?;
    let (first, mut count) = (inputs.index()?, 1);
    while count < cells && inputs.index()? == first {
        count += 1;
    }
    Ok(count)
}

/// `None` for a VTKHDF file of another program.
pub fn own_array(source: &Source, request: &ArrayRequest, streams: &mut Streams) -> Result<Option<Layout>> {
    let pieces = hdf_pieces(source, Readers(None))?;
    let [piece] = &pieces[..] else { return Ok(None) };
    let Some(inputs) = piece.cell_array("input_cell") else { return Ok(None) };
    let (array, cells) = (find_array(piece, request.name.or(request.solution_array))?, piece.cell_count);
    // A mesh from a file with as many cells is this solution itself, or the file that it ran on.
    let is_same_mesh = cells == request.cells && request.box_cells.is_none();
    let children = if is_same_mesh { 1 } else { children(inputs, cells)? };
    let refinements = children.ilog2() / request.dimension as u32;
    let misfit = || {
        let expectation = request.expectation();
        Error::input(format!(
            "the solution's {cells} cells are of another mesh, and {expectation}; to go on from it, name it as \
             mesh.file too"
        ))
    };
    if children != 1 << (refinements as usize * request.dimension) || !cells.is_multiple_of(children) {
        return Err(misfit());
    } else if refinements > request.refine {
        return Err(Error::input(format!(
            "the solution's cells are refined; give the mesh that it ran on and refine = {refinements} or more, or \
             name it as mesh.file too"
        )));
    }

    let (mut inputs, mut values, mut next) = (inputs.values()?, array.values()?, 0);
    let leave_out = |streams: &mut Streams, cells: u64| {
        (0..cells * children * array.components).for_each(|_| streams.push_number(Stream::Values, f64::NAN));
    };
    for _ in 0..cells / children {
        let input = if is_same_mesh { next } else { inputs.index()? };
        if input < next || input >= request.cells {
            return Err(misfit());
        }
        for _ in 1..children {
            if inputs.index()? != input {
                return Err(misfit());
            }
        }
        leave_out(streams, input - next);
        next = input + 1;
        for _ in 0..children * array.components {
            streams.push_number(Stream::Values, values.number()?);
        }
    }
    leave_out(streams, request.cells - next);
    let mut layout = Layout::flat(1, array.components);
    layout.remarks.refinements = refinements;
    let units = [("pressure", "Pa"), ("head", "m"), ("permeability", "m2")];
    layout.remarks.unit = units.iter().find(|(name, _)| *name == array.name).map(|(_, unit)| unit.to_string());
    layout.remarks.about_gaps = Some("the run that wrote it left that cell out, or had a smaller mesh".into());
    Ok(Some(layout))
}
