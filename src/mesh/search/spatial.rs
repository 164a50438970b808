//! Recursive bisection of points: an order that keeps neighbours close, and a tree to search.

use crate::mesh::geometry::vector::{Bounds, Point, max_norm, sub};
use crate::mesh::topology::piece::TASK;

/// A position in fixed point, on one scale for all axes, and whose it is.
#[repr(C)]
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
pub struct Site {
    at: [u32; 3],
    pub index: u32,
}

impl Site {
    /// A site for each point, which must lie within `bounds`.
    pub fn all(bounds: &Bounds, points: impl Iterator<Item = Point>) -> Vec<Site> {
        let factor = f64::from(u32::MAX) / max_norm(bounds.size());
        points
            .zip(0..)
            .map(|(point, index)| Site { at: sub(point, bounds.low).map(|x| (x * factor) as u32), index })
            .collect()
    }

    /// Orders sites along an axis. The others break ties, so that a cut through a plane of sites is a line.
    #[inline]
    pub fn along(&self, axis: usize) -> u64 {
        let coarse = |others: [usize; 3]| u64::from(self.at[others[axis]] >> 16);
        u64::from(self.at[axis]) << 32 | coarse([1, 2, 0]) << 16 | coarse([2, 0, 1])
    }
}

/// Puts the `count` sites that are lowest along their longest axis first. Returns that axis.
pub fn split(sites: &mut [Site], count: usize) -> usize {
    let (mut low, mut high) = ([u32::MAX; 3], [0; 3]);
    for site in &*sites {
        for axis in 0..3 {
            (low[axis], high[axis]) = (low[axis].min(site.at[axis]), high[axis].max(site.at[axis]));
        }
    }
    let axis = (0..3).max_by_key(|&axis| high[axis] - low[axis]).unwrap_or(0);
    sites.select_nth_unstable_by_key(count, |site| site.along(axis));
    axis
}

/// How many of `count` sites, more than `leaf`, go to the first half.
fn half(count: usize, leaf: usize) -> usize {
    count.div_ceil(leaf) / 2 * leaf
}

/// Orders the sites so that each run of `leaf` of them is compact, and so is each subtree of runs.
pub fn bisect(sites: &mut [Site], leaf: usize) {
    if sites.len() <= leaf {
        return;
    }
    let count = half(sites.len(), leaf);
    split(sites, count);
    let (first, second) = sites.split_at_mut(count);
    if count > TASK {
        rayon::join(|| bisect(first, leaf), || bisect(second, leaf));
    } else {
        bisect(first, leaf);
        bisect(second, leaf);
    }
}

/// A k-d tree of points.
pub struct PointTree {
    points: Vec<(Point, u32)>,
    /// Node `i` has the children `2i` and `2i + 1`; the root is 1.
    nodes: Vec<Bounds>,
}

impl PointTree {
    const LEAF: usize = 8;

    pub fn new(points: &[Point]) -> Self {
        let mut sites = Site::all(&Bounds::of(points.iter().copied()), points.iter().copied());
        bisect(&mut sites, Self::LEAF);
        let mut tree = Self {
            points: sites.iter().map(|site| (points[site.index as usize], site.index)).collect(),
            nodes: vec![Bounds::EMPTY; 2 * points.len().div_ceil(Self::LEAF).next_power_of_two()],
        };
        tree.enclose(1, 0, points.len());
        tree
    }

    fn enclose(&mut self, node: usize, start: usize, count: usize) -> Bounds {
        self.nodes[node] = if count <= Self::LEAF {
            Bounds::of(self.points[start..start + count].iter().map(|&(point, _)| point))
        } else {
            let first = half(count, Self::LEAF);
            self.enclose(2 * node, start, first).join(&self.enclose(2 * node + 1, start + first, count - first))
        };
        self.nodes[node]
    }

    /// Appends the points within `bounds`, each with its index.
    pub fn collect(&self, bounds: &Bounds, found: &mut Vec<(Point, u32)>) {
        self.descend(1, &self.points, bounds, found);
    }

    fn descend(&self, node: usize, points: &[(Point, u32)], bounds: &Bounds, found: &mut Vec<(Point, u32)>) {
        if !self.nodes[node].overlaps(bounds) {
            return;
        }
        if points.len() <= Self::LEAF {
            return found.extend(points.iter().filter(|(point, _)| bounds.contains(*point)));
        }
        let (first, second) = points.split_at(half(points.len(), Self::LEAF));
        self.descend(2 * node, first, bounds, found);
        self.descend(2 * node + 1, second, bounds, found);
    }
}
