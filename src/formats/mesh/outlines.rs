//! The faces of polygons and polyhedra. One that has the faces of a simpler shape becomes that shape.

use super::sink::{Element, Kind, NONE};
use crate::formats::stream::deal::{Shares, Stream};
use crate::parallel::Comm;

/// The faces of this rank's polygons and polyhedra, in the order of the elements. A polygon has one.
#[derive(Default)]
pub struct Outlines {
    /// The nodes of one face after another. Each element's [`Element::span`] is its part of these.
    pub nodes: Vec<u64>,
    /// How many nodes each face of a polyhedron has.
    pub sizes: Vec<u32>,
}

fn is_same_ring(one: &[u64], other: &[u64]) -> bool {
    let count = one.len();
    let runs = |start: usize, step: usize| (0..count).all(|k| other[(start + k * step) % count] == one[k]);
    other.len() == count && (0..count).any(|start| runs(start, 1) || runs(start, count - 1))
}

/// The shape that has just these faces, and its corners in VTK's order or the mirror image of that.
fn recognise(faces: &[&[u64]]) -> Option<(Kind, Vec<u64>)> {
    let with = |size: usize| faces.iter().filter(move |face| face.len() == size);
    let (kind, base) = match (faces.len(), with(3).count(), with(4).count()) {
        (4, 4, 0) => (Kind::Tetrahedron, with(3).next()?),
        (5, 4, 1) => (Kind::Pyramid, with(4).next()?),
        (5, 2, 3) => (Kind::Wedge, with(3).next()?),
        (6, 0, 6) => (Kind::Hexahedron, with(4).next()?),
        _ => return None,
    };
    // One edge leaves the base at each of its corners.
    let edges = faces.iter().flat_map(|face| face.iter().zip(face.iter().cycle().skip(1)));
    let edges = edges.flat_map(|(&a, &b)| [[a, b], [b, a]]);
    let above = |&corner: &u64| edges.clone().find(|[a, b]| *a == corner && !base.contains(b)).map(|[_, b]| b);
    let top: Vec<u64> = base.iter().map(above).collect::<Option<_>>()?;

    let mut expected = vec![top.clone()];
    expected
        .extend((0..base.len()).map(|k| vec![top[k], base[k], base[(k + 1) % base.len()], top[(k + 1) % base.len()]]));
    let mut corners = [*base, &top[..]].concat();
    if matches!(kind, Kind::Tetrahedron | Kind::Pyramid) {
        corners.dedup();
        expected.remove(0);
        expected.iter_mut().for_each(|side| side.truncate(3));
    }
    let is_distinct = (1..corners.len()).all(|k| !corners[..k].contains(&corners[k]));
    let has_all = expected.iter().all(|side| faces.iter().any(|face| is_same_ring(side, face)));
    (corners.len() == kind.corners() && is_distinct && has_all).then_some((kind, corners))
}

impl Outlines {
    /// Collective. Fetches the faces that the elements name.
    pub fn fetch(comm: &Comm, shares: &mut Shares, elements: &mut [Element]) -> Self {
        let wanted = elements.iter().filter_map(Element::span).map(|span| span.start as u64..span.end as u64);
        let faces = shares.take(Stream::CellFaces).fetch(comm, wanted);
        let spans = shares.take(Stream::FaceSpans).fetch(comm, faces.into_iter().map(|face| 2 * face..2 * face + 2));
        let nodes = shares.take(Stream::FaceNodes).fetch(comm, spans.chunks(2).map(|span| span[0]..span[1]));
        let mut rings = spans.chunks(2).scan(&nodes[..], |rest, span| rest.split_off(..(span[1] - span[0]) as usize));

        let mut outlines = Self::default();
        for element in elements {
            let Some(span) = element.span() else { continue };
            let faces: Vec<&[u64]> = rings.by_ref().take(span.len()).collect();
            if let Some((kind, corners)) = recognise(&faces) {
                element.nodes = std::array::from_fn(|k| corners.get(k).copied().unwrap_or(NONE));
                element.code = kind as u32;
                continue;
            }
            let start = outlines.nodes.len() as u64;
            outlines.nodes.extend(faces.iter().copied().flatten());
            element.nodes = Element::spanning(start..outlines.nodes.len() as u64);
            if element.code == Kind::Polyhedron as u32 {
                outlines.sizes.extend(faces.iter().map(|face| face.len() as u32));
            }
        }
        outlines
    }

    /// An element's corners, or the nodes of its faces.
    pub fn nodes_of<'a>(&'a self, element: &'a Element) -> &'a [u64] {
        element.span().map_or_else(|| element.corners(), |span| &self.nodes[span])
    }

    pub fn nodes_mut<'a>(&'a mut self, element: &'a mut Element) -> &'a mut [u64] {
        match (element.span(), element.corners().len()) {
            (Some(span), _) => &mut self.nodes[span],
            (None, corners) => &mut element.nodes[..corners],
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shapes_are_recognised_in_any_order_and_others_are_not() {
        let hexahedron: &[&[u64]] =
            &[&[0, 1, 2, 3], &[4, 5, 6, 7], &[0, 1, 5, 4], &[1, 2, 6, 5], &[2, 3, 7, 6], &[3, 0, 4, 7]];
        let wedge: &[&[u64]] = &[&[0, 1, 2], &[3, 4, 5], &[0, 1, 4, 3], &[1, 2, 5, 4], &[2, 0, 3, 5]];
        let pyramid: &[&[u64]] = &[&[0, 1, 2, 3], &[0, 1, 4], &[1, 2, 4], &[2, 3, 4], &[3, 0, 4]];
        let tetrahedron: &[&[u64]] = &[&[0, 1, 2], &[0, 1, 3], &[1, 2, 3], &[2, 0, 3]];
        let mut random = fastrand::Rng::with_seed(1);
        let shapes = [
            (Kind::Hexahedron, hexahedron),
            (Kind::Wedge, wedge),
            (Kind::Pyramid, pyramid),
            (Kind::Tetrahedron, tetrahedron),
        ];
        for (kind, table) in shapes.into_iter().cycle().take(200) {
            let mut faces: Vec<Vec<u64>> = table.iter().map(|face| face.to_vec()).collect();
            random.shuffle(&mut faces);
            for face in &mut faces {
                face.rotate_left(random.usize(..3));
                if random.bool() {
                    face.reverse();
                }
            }
            let recognised = |faces: &[Vec<u64>]| recognise(&faces.iter().map(Vec::as_slice).collect::<Vec<_>>());
            let (found, corners) = recognised(&faces).unwrap();
            assert_eq!(found, kind);
            for side in table {
                let side: Vec<u64> = side.iter().map(|&k| corners[k as usize]).collect();
                assert!(faces.iter().any(|face| is_same_ring(&side, face)));
            }
            faces[0][0] = 9;
            assert_eq!(recognised(&faces), None);
        }
    }
}
