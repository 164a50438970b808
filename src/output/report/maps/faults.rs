//! Faults and barriers as lines: on a map, and where a plane cuts them.

use std::collections::BTreeMap;

use super::raster::crossings;
use super::sections::Section;
use crate::mesh::Point;
use crate::mesh::vector::{cross, norm, sub};
use crate::output::BarrierFace;

/// A piece of a line, in the coordinates of a picture's window.
#[derive(Clone, Copy)]
pub struct Trace {
    /// See [`BarrierFace::barrier`].
    pub barrier: usize,
    pub ends: [[f64; 2]; 2],
}

/// The line that a face makes on a map, unless it lies flat.
fn on_map(face: &BarrierFace) -> Option<Trace> {
    let [a, b, c, d] = face.corners;
    let area = cross(sub(c, a), sub(d, b));
    let halfway = |p: Point, q: Point| [0, 1].map(|axis| 0.5 * (p[axis] + q[axis]));
    let length = |[p, q]: &[[f64; 2]; 2]| (p[0] - q[0]).hypot(p[1] - q[1]);
    let lines = match c == d {
        true => vec![[a, b], [b, c], [c, a]].into_iter().map(|ends| ends.map(|end| [end[0], end[1]])).collect(),
        false => vec![[halfway(a, b), halfway(c, d)], [halfway(b, c), halfway(d, a)]],
    };
    let ends = lines.into_iter().max_by(|p, q| length(p).total_cmp(&length(q)))?;
    (area[2].abs() <= 0.9 * norm(area)).then_some(Trace { barrier: face.barrier as usize, ends })
}

/// The faces of all faults and barriers, each with the layer of its cell if that has one.
pub struct Faults(pub Vec<(BarrierFace, Option<i64>)>);

impl Faults {
    pub fn in_layer(&self, layer: i64) -> Vec<Trace> {
        self.0
            .iter()
            .filter(|(_, own)| own.is_none_or(|own| own == layer))
            .filter_map(|(face, _)| on_map(face))
            .collect()
    }

    /// Those that `dip` are each drawn in the layer where it has most faces, since it would else be a band.
    pub fn on_whole_map(&self, dip: bool) -> Vec<Trace> {
        let traces = || self.0.iter().filter_map(|(face, layer)| Some((on_map(face)?, *layer)));
        let mut counts = BTreeMap::<(usize, Option<i64>), usize>::new();
        traces().for_each(|(trace, layer)| *counts.entry((trace.barrier, layer)).or_default() += 1);
        let mut best = BTreeMap::<usize, (usize, Option<i64>)>::new();
        for ((barrier, layer), count) in counts {
            let so_far = best.entry(barrier).or_default();
            *so_far = if count > so_far.0 { (count, layer) } else { *so_far };
        }
        traces().filter(|(trace, layer)| !dip || best[&trace.barrier].1 == *layer).map(|(trace, _)| trace).collect()
    }

    /// Where a plane cuts them. `place` gives the picture's coordinates of a point.
    fn cut(&self, height: impl Fn(&Point) -> f64, place: impl Fn(Point) -> [f64; 2]) -> Vec<Trace> {
        let trace = |(face, _): &(BarrierFace, _)| {
            let mut points = Vec::new();
            crossings(&face.corners, &height, true, |point| points.push(place(point)));
            Some(Trace { barrier: face.barrier as usize, ends: *points.first_chunk()? })
        };
        self.0.iter().filter_map(trace).collect()
    }

    pub fn at_height(&self, z: f64) -> Vec<Trace> {
        self.cut(|point| point[2] - z, |point| [point[0], point[1]])
    }

    pub fn in_section(&self, section: &Section) -> Vec<Trace> {
        let in_panels = section.panels.iter().flat_map(|panel| {
            let traces = self.cut(|point| panel.beside(point), |point| [panel.along(&point), point[2]]);
            let is_within = |trace: &Trace| {
                (panel.reach.0..=panel.reach.1).contains(&(0.5 * (trace.ends[0][0] + trace.ends[1][0])))
            };
            traces.into_iter().filter(is_within)
        });
        in_panels.collect()
    }
}
