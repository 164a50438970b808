//! The case's barriers and a deck's multipliers, as a multiplier and a resistance on each inner face that they select.

use std::collections::BTreeMap;

use rayon::prelude::*;

use super::rock::Rocks;
use super::select::{find, holds_on_inner_face, unknown};
use crate::case::{Barrier, BarrierFaces, BarrierStrength, Case, GroupName, Origin, PairList};
use crate::error::Result;
use crate::formats::MeshGroup;
use crate::mesh::vector::{add_scaled, dot, norm, scale, sub};
use crate::mesh::{FaceIndex, Mesh, Point};
use crate::mfmfe::tensor::solve_3x3;
use crate::mfmfe::{Barriers, Conductances, FaceBarrier, Medium, half_conductance};
use crate::parallel::Comm;

/// A barrier's faces, each seen from the owned cell that a positive rate leaves.
pub struct Gauge {
    pub name: Option<String>,
    pub faces: Vec<FaceIndex>,
}

/// One side of a selected face.
#[derive(Clone, Copy)]
struct Side {
    face: FaceIndex,
    /// Whether a positive rate leaves its cell.
    is_upstream: bool,
}

/// What all barriers together do to a face.
#[derive(Clone, Copy)]
pub struct Strength {
    pub multiplier: f64,
    /// The sum of their `1 / leakance`, in s.
    pub lag: f64,
}

impl Strength {
    pub const NONE: Self = Self { multiplier: 1.0, lag: 0.0 };
}

/// The sorted tags of some groups of cells or of faces. `others` are further names to suggest for an unknown one.
fn tags_of(
    groups: &[MeshGroup],
    names: &[GroupName],
    of_cells: bool,
    origin: &Origin,
    others: &[&str],
) -> Result<Vec<u32>> {
    let mut tags = Vec::new();
    for wanted in names {
        tags.extend(
            &find(groups, wanted, of_cells).ok_or_else(|| unknown(origin, groups, wanted, of_cells, others))?.tags,
        );
    }
    tags.sort_unstable();
    Ok(tags)
}

/// The owned cells' inner faces for which `is_upstream(face, the cell across)` has an answer.
fn inner_sides(mesh: &Mesh, is_upstream: impl Fn(FaceIndex, usize) -> Option<bool> + Sync) -> Vec<Side> {
    let side = |face: FaceIndex| {
        Some(Side { face, is_upstream: is_upstream(face, mesh.neighbour(face.cell(), face.face())? as usize)? })
    };
    (0..mesh.owned).into_par_iter().flat_map_iter(|cell| mesh.faces(cell).filter_map(&side)).collect()
}

/// How often the way from `from` to `to` crosses a line from its left to its right, less the other way.
fn crossings(line: &[[f64; 2]], from: Point, to: Point) -> i32 {
    let is_left =
        |a: &[f64], b: &[f64], point: &[f64]| (b[0] - a[0]) * (point[1] - a[1]) > (b[1] - a[1]) * (point[0] - a[0]);
    // One order of the two points serves both sides of a face.
    let (low, high) = if from < to { (&from, &to) } else { (&to, &from) };
    let cross = |ends: &[[f64; 2]]| {
        let is_between = is_left(low, high, &ends[0]) != is_left(low, high, &ends[1]);
        i32::from(is_between)
            * (i32::from(is_left(&ends[0], &ends[1], &from)) - i32::from(is_left(&ends[0], &ends[1], &to)))
    };
    line.windows(2).map(cross).sum()
}

/// A line moved a hair along x and y, for a mesh of this `size`. It then passes through no centre of a regular grid,
/// where round-off would decide on each face by itself and could leave a gap.
fn nudged(line: &[[f64; 2]], size: f64) -> Vec<[f64; 2]> {
    line.iter().map(|[x, y]| [x + 1.0e-8 * size, y + 0.618_034e-8 * size]).collect()
}

/// Collective. The normal of the plane that fits some faces best, with its largest component positive.
fn mean_normal(comm: &Comm, mesh: &Mesh, sides: &[Side]) -> Point {
    // The area, and the first and second moments about a corner of the mesh.
    let mut sums = [[0.0; 3]; 5];
    for side in sides {
        mesh.face_quadrature(side.face, |point, area| {
            let (at, weight) = (sub(point, mesh.bounds().low), norm(area));
            let terms = [[1.0; 3], at, scale(at, at[0]), scale(at, at[1]), scale(at, at[2])];
            sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum = add_scaled(*sum, term, weight));
        });
    }
    comm.sum_each(sums.as_flattened_mut());
    let [[area, ..], first, second @ ..] = sums;
    let mut spread: [Point; 3] = std::array::from_fn(|i| add_scaled(second[i], first, -first[i] / area));
    let size = spread[0][0] + spread[1][1] + spread[2][2];
    (0..3).for_each(|i| spread[i][i] += if i < mesh.dimension { 1e-9 * size } else { size } + f64::MIN_POSITIVE.sqrt());
    // Inverse iteration finds the direction of least spread. Of equal components, the first counts as the largest.
    let unit = |vector: Point| scale(vector, 1.0 / norm(vector));
    let normal = (0..50).fold([1.0, 0.61, 0.37], |normal, _| unit(solve_3x3(&spread, normal)));
    let largest = normal.into_iter().reduce(|best, next| if next.abs() > best.abs() + 1e-6 { next } else { best });
    scale(normal, largest.unwrap_or(1.0).signum())
}

