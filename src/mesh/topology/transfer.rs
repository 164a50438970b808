//! Cutting pieces apart, sending them to other ranks, and joining them.

use std::collections::BTreeMap;
use std::mem::take;

use bytemuck::Pod;

use super::numbering::{places, sorted_order};
use super::piece::{FaceGroup, Piece};
use super::ragged::Ragged;
use crate::mesh::geometry::shape::Shape;
use crate::parallel::Comm;

pub const NONE: u32 = u32::MAX;

/// The listed entries of an array; none of one that is absent.
fn gather<T: Copy>(values: &[T], list: &[u32]) -> Vec<T> {
    if values.is_empty() { Vec::new() } else { list.iter().map(|&index| values[index as usize]).collect() }
}

/// For cells that have just the corners of these shapes.
pub fn offsets_of(shapes: &[Shape]) -> Vec<u32> {
    running_sums(shapes.iter().map(|shape| shape.vertex_count()))
}

fn running_sums(counts: impl ExactSizeIterator<Item = usize>) -> Vec<u32> {
    let mut offsets = Vec::with_capacity(counts.len() + 1);
    let mut end = 0;
    offsets.push(0);
    offsets.extend(counts.map(|count| {
        end += count;
        end as u32
    }));
    assert!(end < NONE as usize, "a rank's cells have fewer than 2^32 corners");
    offsets
}

/// Copies sets of cells out of a piece, each at a cost in proportion to its size.
pub struct Selector<'a> {
    piece: &'a Piece,
    /// Each point's index in the selection; `NONE` between selections.
    index: Vec<u32>,
}

impl Selector<'_> {
    /// The listed cells, in the list's order, and their points, in their present order.
    pub fn select(&mut self, cells: &[u32]) -> Piece {
        let piece = self.piece;
        let shapes = gather(&piece.shapes, cells);
        let offsets = running_sums(cells.iter().map(|&cell| piece.vertices(cell as usize).len()));
        let mut vertices = Vec::with_capacity(offsets[cells.len()] as usize);
        let mut face_groups = Vec::new();
        let mut start = 0;
        for run in cells.chunk_by(|a, b| a + 1 == *b) {
            let (first, end) = (run[0], run[0] + run.len() as u32);
            let corners = piece.offsets[first as usize] as usize..piece.offsets[end as usize] as usize;
            vertices.extend_from_slice(&piece.vertices[corners]);
            let tags = &piece.face_groups[piece.face_groups.partition_point(|group| group.cell < first)..];
            let tags = tags.iter().take_while(|group| group.cell < end);
            face_groups.extend(tags.map(|group| FaceGroup { cell: group.cell - first + start, ..*group }));
            start += run.len() as u32;
        }
        let mut used;
        if vertices.len() < self.index.len() {
            used = vertices.clone();
            used.retain(|&point| std::mem::replace(&mut self.index[point as usize], 0) == NONE);
            used.sort_unstable();
        } else {
            vertices.iter().for_each(|&point| self.index[point as usize] = 0);
            used = (0..self.index.len() as u32).filter(|&point| self.index[point as usize] == 0).collect();
        }
        used.iter().zip(0..).for_each(|(&point, index)| self.index[point as usize] = index);
        vertices.iter_mut().for_each(|point| *point = self.index[*point as usize]);
        used.iter().for_each(|&point| self.index[point as usize] = NONE);
        Piece {
            shapes,
            offsets,
            vertices,
            rings: piece.rings.as_ref().map(|rings| rings.select(cells)),
            listed: piece.listed.as_ref().map(|listed| listed.select(cells)),
            points: gather(&piece.points, &used),
            point_ids: gather(&piece.point_ids, &used),
            serials: gather(&piece.serials, cells),
            input_cells: gather(&piece.input_cells, cells),
            groups: gather(&piece.groups, cells),
            face_groups,
            columns: piece.columns.iter().map(|column| gather(column, cells)).collect(),
            ..piece.empty_like()
        }
    }
}

/// Pieces on their way between ranks. They travel array by array, so nothing is packed.
struct Post<'a> {
    comm: &'a Comm,
    outgoing: Vec<(usize, Piece)>,
    incoming: BTreeMap<usize, Piece>,
}

impl Post<'_> {
    fn carry<T: Pod>(&mut self, array: impl Fn(&mut Piece) -> &mut Vec<T>) {
        for (sender, values) in
            self.comm.exchange(self.outgoing.iter_mut().map(|(to, piece)| (*to, take(array(piece)))))
        {
            *array(self.incoming.get_mut(&sender).expect("shapes came first")) = values;
        }
    }

    /// For lists that all pieces have.
    fn carry_lists<T: Pod>(&mut self, lists: impl Fn(&mut Piece) -> &mut Option<Ragged<T>>) {
        self.carry(|piece| &mut lists(piece).get_or_insert_default().ends);
        self.carry(|piece| &mut lists(piece).get_or_insert_default().values);
    }
}

