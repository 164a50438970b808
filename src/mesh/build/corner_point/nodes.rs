//! The nodes on the pillars. Active cells whose corners are at one depth of a pillar share a node there.

use super::pinch::State;
use super::stacks::Stacks;
use crate::formats::deck::Pillar;
use crate::mesh::geometry::vector::Point;

/// The nodes on the pillars of a rank's own columns. Those of one pillar follow each other downwards, so their
/// numbers can be compared in the place of their depths.
pub struct Nodes {
    pub points: Vec<Point>,
    /// The same on every rank that has the pillar, but not dense.
    pub ids: Vec<u64>,
    /// The node at each corner of each known cell, if the cell is active and the corner on such a pillar.
    pub of_cells: Vec<[u32; 8]>,
}

/// A corner of a known cell.
struct Corner {
    depth: f64,
    cell: usize,
    corner: usize,
}

impl Nodes {
    pub fn new(stacks: &Stacks, states: &[State]) -> Self {
        let (share, layers) = (&stacks.share, stacks.share.layers());
        let row = share.size.nx + 1;
        let of_column = |column: u64| [0, 1, row, row + 1].map(|step| column + column / share.size.nx + step);
        let mut pillars: Vec<u64> = share.own.clone().flat_map(of_column).collect();
        pillars.sort_unstable();
        pillars.dedup();

        let mut nodes = Self { points: Vec::new(), ids: Vec::new(), of_cells: vec![[0; 8]; share.cells()] };
        let (mut corners, mut line) = (Vec::new(), Pillar::default());
        for pillar in pillars {
            corners.clear();
            for top in 0..4 {
                let (i, j) = ((pillar % row).wrapping_sub(top as u64 % 2), (pillar / row).wrapping_sub(top as u64 / 2));
                let Some(column) = share.local(i, j) else { continue };
                line = stacks.pillars[column][top];
                for cell in (column * layers..(column + 1) * layers).filter(|&cell| states[cell] == State::Active) {
                    corners.extend([top, top + 4].map(|corner| Corner {
                        depth: stacks.depths[cell][corner],
                        cell,
                        corner,
                    }));
                }
            }
            corners.sort_by(|a, b| a.depth.total_cmp(&b.depth));
            let (mut id, mut depth) = (pillar * 8 * layers as u64, f64::NEG_INFINITY);
            for corner in &corners {
                if corner.depth - depth > stacks.tolerance {
                    depth = corner.depth;
                    nodes.points.push(line.point(depth));
                    nodes.ids.push(id);
                    id += 1;
                }
                nodes.of_cells[corner.cell][corner.corner] = nodes.points.len() as u32 - 1;
            }
        }
        nodes
    }
}
