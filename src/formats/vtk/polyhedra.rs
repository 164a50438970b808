//! The faces of a piece's polyhedra, in either of VTK's layouts.

use super::values::{FaceArrays, Piece, Values};
use crate::error::{Error, Result};
use crate::formats::mesh::sink::Sink;

/// Of one cell's faces together. Work on a cell grows faster than this number.
pub const MOST_CORNERS: u64 = 20_000;

/// The faces, read in step with the cells.
pub struct Polyhedra<'a> {
    piece: &'a Piece,
    first_point: u64,
    /// For each cell, where its run of `list` ends.
    ends: Values<'a>,
    list: Values<'a>,
    /// How much of `list` has been read.
    taken: u64,
    /// If `list` has the numbers of faces: the sink's number for the first, and the size of each.
    shared: Option<(u64, Vec<u16>)>,
}

/// Passes a face of so many points to the sink, and returns its number there.
fn read_face(points: &mut Values, count: u64, piece: &Piece, first_point: u64, sink: &mut Sink) -> Result<u64> {
    if !(3..=MOST_CORNERS).contains(&count) {
        return Err(points.error(format!("a face has {count} points, and must have from 3 to {MOST_CORNERS}")));
    }
    let nodes = (0..count).map(|_| Ok(first_point + points.point_of(piece, "a face")?));
    Ok(sink.face(&nodes.collect::<Result<Vec<u64>>>()?))
}

impl<'a> Polyhedra<'a> {
    /// `None` for a piece without the arrays.
    pub fn open(piece: &'a Piece, first_point: u64, sink: &mut Sink) -> Result<Option<Self>> {
        let Some(FaceArrays { ends, list, shared }) = &piece.faces else { return Ok(None) };
        let mut faces = None;
        if let Some([offsets, points]) = shared {
            let (mut offsets, mut points, mut end) = (offsets.values()?, points.values()?, 0);
            let (_, sizes) = faces.insert((sink.faces, Vec::new()));
            while !offsets.is_at_end()? {
                let count = offsets.run_from(&mut end)?;
                read_face(&mut points, count, piece, first_point, sink)?;
                sizes.push(count as u16);
            }
            points.finish()?;
        }
        Ok(Some(Self { piece, first_point, ends: ends.values()?, list: list.values()?, taken: 0, shared: faces }))
    }

    /// The sink's numbers of the next cell's faces. Most cells that are no polyhedra have none.
    pub fn next_cell(&mut self, sink: &mut Sink) -> Result<Vec<u64>> {
        // The older layout has −1 for a cell without faces.
        let (end, mut faces, mut corners) = (self.ends.number()?.max(0.0) as u64, Vec::new(), 0);
        let mut count_corners = |count: u64| {
            corners += count;
            let too_many = || Error::input(format!("its faces have more corners than the limit of {MOST_CORNERS}"));
            if corners > MOST_CORNERS { Err(too_many()) } else { Ok(()) }
        };
        if let Some((first, sizes)) = &self.shared {
            for _ in self.taken..end {
                let face = self.list.index()?;
                let lacks = || self.list.error(format!("it names face {face} of {}, which count from 0", sizes.len()));
                count_corners((*sizes.get(face as usize).ok_or_else(lacks)?).into())?;
                faces.push(first + face);
            }
        } else if end > self.taken {
            let mut taken = self.taken + 1;
            for _ in 0..self.list.index()? {
                let count = self.list.index()?;
                count_corners(count)?;
                faces.push(read_face(&mut self.list, count, self.piece, self.first_point, sink)?);
                taken += 1 + count;
            }
            if taken != end {
                return Err(self.ends.error(format!("it holds {end}, but the cell's faces end at {taken}")));
            }
        }
        self.taken = self.taken.max(end);
        Ok(faces)
    }
}

/// The faces of a prism on a polygon whose nodes are those of the one end and then those of the other.
pub fn prism(nodes: &[u64], sink: &mut Sink) -> Vec<u64> {
    let (bottom, top) = nodes.split_at(nodes.len() / 2);
    let mut faces = vec![sink.face(bottom), sink.face(top)];
    for (k, next) in (0..top.len()).zip((0..top.len()).cycle().skip(1)) {
        faces.push(sink.face(&[bottom[k], bottom[next], top[next], top[k]]));
    }
    faces
}
