//! The order of a rank's cells, which decides how fast the kernels and the matrix are.
//!
//! Where consecutive cells have consecutive neighbours, eight or sixteen are loaded at once. So hexahedra, wedges and
//! quadrilaterals are strung into *rows* through their opposite faces, whatever their order in the file. The rows of a
//! layered mesh are its columns, and a deck keeps its own order. Other meshes are ordered by recursive bisection, which only keeps neighbours close.

use crate::kernels::sums::tabulate;
use crate::mesh::geometry::shape::Shape;
use crate::mesh::geometry::vector::Bounds;
use crate::mesh::search::spatial::{Site, bisect};
use crate::mesh::topology::neighbours::file_under;
use crate::mesh::topology::numbering::sorted_order;
use crate::mesh::topology::piece::Piece;
use crate::mesh::topology::ragged::Ragged;
use crate::mesh::topology::transfer::NONE;

/// Rows that are shorter than this on average gain less than they lose in compactness.
const SHORTEST_ROWS: usize = 4;
/// Bisection stops at so many cells or blocks.
const LEAF: usize = 4;

/// For each cell, the one that follows it along each reference axis, if that has its vertices in the same order.
fn followers(piece: &Piece) -> Vec<[u32; 3]> {
    let firsts = (0..piece.count()).map(|cell| (piece.vertices(cell)[0], cell as u32));
    let (offsets, cells) = file_under(piece.points.len(), firsts);
    let follower = |cell: usize, axis: usize, pairs: &[[usize; 2]]| {
        let (own, shape) = (piece.vertices(cell), piece.shape(cell));
        let start = own[shape.corners()[0].ends[axis] as usize] as usize;
        let follows = |&&other: &&u32| {
            let theirs = piece.vertices(other as usize);
            piece.shape(other as usize) == shape && pairs.iter().all(|&[low, high]| theirs[low] == own[high])
        };
        cells[offsets[start] as usize..offsets[start + 1] as usize].iter().find(follows).map_or(NONE, |&other| other)
    };
    tabulate(piece.count(), |cell| match piece.shape(cell) {
        Shape::Hexahedron => [
            follower(cell, 0, &[[3, 2], [4, 5], [7, 6]]),
            follower(cell, 1, &[[1, 2], [4, 7], [5, 6]]),
            follower(cell, 2, &[[1, 5], [2, 6], [3, 7]]),
        ],
        Shape::Wedge => [NONE, NONE, follower(cell, 2, &[[1, 4], [2, 5]])],
        Shape::Quadrilateral => [follower(cell, 0, &[[3, 2]]), follower(cell, 1, &[[1, 2]]), NONE],
        _ => [NONE; 3],
    })
}

/// The rows along one axis, and the row of each cell. A ring of cells is cut anywhere.
fn string_rows(followers: &[[u32; 3]], axis: usize) -> (Ragged<u32>, Vec<u32>) {
    let mut is_first = vec![true; followers.len()];
    followers.iter().filter(|next| next[axis] != NONE).for_each(|next| is_first[next[axis] as usize] = false);
    let (mut rows, mut row_of) = (Ragged::default(), vec![NONE; followers.len()]);
    for first in (0..followers.len()).filter(|&cell| is_first[cell]).chain(0..followers.len()) {
        let (mut cell, row) = (first as u32, rows.ends.len() as u32);
        if row_of[first] == NONE {
            rows.push(std::iter::from_fn(|| {
                *row_of.get_mut(cell as usize).filter(|row| **row == NONE)? = row;
                let next = followers[cell as usize][axis];
                Some(std::mem::replace(&mut cell, next))
            }));
        }
    }
    (rows, row_of)
}

/// Rows that lie side by side as those of a box do: each with its steps across the two other axes, the slower first.
type Block = Vec<([i32; 2], u32)>;

fn find_blocks(followers: &[[u32; 3]], axis: usize, rows: &Ragged<u32>, row_of: &[u32]) -> Vec<Block> {
    let mut beside = vec![Vec::new(); rows.ends.len()];
    for (across, step) in (0..3).filter(|&across| across != axis).zip([[0, 1], [1, 0]]) {
        for (row, cells) in rows.rows().enumerate() {
            let mut last = NONE;
            for next in cells.iter().map(|&cell| followers[cell as usize][across]).filter(|&next| next != NONE) {
                if std::mem::replace(&mut last, row_of[next as usize]) != last {
                    beside[row].push((last, step));
                    beside[last as usize].push((row as u32, step.map(|step: i32| -step)));
                }
            }
        }
    }
    let (mut blocks, mut is_placed) = (Vec::new(), vec![false; beside.len()]);
    for first in 0..beside.len() {
        if std::mem::replace(&mut is_placed[first], true) {
            continue;
        }
        let (mut block, mut done): (Block, _) = (vec![([0, 0], first as u32)], 0);
        while let Some(&(at, row)) = block.get(done) {
            for &(other, step) in &beside[row as usize] {
                if !std::mem::replace(&mut is_placed[other as usize], true) {
                    block.push(([at[0] + step[0], at[1] + step[1]], other));
                }
            }
            done += 1;
        }
        block.sort_unstable();
        blocks.push(block);
    }
    blocks
}

impl Piece {
    /// The places of some cells in a compact order.
    fn bisected(&self, cells: impl Iterator<Item = usize>) -> impl Iterator<Item = u32> {
        let mut sites = Site::all(&Bounds::of(self.points.iter().copied()), cells.map(|cell| self.centre(cell)));
        bisect(&mut sites, LEAF);
        sites.into_iter().map(|site| site.index)
    }

    /// Row after row, along the axis that gives the longest. `None` if even those are short.
    fn order_by_rows(&self) -> Option<Vec<u32>> {
        let followers = (!self.shapes.iter().all(|shape| shape.is_simplex())).then(|| followers(self))?;
        let row_count = |axis: usize| followers.iter().filter(|next| next[axis] == NONE).count();
        let axis = (0..3)
            .min_by_key(|&axis| row_count(axis))
            .filter(|&axis| SHORTEST_ROWS * row_count(axis) <= self.count())?;
        let (rows, row_of) = string_rows(&followers, axis);
        let blocks = find_blocks(&followers, axis, &rows, &row_of);
        let order = self.bisected(blocks.iter().map(|block| rows.row(block[0].1 as usize)[0] as usize));
        Some(
            order
                .flat_map(|block| &blocks[block as usize])
                .flat_map(|&(_, row)| rows.row(row as usize))
                .copied()
                .collect(),
        )
    }

    /// The same cells, in the order in which the solver is to have them.
    pub(super) fn in_solver_order(mut self) -> Piece {
        if self.grid.is_some() {
            return self.in_serial_order();
        }
        let order = match self.deck_size {
            // Rows along i, through the faults. Columns would need half as many iterations again.
            Some(_) => sorted_order(&self.serials),
            None => self.order_by_rows().unwrap_or_else(|| self.bisected(0..self.count()).collect()),
        };
        if !order.is_sorted() {
            self = self.selector().select(&order);
        }
        self.order_points();
        self
    }
}