/// Whether a cell is in a region of this name, or else in such a group of the mesh.
fn membership<'a>(
    case: &Case,
    mesh: &'a Mesh,
    rocks: &'a Rocks,
    barrier: &Barrier,
    name: &GroupName,
) -> Result<impl Fn(usize) -> bool + Sync + use<'a>> {
    let is_named = |own: &Option<String>| matches!(name, GroupName::Name(name) if own.as_ref() == Some(name));
    let regions: Vec<usize> =
        (1..=case.regions.len()).filter(|index| is_named(&case.regions[index - 1].name)).collect();
    let others: Vec<&str> = case.regions.iter().filter_map(|region| region.name.as_deref()).collect();
    let names = if regions.is_empty() { std::slice::from_ref(name) } else { &[] };
    let tags = tags_of(&rocks.legend.groups, names, true, &barrier.origin, &others)?;
    Ok(move |cell: usize| match regions.is_empty() {
        true => mesh.groups.get(cell).is_some_and(|tag| tags.binary_search(tag).is_ok()),
        false => regions.contains(&rocks.index(mesh, cell)),
    })
}

/// The place in a list of the two cells of an inner face.
fn pair_at(mesh: &Mesh, list: &PairList, face: FaceIndex) -> Option<usize> {
    list.find(mesh.input_cells[face.cell()], mesh.input_cells[mesh.neighbour(face.cell(), face.face())? as usize])
}

/// Collective. Refuses a pair of cells that none of the `sides` lies between.
fn check_pairs(comm: &Comm, mesh: &Mesh, barrier: &Barrier, list: &PairList, sides: &[Side]) -> Result<()> {
    let mut counts = vec![0_u64; list.pairs.len()];
    sides.iter().filter_map(|side| pair_at(mesh, list, side.face)).for_each(|place| counts[place] += 1);
    comm.sum_each(&mut counts);
    let Some((pair, _)) = list.pairs.iter().zip(counts).find(|(_, count)| *count == 0) else { return Ok(()) };
    Err(barrier.origin.error(format!(
        "line {} of its list has the cells {} and {}, which share no face or are left out. Give their `input_cell`, \
         from 0, or remove the row",
        pair.line, pair.cells[0], pair.cells[1]
    )))
}

/// Collective. Both sides of each face of a barrier, as far as this rank owns them.
fn select(comm: &Comm, case: &Case, mesh: &Mesh, rocks: &Rocks, barrier: &Barrier) -> Result<Vec<Side>> {
    let (mut sides, remedy) = match &barrier.faces {
        BarrierFaces::On(names) => {
            let tags = tags_of(&rocks.legend.groups, names, false, &barrier.origin, &[])?;
            let is_tagged = |face: FaceIndex| {
                mesh.face_groups_of(face.cell())
                    .iter()
                    .any(|on| on.face == face.face && tags.binary_search(&on.tag).is_ok())
            };
            let mut sides = inner_sides(mesh, |face, _| {
                (is_tagged(face) || mesh.across(face).is_some_and(is_tagged)).then_some(true)
            });
            let normal = mean_normal(comm, mesh, &sides);
            // A face that is edge-on to the plane, as on a stair, goes by the axes in their order.
            let towards = add_scaled(normal, [1.0, 0.61, 0.37], 1e-6);
            sides.iter_mut().for_each(|side| side.is_upstream = dot(mesh.face(side.face).area, towards) > 0.0);
            (sides, "A group of outer faces is closed already, or else needs a [[boundary]]")
        }
        BarrierFaces::Between([first, second]) => {
            let (first, second) =
                (membership(case, mesh, rocks, barrier, first)?, membership(case, mesh, rocks, barrier, second)?);
            let leads = |from: usize, to: usize| first(from) && second(to);
            let sides = inner_sides(mesh, |face, other| {
                let (forwards, backwards) = (leads(face.cell(), other), leads(other, face.cell()));
                (forwards != backwards).then_some(forwards)
            });
            (sides, "The two groups must share faces")
        }
        BarrierFaces::List(list) => {
            let sides = inner_sides(mesh, |face, other| {
                let (own, other) = (mesh.input_cells[face.cell()], mesh.input_cells[other]);
                list.find(own, other).map(|place| list.pairs[place].cells[0] == own)
            });
            check_pairs(comm, mesh, barrier, list, &sides)?;
            (sides, "Its list must have a row")
        }
        BarrierFaces::Along(line) => {
            let line = &nudged(line, norm(mesh.bounds().size()));
            let crossed = |face: FaceIndex, other| Some(crossings(line, mesh.centre(face.cell()), mesh.centre(other)));
            let sides =
                inner_sides(mesh, |face, other| crossed(face, other).filter(|&net| net != 0).map(|net| net > 0));
            (sides, "The line must pass between the centres of cells, and is in metres")
        }
    };
    sides.retain(|side| holds_on_inner_face(&barrier.narrowed, mesh, side.face));
    if comm.all(sides.is_empty()) {
        let or_where = if barrier.narrowed.condition.is_some() { ". `where` is tested at face centres" } else { "" };
        return Err(barrier
            .origin
            .error(format!("this barrier selects no inner face of the mesh. {remedy}{or_where}")));
    }
    Ok(sides)
}

