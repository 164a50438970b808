//! Vertical sections, which follow a line on the map, and the choice of lines that pass through the wells.

use super::raster::{EMPTY, Window, cut, widen};
use super::sites::{Role, Site};
use super::survey::Survey;
use crate::mesh::Point;
use crate::output::store::stored::Cells;

const MOST_FENCES: usize = 3;
const WELLS_A_FENCE: usize = 8;

type Spot = [f64; 2];

fn distance(a: Spot, b: Spot) -> f64 {
    (a[0] - b[0]).hypot(a[1] - b[1])
}

/// One flat part of a section.
pub struct Panel {
    from: Spot,
    direction: Spot,
    /// The section's horizontal coordinate at its two ends.
    pub reach: (f64, f64),
}

impl Panel {
    fn new(from: Spot, to: Spot, start: f64) -> Self {
        let length = distance(from, to);
        Self { from, direction: [0, 1].map(|axis| (to[axis] - from[axis]) / length), reach: (start, start + length) }
    }

    /// The section's horizontal coordinate of a point.
    pub fn along(&self, point: &Point) -> f64 {
        self.reach.0 + (point[0] - self.from[0]) * self.direction[0] + (point[1] - self.from[1]) * self.direction[1]
    }

    /// How far a point is to one side. That is the side of growing x and y, so a panel along a face shows the cell before it.
    pub fn beside(&self, point: &Point) -> f64 {
        let [x, y] = self.direction;
        ((point[1] - self.from[1]) * x - (point[0] - self.from[0]) * y) * (x - y).signum()
    }

    fn distance(&self, point: &Point) -> f64 {
        let along = self.along(point);
        self.beside(point).hypot(along - along.clamp(self.reach.0, self.reach.1))
    }

    /// The point of the map at a horizontal coordinate.
    pub fn spot(&self, along: f64) -> Spot {
        [0, 1].map(|axis| self.from[axis] + (along - self.reach.0) * self.direction[axis])
    }

    /// The corners of a cell's polygon in it, as a horizontal coordinate and a height.
    pub fn cut(&self, cells: &Cells, cell: usize) -> Vec<[f64; 2]> {
        let points = cut(cells, cell, |point| self.beside(point));
        let (low, high) = points.iter().map(|point| self.along(point)).fold(EMPTY, widen);
        let is_within = low < self.reach.1 && self.reach.0 < high;
        points.iter().filter(|_| is_within).map(|point| [self.along(point), point[2]]).collect()
    }
}

pub struct Section {
    pub panels: Vec<Panel>,
    /// If it lies across x (0) or y: that axis, and where. Its horizontal coordinate is then the other one.
    pub across: Option<(usize, f64)>,
    /// A point so near lies in it.
    tolerance: f64,
}

impl Section {
    /// The legs of a site that lie in it, with each end as a horizontal coordinate and a height.
    pub fn legs_of(&self, site: &Site) -> Vec<[[f64; 2]; 2]> {
        let projected = |leg: &[Point; 2]| {
            let panel = self.panels.iter().find(|panel| leg.iter().all(|end| panel.distance(end) <= self.tolerance))?;
            Some(leg.map(|end| [panel.along(&end), end[2]]))
        };
        site.legs.iter().filter_map(projected).collect()
    }
}

/// The points of a line that keep it within a `tolerance` of all of them, by Douglas and Peucker's method.
pub fn simplified(line: &[Spot], tolerance: f64) -> Vec<Spot> {
    let (mut kept, mut ahead) = (vec![0], vec![line.len() - 1]);
    while let Some(&last) = ahead.last() {
        let first = kept[kept.len() - 1];
        let chord = Some(Panel::new(line[first], line[last], 0.0)).filter(|chord| chord.reach.1 > 0.0);
        let away = |at: usize| match &chord {
            Some(chord) => chord.distance(&[line[at][0], line[at][1], 0.0]),
            None => distance(line[first], line[at]),
        };
        let farthest = (first + 1..last).map(|at| (at, away(at))).max_by(|a, b| a.1.total_cmp(&b.1));
        match farthest.filter(|&(_, away)| away > tolerance) {
            Some((at, _)) => ahead.push(at),
            None => kept.extend(ahead.pop()),
        }
    }
    kept.into_iter().map(|at| line[at]).collect()
}

/// A site's course on the map. That of a vertical well is one point.
fn course(site: &Site, tolerance: f64) -> Vec<Spot> {
    let spots: Vec<Spot> = site.legs.iter().flatten().map(|end| [end[0], end[1]]).collect();
    let middle = [0, 1].map(|axis| spots.iter().map(|spot| spot[axis]).sum::<f64>() / spots.len() as f64);
    if spots.iter().all(|&spot| distance(spot, middle) <= 0.5 * tolerance) {
        vec![middle]
    } else {
        simplified(&spots, 0.5 * tolerance)
    }
}

