//! From a well's survey points to its straight legs. No stretch is in two of them, and points that lie on a line, to
//! within the bore's radius, make one leg however many they are.

use crate::mesh::Point;
use crate::mesh::vector::{add_scaled, dot, norm, sub};

/// Two segments can share a stretch only if the cosine of their angle is this large.
const PARALLEL: f64 = 0.99;

pub type Segment = [Point; 2];

fn at([a, b]: Segment, share: f64) -> Point {
    if share == 1.0 { b } else { add_scaled(a, sub(b, a), share) }
}

/// How far along a segment's line a point lies: 0 at its start, and 1 at its end.
fn share_along([a, b]: Segment, point: Point) -> f64 {
    if a == b { 0.0 } else { dot(sub(point, a), sub(b, a)) / dot(sub(b, a), sub(b, a)) }
}

fn distance(segment: Segment, point: Point) -> f64 {
    norm(sub(point, at(segment, share_along(segment, point).clamp(0.0, 1.0))))
}

/// The shares of `own` between which it runs within `radius` of an `earlier` segment.
fn overlap(own: Segment, earlier: Segment, radius: f64) -> Option<[f64; 2]> {
    let [a, b] = earlier.map(|end| share_along(own, end).clamp(0.0, 1.0));
    let [u, v] = [own, earlier].map(|[from, to]| sub(to, from));
    let is_shared = a != b
        && dot(u, v).abs() >= PARALLEL * norm(u) * norm(v)
        && [a, b].iter().all(|&share| distance(earlier, at(own, share)) <= radius);
    is_shared.then_some([a.min(b), a.max(b)])
}

/// The parts of a segment that no `earlier` one covers.
fn new_parts(own: Segment, earlier: &[Segment], radius: f64) -> Vec<Segment> {
    let mut covered: Vec<[f64; 2]> = earlier.iter().filter_map(|&other| overlap(own, other, radius)).collect();
    if covered.is_empty() {
        return vec![own];
    }
    covered.sort_by(|a, b| a[0].total_cmp(&b[0]));
    let (mut parts, mut from) = (Vec::new(), 0.0_f64);
    for [start, end] in covered.into_iter().chain([[1.0; 2]]) {
        parts.extend(((start - from) * norm(sub(own[1], own[0])) > radius).then(|| [at(own, from), at(own, start)]));
        from = from.max(end);
    }
    parts
}

/// The fewest segments that pass within `radius` of all points, by the algorithm of Douglas and Peucker.
fn straightened(points: &[Point], radius: f64) -> Vec<Segment> {
    let (mut legs, mut pending) = (Vec::new(), vec![points]);
    while let Some(points) = pending.pop() {
        let chord = [points[0], points[points.len() - 1]];
        let gaps = (1..points.len() - 1).map(|index| (index, distance(chord, points[index])));
        match gaps.max_by(|a, b| a.1.total_cmp(&b.1)).filter(|(_, gap)| *gap > radius) {
            Some((bend, _)) => pending.extend([&points[bend..], &points[..=bend]]),
            None => legs.push(chord),
        }
    }
    legs
}

/// One leg for two that continue each other, as opposite laterals do.
fn joined(one: Segment, other: Segment, radius: f64) -> Option<Segment> {
    [(0, 0), (0, 1), (1, 0), (1, 1)].into_iter().find_map(|(own, theirs): (usize, usize)| {
        let mut whole = one;
        whole[own] = other[1 - theirs];
        let share = share_along(whole, one[own]);
        (one[own] == other[theirs] && 0.0 < share && share < 1.0 && distance(whole, one[own]) <= radius)
            .then_some(whole)
    })
}

/// The legs of a well with these branches. The first has the first branch's start.
pub fn legs(branches: &[Vec<Point>], radius: f64) -> Vec<Segment> {
    let (mut earlier, mut lines) = (Vec::new(), Vec::<Vec<Point>>::new());
    for ends in branches.iter().flat_map(|branch| branch.windows(2)) {
        for [from, to] in new_parts([ends[0], ends[1]], &earlier, radius) {
            match lines.last_mut().filter(|line| line.last() == Some(&from)) {
                Some(line) => line.push(to),
                None => lines.push(vec![from, to]),
            }
        }
        earlier.push([ends[0], ends[1]]);
    }
    let mut legs: Vec<Segment> = Vec::new();
    for line in lines {
        let mut own = straightened(&line, radius);
        if let Some((whole, leg)) = legs.iter_mut().find_map(|leg| Some((joined(*leg, own[0], radius)?, leg))) {
            *leg = whole;
            own.remove(0);
        }
        legs.extend(own);
    }
    legs
}

#[cfg(test)]
mod tests {
    use super::*;

    fn length(legs: &[Segment]) -> f64 {
        legs.iter().map(|&[a, b]| norm(sub(b, a))).sum()
    }

    #[test]
    fn a_straight_well_is_one_leg_however_it_is_surveyed() {
        let ends = [[3.0, 7.0, -1.0], [411.0, 250.0, -97.0]];
        let rounded = |share: f64| at(ends, share).map(|x| (100.0 * x).round() / 100.0);
        let survey: Vec<Point> = (0..=180).map(|index| rounded(f64::from(index) / 180.0)).collect();
        assert_eq!(legs(&[survey], 0.1), [ends]);
    }

    #[test]
    fn a_random_walk_along_a_line_covers_its_span_once() {
        let mut random = fastrand::Rng::with_seed(3);
        for _ in 0..200 {
            let mut stops: Vec<f64> = (0..6).map(|_| f64::from(random.i32(-50..50))).collect();
            stops.dedup();
            let span = stops.iter().copied().fold(f64::MIN, f64::max) - stops.iter().copied().fold(f64::MAX, f64::min);
            let path: Vec<Point> = stops.iter().map(|stop| [0.6 * stop, 5.0, 0.8 * stop]).collect();
            assert!((length(&legs(&[path], 0.1)) - span).abs() < 1e-9, "{stops:?}");
        }
    }

    #[test]
    fn branches_share_their_trunk_and_keep_their_bends() {
        let (top, junction) = ([0.0; 3], [0.0, 0.0, -10.0]);
        let branches =
            [vec![top, junction, [30.0, 0.0, -10.0]], vec![top, [0.0, 0.0, -4.0], junction, [0.0, 20.0, -10.0]]];
        let found = legs(&branches, 0.1);
        assert_eq!((found.len(), length(&found)), (3, 60.0));
    }
}
