//! How the sides of two columns overlap, between the two pillars that they share.
//!
//! There a cell's top or bottom is an [`Edge`] from one pillar to the other, and its side a [`Band`] between two edges.
//! So is each void above, between and below the cells. Two bands overlap in a convex polygon, whose corners are nodes
//! and crossings of edges. Which these are follows from the order of the nodes alone, so round-off has no say in it.

/// Its nodes on the first and the second pillar. A node with a higher number is deeper.
pub type Edge = [i64; 2];

const ABOVE_ALL: Edge = [-1; 2];
const BELOW_ALL: Edge = [i64::MAX; 2];

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Band {
    pub top: Edge,
    pub bottom: Edge,
    /// `None` in a void.
    pub cell: Option<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Vertex {
    Node(i64),
    /// Of an edge of the first column and one of the second.
    Crossing(Edge, Edge),
}

/// Whether an edge is above another at one end at least.
fn is_partly_above(a: Edge, b: Edge) -> bool {
    a[0] < b[0] || a[1] < b[1]
}

fn cross(a: Edge, b: Edge) -> bool {
    is_partly_above(a, b) && is_partly_above(b, a)
}

/// A column's bands, from its cells' own, downwards. With the voids they fill all depths, and none is empty.
pub fn bands(cells: impl Iterator<Item = Band>) -> Vec<Band> {
    let (mut bands, mut above) = (Vec::new(), ABOVE_ALL);
    for cell in cells {
        let void = Band { top: above, bottom: cell.top, cell: None };
        bands.extend([void, cell].into_iter().filter(|band| band.top != band.bottom));
        above = cell.bottom;
    }
    bands.push(Band { top: above, bottom: BELOW_ALL, cell: None });
    bands
}

/// Those of a column's bands that overlap a band of the other.
pub fn overlapping<'a>(bands: &'a [Band], band: &Band) -> &'a [Band] {
    let rest = &bands[bands.partition_point(|other| !is_partly_above(band.top, other.bottom))..];
    &rest[..rest.partition_point(|other| is_partly_above(other.top, band.bottom))]
}

/// The edges of a column's bands that cross an edge of the other, from the first pillar to the second.
pub fn crossing(bands: &[Band], edge: Edge) -> Vec<Edge> {
    let rest = &bands[bands.partition_point(|other| !is_partly_above(edge, other.bottom))..];
    let mut edges: Vec<Edge> = rest.iter().map(|other| other.bottom).take_while(|&other| cross(edge, other)).collect();
    if edges.first().is_some_and(|first| first[0] < edge[0]) {
        edges.reverse();
    }
    edges
}

/// The polygon in which a band of the first column overlaps one of the second: up the first pillar, along the top,
/// down the second pillar, and back along the bottom.
pub fn overlap(a: &Band, b: &Band) -> Vec<Vertex> {
    let mut polygon = Vec::with_capacity(6);
    for (end, (edge_a, edge_b)) in [(a.top, b.top), (a.bottom, b.bottom)].into_iter().enumerate() {
        let (top, bottom) = (a.top[end].max(b.top[end]), a.bottom[end].min(b.bottom[end]));
        if a.top[end] > b.bottom[end] {
            polygon.push(Vertex::Crossing(a.top, b.bottom));
        } else if b.top[end] > a.bottom[end] {
            polygon.push(Vertex::Crossing(a.bottom, b.top));
        } else {
            polygon.extend(if end == 0 { [bottom, top] } else { [top, bottom] }.map(Vertex::Node));
        }
        polygon.extend(cross(edge_a, edge_b).then_some(Vertex::Crossing(edge_a, edge_b)));
    }
    polygon.dedup();
    polygon
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A node's number is its depth, and the pillars are at 0 and 1.
    fn place(vertex: Vertex, is_first_end: bool) -> [f64; 2] {
        match vertex {
            Vertex::Node(node) => [f64::from(!is_first_end), (node / 2) as f64],
            Vertex::Crossing(a, b) => {
                let [a, b] = [a, b].map(|edge| edge.map(|node| (node / 2) as f64));
                let along = (b[0] - a[0]) / (a[1] - a[0] - b[1] + b[0]);
                [along, a[0] + along * (a[1] - a[0])]
            }
        }
    }

    fn area(polygon: &[Vertex]) -> f64 {
        let points: Vec<_> =
            polygon.iter().map(|&v| place(v, matches!(v, Vertex::Node(node) if node % 2 == 0))).collect();
        let next = points.iter().cycle().skip(1);
        points.iter().zip(next).map(|(p, q)| 0.5 * (p[0] * q[1] - p[1] * q[0])).sum()
    }

    #[test]
    fn the_overlaps_of_a_side_fill_it() {
        let mut random = fastrand::Rng::with_seed(13);
        // Even nodes are on the first pillar and odd ones on the second. Many layers pinch, touch or cross.
        let mut column = || {
            let mut edge = [2 * random.i64(0..6), 2 * random.i64(0..6) + 1];
            let mut step = |most: i64| {
                edge = edge.map(|node| node + 2 * random.i64(-1..=most).max(0));
                edge
            };
            bands((0..5).map(|cell| Band { top: step(1), bottom: step(3), cell: Some(cell) }))
        };
        let mut crossings = 0;
        for _ in 0..500 {
            let (first, second) = (column(), column());
            for band in first.iter().filter(|band| band.cell.is_some()) {
                let pieces: Vec<_> = overlapping(&second, band).iter().map(|other| overlap(band, other)).collect();
                assert!(pieces.iter().all(|piece| area(piece) > 1e-9), "{pieces:?}");
                let whole = (band.bottom[0] - band.top[0] + band.bottom[1] - band.top[1]) as f64 / 4.0;
                assert!((pieces.iter().map(|piece| area(piece)).sum::<f64>() - whole).abs() < 1e-9);
                let on_top: Vec<_> =
                    crossing(&second, band.top).into_iter().map(|b| Vertex::Crossing(band.top, b)).collect();
                assert!(on_top.is_sorted_by_key(|&vertex| place(vertex, true)[0]));
                assert!(on_top.iter().all(|vertex| pieces.iter().flatten().any(|other| other == vertex)));
                crossings += on_top.len();
            }
        }
        assert!(crossings > 100);
    }
}