/// Orders courses so that each is near the one before it, starting from the one farthest out.
fn chained(mut courses: Vec<Vec<Spot>>) -> Vec<Vec<Spot>> {
    let middle = [0, 1].map(|axis| courses.iter().map(|course| course[0][axis]).sum::<f64>() / courses.len() as f64);
    let ends = courses.iter().flat_map(|course| [course[0], course[course.len() - 1]]);
    let mut at = ends.max_by(|&a, &b| distance(a, middle).total_cmp(&distance(b, middle))).unwrap_or(middle);
    let mut chain = Vec::new();
    while !courses.is_empty() {
        for course in
            courses.iter_mut().filter(|course| distance(at, course[course.len() - 1]) < distance(at, course[0]))
        {
            course.reverse();
        }
        courses.sort_by(|a, b| distance(at, b[0]).total_cmp(&distance(at, a[0])));
        chain.extend(courses.pop().inspect(|course| at = course[course.len() - 1]));
    }
    chain
}

/// The section through some points and a little beyond, from west to east. `None` if they are all one.
fn fence(mut spots: Vec<Spot>, margin: f64, tolerance: f64) -> Option<Section> {
    spots.dedup_by(|next, kept| distance(*next, *kept) <= 0.25 * tolerance);
    let last = Some(spots.len() - 1).filter(|&last| last > 0)?;
    if spots[last][0] < spots[0][0] {
        spots.reverse();
    }
    let beyond = |inner: Spot, end: Spot| Panel::new(inner, end, 0.0).spot(distance(inner, end) + margin);
    (spots[0], spots[last]) = (beyond(spots[1], spots[0]), beyond(spots[last - 1], spots[last]));
    let mut panels: Vec<Panel> = Vec::new();
    for ends in spots.windows(2) {
        panels.push(Panel::new(ends[0], ends[1], panels.last().map_or(0.0, |before| before.reach.1)));
    }
    Some(Section { panels, across: None, tolerance })
}

/// Two sections across the axes through the first well or source, if it is vertical, and fences through the largest wells.
pub fn choose(survey: &Survey, sites: &[Site]) -> Vec<Section> {
    let focus = sites.first().filter(|site| site.role != Role::Probe);
    let holds = |window: &Window, at: Point| (0..2).all(|axis| (window[axis].0..=window[axis].1).contains(&at[axis]));
    let window =
        survey.fine_part().filter(|part| focus.is_some_and(|site| holds(part, site.head()))).unwrap_or(survey.plan());
    let size = distance(window.map(|ends| ends.0), window.map(|ends| ends.1));
    let tolerance = (0.25 * survey.narrow_cell).max(1e-5 * size);
    // A plane in the mesh's side would cut no cell.
    let inside = |spot: &Spot| {
        [0, 1].map(|axis| spot[axis].max(survey.bounds[axis].0 + 1e-7 * size).min(survey.bounds[axis].1 - 1e-7 * size))
    };
    let course = |site: &Site| course(site, tolerance).iter().map(inside).collect::<Vec<_>>();

    let mut sections = Vec::new();
    if let [at] = focus.map_or(vec![[survey.middle()[0], survey.middle()[1]]], course)[..] {
        let [(west, east), (south, north)] = window;
        let panels = [
            (1, Panel::new([west, at[1]], [east, at[1]], west)),
            (0, Panel::new([at[0], south], [at[0], north], south)),
        ];
        let across = |axis: usize| {
            Some((axis, focus.map_or(at[axis], |site| 0.5 * (site.legs[0][0][axis] + site.legs[0][1][axis]))))
        };
        sections.extend(panels.map(|(axis, panel)| Section { panels: vec![panel], across: across(axis), tolerance }));
    }
    let wells: Vec<&Site> = sites.iter().filter(|site| site.is_well()).take(MOST_FENCES * WELLS_A_FENCE).collect();
    let is_shown = |site: &&Site| sections.iter().any(|section| section.legs_of(site).len() == site.legs.len());
    if !wells.iter().all(is_shown) {
        let chain = chained(wells.iter().map(|&site| course(site)).collect());
        let in_each = chain.len().div_ceil(chain.len().div_ceil(WELLS_A_FENCE));
        sections.extend(chain.chunks(in_each).filter_map(|courses| fence(courses.concat(), 0.1 * size, tolerance)));
    }
    sections
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_fence_holds_every_leg_of_its_wells_in_any_layout() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..300 {
            let mut well = || {
                let (mut at, reach) =
                    ([100.0 * random.f64(), 100.0 * random.f64(), 0.0], [0.0, 0.3, 30.0][random.usize(..3)]);
                let legs = (0..random.usize(1..6)).map(|_| {
                    let next =
                        [at[0] + reach * (random.f64() - 0.5), at[1] + reach * (random.f64() - 0.5), at[2] - 1.0];
                    [std::mem::replace(&mut at, next), next]
                });
                Site { name: "", role: Role::Producer, legs: legs.collect(), has_height: true }
            };
            let wells = [well(), well(), well(), well()];
            let section =
                fence(chained(wells.iter().map(|well| course(well, 1.0)).collect()).concat(), 5.0, 1.0).unwrap();
            assert!(wells.iter().all(|well| section.legs_of(well).len() == well.legs.len()));
        }
    }
}