/// Collective. `medium` is the rock without any barrier.
pub fn evaluate(
    comm: &Comm,
    case: &Case,
    mesh: &Mesh,
    rocks: &Rocks,
    medium: &Medium,
) -> Result<(Barriers, Vec<Gauge>)> {
    let of_deck = rocks.legend.deck.iter().flat_map(|deck| deck.multiplied_faces(mesh));
    let mut strengths: BTreeMap<FaceIndex, Strength> =
        of_deck.map(|(face, multiplier)| (face, Strength { multiplier, ..Strength::NONE })).collect();
    let mut gauges = Vec::new();
    for barrier in &case.barriers {
        let sides = select(comm, case, mesh, rocks, barrier)?;
        for side in &sides {
            let strength = strengths.entry(side.face).or_insert(Strength::NONE);
            if let BarrierFaces::List(list) = &barrier.faces
                && let Some(place) = pair_at(mesh, list, side.face)
            {
                strength.multiplier *= list.pairs[place].multiplier;
                strength.lag += 1.0 / list.pairs[place].leakance;
            }
            match barrier.strength {
                BarrierStrength::Multiplier(multiplier) => strength.multiplier *= multiplier,
                BarrierStrength::Leakance(leakance) => strength.lag += 1.0 / leakance,
            }
        }
        let faces = sides.iter().filter(|side| side.is_upstream).map(|side| side.face);
        gauges.push(Gauge { name: barrier.name.clone(), faces: faces.collect() });
    }
    let weight = case.fluid.density * case.fluid.head_gravity;
    Ok((Barriers::new(comm, mesh, on_faces(mesh, medium, &Vec::from_iter(strengths), weight)), gauges))
}

/// What the `strengths`, which are sorted, do to each side. `weight` is that of a unit volume of the fluid.
fn on_faces(
    mesh: &Mesh,
    medium: &Medium,
    strengths: &[(FaceIndex, Strength)],
    weight: f64,
) -> Vec<(FaceIndex, FaceBarrier)> {
    // The resistance of the rock on each side, and the face's area.
    let mut sides = Vec::with_capacity(strengths.len());
    for of_cell in strengths.chunk_by(|a, b| a.0.cell == b.0.cell) {
        let conductances = Conductances::new(mesh, medium, of_cell[0].0.cell());
        for &(face, _) in of_cell {
            let geometry = mesh.face(face);
            sides.push((conductances.of(face, &geometry).recip(), norm(geometry.area) * medium.thickness));
        }
    }
    let on_face = |(&(face, Strength { multiplier, lag }), &(here, area)): (&(FaceIndex, Strength), &(f64, f64))| {
        let other = mesh.across(face).expect("a barrier is on inner faces");
        let place = strengths.binary_search_by_key(&other, |(face, _)| *face);
        let there = place.map_or_else(|_| half_conductance(mesh, medium, other).recip(), |at| sides[at].0);
        (face, FaceBarrier::new(multiplier, lag * weight / area, here + there))
    };
    strengths.iter().zip(&sides).map(on_face).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_way_between_cell_centres_slips_through_a_line() {
        // Lines with whole numbers pass through centres, and bend on the ways between them.
        let mut random = fastrand::Rng::with_seed(3);
        for _ in 0..2000 {
            let mut coordinate = || f64::from(random.i32(0..9)) / 2.0;
            let line = nudged(&[-1.0, 1.0, 1.5, 3.0, 5.0].map(|y| [coordinate(), y]), 6.0);
            let (mut at, mut net) = ([-1.0, f64::from(random.i32(0..5)), 0.0], 0);
            while at[0] < 5.0 {
                let mut next = at;
                if random.bool() {
                    next[0] += 1.0
                } else {
                    next[1] = (at[1] + f64::from(random.i32(-1..2))).clamp(0.0, 4.0)
                }
                assert_eq!(crossings(&line, at, next), -crossings(&line, next, at));
                (at, net) = (next, net + crossings(&line, at, next));
            }
            assert_eq!(net, 1, "{line:?}");
        }
    }
}
