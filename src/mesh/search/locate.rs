//! Which cell holds a point, and which cells a path crosses.

use std::ops::Range;

use rayon::prelude::*;

use super::spatial::PointTree;
use crate::mesh::geometry::vector::{Bounds, Point, add_scaled, max_norm, norm, sub};
use crate::mesh::topology::local::Mesh;
use crate::parallel::Comm;

/// Consecutive cells lie close together, so a search passes over this many at a time.
const RUN: usize = 32;
/// A path that crosses less than this share of a cell only grazes it.
const SLIVER: f64 = 1e-6;

/// A cell, as its owner numbers it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Located {
    pub rank: usize,
    pub cell: usize,
}

/// A straight part of a path within one owned cell.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Crossing {
    pub cell: usize,
    pub from: Point,
    pub to: Point,
    /// The distance along the path from its start to `from`.
    pub along: f64,
}

/// Whether the segment from `a` to `b` meets the box.
fn meets(bounds: &Bounds, a: Point, b: Point) -> bool {
    let (mut enter, mut leave) = (0.0_f64, 1.0_f64);
    for axis in (0..3).filter(|&axis| a[axis] != b[axis]) {
        let [low, high] = [bounds.low, bounds.high].map(|side| (side[axis] - a[axis]) / (b[axis] - a[axis]));
        (enter, leave) = (enter.max(low.min(high)), leave.min(low.max(high)));
    }
    enter <= leave && bounds.overlaps(&Bounds::of([a, b]))
}

impl Mesh {
    /// The first `cells` cells in runs, each with a box that holds it with room for round-off.
    fn runs(&self, cells: usize) -> impl ParallelIterator<Item = (Range<usize>, Bounds)> + '_ {
        (0..cells.div_ceil(RUN)).into_par_iter().with_min_len(64).map(move |run| {
            let run = run * RUN..cells.min((run + 1) * RUN);
            let corners = &self.vertices[self.offsets[run.start] as usize..self.offsets[run.end] as usize];
            (run, Bounds::of(corners.iter().map(|&point| self.points[point as usize])).padded())
        })
    }

    /// Each `(index of a point, owned cell that holds it)`, of the pairs that are `wanted`.
    pub(in crate::mesh) fn holders(
        &self,
        points: &[Point],
        wanted: impl Fn(usize, usize) -> bool + Sync,
    ) -> Vec<(usize, usize)> {
        if points.is_empty() {
            return Vec::new();
        }
        let tree = PointTree::new(points);
        let search = |(run, bounds): (Range<usize>, Bounds)| {
            let (mut near, mut found) = (Vec::new(), Vec::new());
            tree.collect(&bounds, &mut near);
            for cell in if near.is_empty() { 0..0 } else { run } {
                let bounds = self.cell_bounds(cell).padded();
                for &(point, index) in near.iter().filter(|(point, _)| bounds.contains(*point)) {
                    if wanted(index as usize, cell) && self.contains(cell, point) {
                        found.push((index as usize, cell));
                    }
                }
            }
            found
        };
        self.runs(self.owned).flat_map_iter(search).collect()
    }

    /// In 2D, z does not count.
    fn in_space(&self, points: &[Point]) -> Vec<Point> {
        points.iter().map(|&[x, y, z]| [x, y, if self.dimension == 2 { 0.0 } else { z }]).collect()
    }

    /// Collective, with the same points and result on every rank. The cell that holds each point; of those that
    /// touch it, the one of lowest serial.
    pub fn locate(&self, comm: &Comm, points: &[Point]) -> Vec<Option<Located>> {
        let holders = self.holders(&self.in_space(points), |_, _| true);
        let (mut serials, mut places) = (vec![i64::MAX; points.len()], vec![-1_i64; points.len()]);
        holders.iter().for_each(|&(point, cell)| serials[point] = serials[point].min(self.serials[cell] as i64));
        comm.min_each(&mut serials);
        for (point, cell) in holders.into_iter().filter(|&(point, cell)| self.serials[cell] as i64 == serials[point]) {
            places[point] = (comm.rank() << 32 | cell) as i64;
        }
        comm.max_each(&mut places);
        let located = |place: usize| Located { rank: place >> 32, cell: place & 0xffff_ffff };
        places.into_iter().map(|place| usize::try_from(place).ok().map(located)).collect()
    }

    /// The parts of a polyline in this rank's owned cells, in the path's order. A stretch along a face or an edge
    /// belongs to the cell of lowest serial there. All such cells are owned or ghosts, so no message is needed.
    pub fn trace(&self, path: &[Point]) -> Vec<Crossing> {
        let path = self.in_space(path);
        let reach = Bounds::of(path.iter().copied());
        let runs: Vec<_> = self.runs(self.count()).filter(|(_, bounds)| bounds.overlaps(&reach)).collect();
        let (mut crossings, mut start) = (Vec::new(), 0.0);
        for (&a, &b) in path.iter().zip(path.iter().skip(1)).filter(|(a, b)| a != b) {
            let (direction, length) = (sub(b, a), norm(sub(b, a)));
            let mut stretches = Vec::new();
            for cell in runs.iter().filter(|(_, bounds)| meets(bounds, a, b)).flat_map(|(run, _)| run.clone()) {
                if meets(&self.cell_bounds(cell).padded(), a, b) {
                    let within =
                        if self.is_plain(cell) { self.cell(cell).clip(a, b) } else { self.polytope(cell).clip(a, b) };
                    stretches.extend(within.into_iter().map(|stretch| (cell, stretch)));
                }
            }
            stretches.sort_by(|one, other| one.1[0].total_cmp(&other.1[0]));
            for &(cell, [mut from, to]) in stretches.iter().filter(|(cell, _)| *cell < self.owned) {
                let polytope = self.polytope(cell);
                let size = if self.is_plain(cell) { polytope.shortest_edge() } else { polytope.thickness() };
                let round_off = polytope.round_off() + 4.0 * f64::EPSILON * max_norm(direction);
                let sliver = (SLIVER * size + 100.0 * round_off) / length;
                let taken = stretches.iter().filter(|(other, _)| self.serials[*other] < self.serials[cell]);
                for [begin, end] in taken.map(|(_, stretch)| *stretch).chain([[to, to]]) {
                    if begin.min(to) - from > sliver {
                        let [first, last] = [from, begin.min(to)].map(|t| add_scaled(a, direction, t));
                        crossings.push(Crossing { cell, from: first, to: last, along: start + from * length });
                    }
                    from = from.max(end);
                }
            }
            start += length;
        }
        crossings.sort_by(|one, other| one.along.total_cmp(&other.along));
        crossings
    }
}