/// Collective. Sends each piece to its rank, and returns those that came, by increasing sender.
/// `empty` is a piece of the same mesh without cells.
pub fn exchange_pieces(comm: &Comm, empty: &Piece, outgoing: Vec<(usize, Piece)>) -> Vec<(usize, Piece)> {
    let shapes = comm.exchange(outgoing.iter().map(|(to, piece)| (*to, bytemuck::cast_slice(&piece.shapes).to_vec())));
    let begin = |(sender, codes): (usize, Vec<u8>)| {
        let shapes: Vec<Shape> = codes.into_iter().map(|code| Shape::EVERY[code as usize]).collect();
        (sender, Piece { offsets: offsets_of(&shapes), shapes, ..empty.clone() })
    };
    let mut post = Post { comm, outgoing, incoming: shapes.into_iter().map(begin).collect() };
    if empty.rings.is_some() {
        post.carry(|piece| &mut piece.offsets);
        post.carry_lists(|piece| &mut piece.rings);
    }
    if empty.listed.is_some() {
        post.carry_lists(|piece| &mut piece.listed);
    }
    post.carry(|piece| &mut piece.vertices);
    post.carry(|piece| &mut piece.points);
    post.carry(|piece| &mut piece.point_ids);
    post.carry(|piece| &mut piece.serials);
    post.carry(|piece| &mut piece.input_cells);
    post.carry(|piece| &mut piece.groups);
    post.carry(|piece| &mut piece.face_groups);
    for column in 0..empty.columns.len() {
        post.carry(|piece| &mut piece.columns[column]);
    }
    post.incoming.into_iter().collect()
}

fn extend_exactly<T: Copy>(values: &mut Vec<T>, more: &[T]) {
    values.reserve_exact(more.len());
    values.extend_from_slice(more);
}

impl Piece {
    pub(in crate::mesh) fn selector(&self) -> Selector<'_> {
        Selector { piece: self, index: vec![NONE; self.points.len()] }
    }

    /// Adds the cells of `other`, whose point `p` is `index[p]` here. The caller adds the points.
    pub(in crate::mesh) fn append_cells(&mut self, other: &Piece, index: &[u32]) {
        let (cells, corners) = (self.count() as u32, self.vertices.len() as u32);
        assert!(
            self.vertices.len() + other.vertices.len() < NONE as usize,
            "a rank's cells have fewer than 2^32 corners"
        );
        extend_exactly(&mut self.shapes, &other.shapes);
        self.offsets.reserve_exact(other.count());
        self.offsets.extend(other.offsets[1..].iter().map(|offset| corners + offset));
        self.vertices.reserve_exact(other.vertices.len());
        self.vertices.extend(other.vertices.iter().map(|&point| index[point as usize]));
        self.rings.iter_mut().zip(&other.rings).for_each(|(rings, more)| rings.append(more));
        self.listed.iter_mut().zip(&other.listed).for_each(|(listed, more)| listed.append(more));
        extend_exactly(&mut self.serials, &other.serials);
        extend_exactly(&mut self.input_cells, &other.input_cells);
        extend_exactly(&mut self.groups, &other.groups);
        self.face_groups.extend(other.face_groups.iter().map(|group| FaceGroup { cell: cells + group.cell, ..*group }));
        self.columns.iter_mut().zip(&other.columns).for_each(|(column, more)| extend_exactly(column, more));
    }

    /// Puts the points in the order in which the cells first use them.
    pub(in crate::mesh) fn order_points(&mut self) {
        let (mut index, mut order) = (vec![NONE; self.points.len()], Vec::with_capacity(self.points.len()));
        for point in &mut self.vertices {
            let new = &mut index[*point as usize];
            if *new == NONE {
                *new = order.len() as u32;
                order.push(*point);
            }
            *point = *new;
        }
        self.points = gather(&self.points, &order);
        self.point_ids = gather(&self.point_ids, &order);
    }

    /// The same cells in the order of their serials.
    pub(in crate::mesh) fn in_serial_order(self) -> Piece {
        if self.serials.is_sorted() { self } else { self.selector().select(&sorted_order(&self.serials)) }
    }

    /// Collective. Moves each cell to its destination. Cells arrive by increasing sender, in the sender's order.
    /// If any moves, the points are put in the order of their ids.
    pub(in crate::mesh) fn migrate(self, comm: &Comm, destinations: &[u32]) -> Piece {
        let mut lists = vec![Vec::new(); comm.size()];
        destinations.iter().zip(0..).for_each(|(&rank, cell)| lists[rank as usize].push(cell));
        if comm.all(lists[comm.rank()].len() == self.count()) {
            return self;
        }
        let empty = self.empty_like();
        let mut selector = self.selector();
        let wanted = lists.into_iter().enumerate().filter(|(_, cells)| !cells.is_empty());
        let outgoing = wanted.map(|(rank, cells)| (rank, selector.select(&cells))).collect();
        drop(selector);
        drop(self);
        let parts = exchange_pieces(comm, &empty, outgoing);
        joined(empty, parts)
    }
}

/// The cells of all the parts, one part after another, and their points in the order of their ids.
pub fn joined(empty: Piece, parts: Vec<(usize, Piece)>) -> Piece {
    let mut joined = empty;
    let (index, count) = places(&parts.iter().map(|(_, part)| &part.point_ids[..]).collect::<Vec<_>>().concat());
    (joined.points, joined.point_ids) = (vec![[0.0; 3]; count], vec![0; count]);
    let mut rest = &index[..];
    for (_, part) in parts {
        let index;
        (index, rest) = rest.split_at(part.points.len());
        for (from, &to) in index.iter().enumerate() {
            joined.points[to as usize] = part.points[from];
            joined.point_ids[to as usize] = part.point_ids[from];
        }
        joined.append_cells(&part, index);
    }
    joined
}
