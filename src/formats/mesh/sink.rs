//! Where the parser of a mesh file puts its nodes, elements and groups.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::formats::stream::deal::{Stream, Streams};
use crate::parallel::Comm;

/// Fills the unused corners of an element, and stands for a place that was not found.
pub const NONE: u64 = u64::MAX;
/// Of nodes, and of elements.
pub const MOST_ITEMS: u64 = 100_000_000_000;
/// Of groups, of their combinations, and of Gmsh's entities.
pub const MOST_GROUPS: usize = 1_000_000;

/// What reading takes at its peak on one rank; on several it takes more.
const BYTES_OF_NODE: f64 = 64.0;
const BYTES_OF_ELEMENT: f64 = 110.0;

/// The shapes that are read, by VTK's codes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Point = 1,
    Line = 3,
    Triangle = 5,
    Polygon = 7,
    Quadrilateral = 9,
    Tetrahedron = 10,
    Hexahedron = 12,
    Wedge = 13,
    Pyramid = 14,
    Polyhedron = 42,
}

impl Kind {
    pub fn dimension(self) -> usize {
        match self {
            Self::Point => 0,
            Self::Line => 1,
            Self::Triangle | Self::Quadrilateral | Self::Polygon => 2,
            Self::Tetrahedron | Self::Hexahedron | Self::Wedge | Self::Pyramid | Self::Polyhedron => 3,
        }
    }

    /// 0 where the number is not fixed.
    pub fn corners(self) -> usize {
        match self {
            Self::Polygon | Self::Polyhedron => 0,
            Self::Point => 1,
            Self::Line => 2,
            Self::Triangle => 3,
            Self::Quadrilateral | Self::Tetrahedron => 4,
            Self::Pyramid => 5,
            Self::Wedge => 6,
            Self::Hexahedron => 8,
        }
    }
}

#[repr(C)]
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
pub struct Element {
    /// The numbers of its corners, and then [`NONE`]. A polygon or a polyhedron has its [`Self::span`] instead.
    pub nodes: [u64; 8],
    /// Gmsh's number, or the place in a VTK file.
    pub number: u64,
    pub tag: u32,
    /// A [`Kind`].
    pub code: u32,
}

impl Element {
    pub const WORDS: u64 = size_of::<Self>() as u64 / 8;

    pub fn corners(&self) -> &[u64] {
        &self.nodes[..self.nodes.iter().position(|&node| node == NONE).unwrap_or(8)]
    }

    /// Where the faces of a polygon or a polyhedron are: first in [`Stream::CellFaces`], and then in its rank's outlines.
    pub fn span(&self) -> Option<Range<usize>> {
        [Kind::Polygon as u32, Kind::Polyhedron as u32]
            .contains(&self.code)
            .then(|| self.nodes[1] as usize..self.nodes[2] as usize)
    }

    pub fn spanning(span: Range<u64>) -> [u64; 8] {
        [NONE, span.start, span.end, NONE, NONE, NONE, NONE, NONE]
    }
}

/// What a group is called.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Label {
    pub dimension: usize,
    pub name: Option<String>,
    pub number: Option<i64>,
}

/// What every rank learns of the file.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Description {
    /// The highest of any element.
    pub dimension: usize,
    pub nodes: u64,
    /// The number of the first node, if the others count up from it.
    pub first_node: Option<u64>,
    /// Whether a cell in several groups is written once for each.
    pub repeats_cells: bool,
    /// Whether nodes at the same position are one.
    pub repeats_nodes: bool,
    pub labels: Vec<Label>,
    /// For each tag, its groups, as indices into `labels`.
    pub tags: Vec<Vec<u32>>,
    /// Of the array that was asked for: how many components the file has, and where those lie that we take.
    pub components: u64,
    pub order: Vec<u64>,
    pub notes: Vec<String>,
}

pub struct Sink<'a, 'b> {
    pub streams: &'a mut Streams<'b>,
    pub found: Description,
    /// The bytes that all ranks have together, and that what has been declared so far takes.
    memory: f64,
    needed: f64,
    known_tags: FxHashMap<Vec<u32>, u32>,
    /// For each dimension, whether it has elements of higher order.
    curved: [bool; 4],
    /// How many faces of polygons and polyhedra there have been, how many nodes these had, and how often one was named.
    pub faces: u64,
    face_nodes: u64,
    cell_faces: u64,
}

impl<'a, 'b> Sink<'a, 'b> {
    pub fn new(streams: &'a mut Streams<'b>, memory: f64) -> Self {
        let found = Description { tags: vec![Vec::new()], ..Default::default() };
        Self {
            streams,
            found,
            memory,
            needed: 0.0,
            known_tags: [(Vec::new(), 0)].into_iter().collect(),
            curved: [false; 4],
            faces: 0,
            face_nodes: 0,
            cell_faces: 0,
        }
    }

    /// Refuses the nodes and elements that the file declares, if they cannot fit in memory.
    pub fn expect(&mut self, nodes: u64, elements: u64) -> Result<()> {
        self.needed += BYTES_OF_NODE * nodes as f64 + BYTES_OF_ELEMENT * elements as f64;
        if self.needed > self.memory {
            return Err(Error::input(format!(
                "reading the mesh needs over {:.2} GB of memory, and the job has {:.2} GB; use fewer cells or more nodes",
                self.needed / 1e9,
                self.memory / 1e9
            )));
        }
        Ok(())
    }

    /// The next node's number. Its position may follow later.
    #[inline]
    pub fn node_number(&mut self, number: u64) {
        let found = &mut self.found;
        found.first_node = match found.nodes {
            0 => Some(number),
            count => found.first_node.filter(|first| first + count == number),
        };
        found.nodes += 1;
        self.streams.push(Stream::NodeNumbers, number);
    }

    #[inline]
    pub fn position(&mut self, position: [f64; 3]) {
        position.into_iter().for_each(|x| self.streams.push_number(Stream::Positions, x));
    }

    /// An element with `count` nodes in all, of which `nodes` has the corners.
    #[inline]
    pub fn element(&mut self, kind: Kind, count: usize, nodes: [u64; 8], number: u64, tag: u32) {
        let dimension = kind.dimension();
        self.found.dimension = self.found.dimension.max(dimension);
        self.curved[dimension] |= count > kind.corners();
        let is_needed = dimension >= self.found.dimension.max(2) || tag != 0;
        if let Some(stream) = Stream::of_elements(dimension).filter(|_| is_needed) {
            let words: [u64; 10] = bytemuck::cast(Element { nodes, number, tag, code: kind as u32 });
            words.into_iter().for_each(|word| self.streams.push(stream, word));
        }
    }

    /// A face of a polygon or a polyhedron. Returns its number.
    pub fn face(&mut self, nodes: &[u64]) -> u64 {
        nodes.iter().for_each(|&node| self.streams.push(Stream::FaceNodes, node));
        self.streams.push(Stream::FaceSpans, self.face_nodes);
        self.face_nodes += nodes.len() as u64;
        self.streams.push(Stream::FaceSpans, self.face_nodes);
        self.faces += 1;
        self.faces - 1
    }

    /// A polygon, which has one face, or a polyhedron.
    pub fn element_of_faces(&mut self, kind: Kind, faces: &[u64], number: u64, tag: u32) {
        faces.iter().for_each(|&face| self.streams.push(Stream::CellFaces, face));
        let start = self.cell_faces;
        self.cell_faces += faces.len() as u64;
        self.element(kind, 0, Element::spanning(start..self.cell_faces), number, tag);
    }

    /// A new group's index.
    pub fn label(&mut self, label: Label) -> Result<u32> {
        self.found.labels.push(label);
        within_limit(self.found.labels.len(), "groups")
    }

    /// The tag of the elements that are in just these groups.
    pub fn tag(&mut self, mut groups: Vec<u32>) -> Result<u32> {
        groups.sort_unstable();
        groups.dedup();
        if let Some(&tag) = self.known_tags.get(&groups) {
            return Ok(tag);
        }
        self.found.tags.push(groups.clone());
        let tag = within_limit(self.found.tags.len(), "combinations of groups")?;
        self.known_tags.insert(groups, tag);
        Ok(tag)
    }

    pub fn forget_groups(&mut self) {
        self.known_tags.retain(|groups, _| groups.is_empty());
        self.found.tags.truncate(1);
        self.found.labels.clear();
    }

    /// Collective. Where each rank has taken a run of the nodes and of the elements, makes these the parts of one file.
    /// `tags` has the new tag for each of this rank's.
    pub fn unite(&mut self, comm: &Comm, tags: &[u32]) {
        let [faces, face_nodes, cell_faces] =
            [self.faces, self.face_nodes, self.cell_faces].map(|own| comm.sum_before(own));
        self.streams.kept(Stream::CellFaces).iter_mut().for_each(|face| *face += faces);
        self.streams.kept(Stream::FaceSpans).iter_mut().for_each(|node| *node += face_nodes);
        for stream in (1..=3).filter_map(Stream::of_elements) {
            for element in bytemuck::cast_slice_mut::<u64, Element>(self.streams.kept(stream)) {
                element.tag = tags[element.tag as usize];
                if let Some(span) = element.span() {
                    element.nodes = Element::spanning(cell_faces + span.start as u64..cell_faces + span.end as u64);
                }
            }
        }
        (self.found.nodes, self.found.first_node) = (comm.sum(self.found.nodes), Some(0));
        self.found.dimension = comm.max(self.found.dimension as u32) as usize;
        self.curved = self.curved.map(|is_curved| comm.any(is_curved));
    }

    pub fn finish(mut self) -> Result<Description> {
        if self.found.dimension < 2 {
            return Err(Error::input(
                "the file has no 2D or 3D cells. In Gmsh, mesh with -2 or -3, and put the surfaces or volumes in a \
                 physical group: once there is any group, only the elements of groups are saved",
            ));
        }
        if self.curved[self.found.dimension] {
            self.found.notes.push("used the corners of higher-order cells, so their edges are straight".into());
        }
        Ok(self.found)
    }
}

/// The last index of a list of `length` things.
pub fn within_limit(length: usize, things: &str) -> Result<u32> {
    match length {
        ..=MOST_GROUPS => Ok(length as u32 - 1),
        _ => Err(Error::input(format!("the file has more {things} than the limit of {MOST_GROUPS}"))),
    }
}
