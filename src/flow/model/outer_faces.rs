//! Which boundary of the case takes each outer face, and each inner face of a group that it names. One
//! that names faces which it cannot use says so.

use std::collections::BTreeSet;

use rustc_hash::FxHashSet;

use super::select::{describe_group, find, holds_on_inner_face, unknown};
use super::shortlist::{Reach, Shortlist};
use crate::case::{Boundary, BoundaryKind, GroupName};
use crate::error::Result;
use crate::formats::MeshGroup;
use crate::kernels::sums::tabulate;
use crate::mesh::vector::norm;
use crate::mesh::{FaceIndex, Mesh, describe_point};
use crate::parallel::Comm;

/// A face is on the top if its normal is within 60° of the vertical.
const UPRIGHT: f64 = 0.5;
/// Recharge falls on a steeper face too, unless that is a wall.
const WALL: f64 = 1e-6;
/// A face lies almost in a side's plane within this share of its cell's depth, and with this cosine between the normals.
const NEAR_PLANE: f64 = 0.25;
const ALONG_PLANE: f64 = 0.9;

/// A set of sides has a bit for each, in this order.
const SIDES: [&str; 9] = ["xmin", "xmax", "ymin", "ymax", "zmin", "zmax", "bottom", "top", "all"];
const PLANES: usize = 6;
const BOTTOM: u16 = 1 << 6;
const TOP: u16 = 1 << 7;
const ALL: u16 = 1 << 8;

/// Where an outer face lies.
#[derive(Clone, Copy, Default)]
struct Lie {
    sides: u16,
    /// The planes that it almost lies in, and `TOP` if it is open to the sky but too steep.
    almost: u16,
}

struct Selector<'a> {
    entry: &'a Boundary,
    groups: Vec<&'a MeshGroup>,
    /// Those of the groups, sorted.
    tags: Vec<u32>,
    sides: u16,
}

pub struct Assignment {
    /// The entry of each of the mesh's boundary faces.
    pub entries: Vec<Option<u32>>,
    /// The owned cells' inner faces that have an entry. Sorted.
    pub inner: Vec<(FaceIndex, u32)>,
    pub warnings: Vec<String>,
}

impl<'a> Selector<'a> {
    /// A group of the mesh takes precedence over a side of the same name.
    fn new(entry: &'a Boundary, groups: &'a [MeshGroup], dimension: usize) -> Result<Self> {
        let Boundary { selection, origin, .. } = entry;
        let built_in: Vec<_> = SIDES.into_iter().filter(|side| dimension == 3 || !side.starts_with('z')).collect();
        let (mut named, mut sides) = (Vec::new(), if selection.groups.is_empty() { ALL } else { 0 });
        for wanted in &selection.groups {
            let is_side = |side: &&str| {
                built_in.contains(side) && matches!(wanted, GroupName::Name(name) if name.eq_ignore_ascii_case(side))
            };
            match (find(groups, wanted, false), SIDES.iter().position(is_side)) {
                (Some(group), _) => named.push(group),
                (None, Some(side)) => sides |= 1 << side,
                (None, None) => return Err(unknown(origin, groups, wanted, false, &built_in)),
            }
        }
        let mut tags: Vec<u32> = named.iter().flat_map(|group| group.tags.iter().copied()).collect();
        tags.sort_unstable();
        Ok(Self { entry, groups: named, tags, sides })
    }

    fn reach(&self) -> Reach<'_> {
        match &self.entry.selection.condition {
            Some(condition) => Reach::Where(condition),
            None if self.sides == 0 => Reach::Tags(&self.tags),
            None => Reach::Anywhere,
        }
    }

    fn is_recharge(&self) -> bool {
        matches!(self.entry.kind, BoundaryKind::Recharge(_))
    }

    /// The group by which it selects an inner face of an owned cell, if it does.
    fn group_of_inner(&self, mesh: &Mesh, face: FaceIndex) -> Option<&'a MeshGroup> {
        let tags = || [face].into_iter().chain(mesh.across(face)).flat_map(|side| tags_of(mesh, side));
        let group = self.groups.iter().copied().find(|group| tags().any(|tag| group.tags.contains(&tag)));
        group.filter(|_| holds_on_inner_face(&self.entry.selection, mesh, face))
    }

    /// Whether it selects a face that is on these sides.
    fn selects(&self, mesh: &Mesh, face: FaceIndex, sides: u16) -> bool {
        (self.sides & sides != 0 || tags_of(mesh, face).any(|tag| self.tags.binary_search(&tag).is_ok()))
            && self.entry.selection.holds(|| mesh.face(face).point, face.cell(), &mesh.columns)
    }
}

fn tags_of(mesh: &Mesh, face: FaceIndex) -> impl Iterator<Item = u32> {
    mesh.face_groups_of(face.cell()).iter().filter(move |group| group.face == face.face).map(|group| group.tag)
}

/// The coordinate of a side's plane, and how far a face's corners are from it at most.
fn gap(mesh: &Mesh, face: FaceIndex, side: usize) -> (f64, f64) {
    let (axis, bounds) = (side / 2, mesh.bounds());
    let plane = [bounds.low, bounds.high][side % 2][axis];
    (plane, mesh.face_corners(face.cell(), face.face()).map(|corner| (corner[axis] - plane).abs()).fold(0.0, f64::max))
}

/// The outer faces, and the selections among them.
struct Outside<'a> {
    mesh: &'a Mesh,
    selectors: Vec<Selector<'a>>,
    shortlist: Shortlist,
    lies: Vec<Lie>,
    /// Whether each face looks upwards, under another part of the mesh. Empty if no boundary needs to know.
    is_buried: Vec<bool>,
}

impl<'a> Outside<'a> {
    /// Collective.
    fn new(comm: &Comm, mesh: &'a Mesh, selectors: Vec<Selector<'a>>) -> Self {
        let named = selectors.iter().fold(0, |sides, selector| sides | selector.sides);
        let hidden = |is_needed: bool, sign| if is_needed { mesh.hidden_faces(comm, sign) } else { Vec::new() };
        let is_buried = hidden(named & TOP != 0 || selectors.iter().any(Selector::is_recharge), 1.0);
        let is_roof = hidden(named & BOTTOM != 0, -1.0);
        let lie = |at: usize| {
            let (face, mut lie) = (mesh.boundary_faces()[at], Lie { sides: ALL, almost: 0 });
            let area = mesh.face(face).area;
            let (size, up) = (norm(area), area[mesh.dimension - 1]);
            let mut mark = |side: u16, is_on: bool, is_almost: bool| {
                lie.sides |= if is_on { side } else { 0 };
                lie.almost |= if is_almost && !is_on { side } else { 0 };
            };
            let is_open = |hidden: &[bool]| hidden.get(at) == Some(&false);
            mark(TOP, is_open(&is_buried) && up >= UPRIGHT * size, is_open(&is_buried) && up > WALL * size);
            mark(BOTTOM, is_open(&is_roof) && -up >= UPRIGHT * size, false);
            for side in (0..PLANES).filter(|side| named & (1 << side) != 0) {
                let ((plane, gap), axis) = (gap(mesh, face, side), side / 2);
                let depth = mesh.cell_bounds(face.cell()).size()[axis];
                // A file may have only six digits.
                let slack = (1e-6 * mesh.bounds().size()[axis] + 1e-14 * plane.abs()).min(1e-2 * depth);
                let outward = if side % 2 == 0 { -area[axis] } else { area[axis] };
                mark(1 << side, gap <= slack, gap <= NEAR_PLANE * depth && outward >= ALONG_PLANE * size);
            }
            lie
        };
        let shortlist = Shortlist::new(&selectors.iter().map(Selector::reach).collect::<Vec<_>>(), &mesh.bounds());
        Self { mesh, lies: tabulate(mesh.boundary_faces().len(), lie), selectors, shortlist, is_buried }
    }

    fn candidates(&self, face: FaceIndex) -> impl Iterator<Item = &[u32]> {
        self.shortlist.of(tags_of(self.mesh, face), move || self.mesh.face(face).point)
    }

    /// Whether an entry selects the outer face `at`. Recharge on `top` also selects the ground that is too steep.
    fn selects(&self, entry: usize, at: usize, with_steep: bool) -> bool {
        let (selector, Lie { sides, almost }) = (&self.selectors[entry], self.lies[at]);
        let steep = if with_steep && selector.is_recharge() { almost & TOP } else { 0 };
        selector.selects(self.mesh, self.mesh.boundary_faces()[at], sides | steep)
    }

    /// The last entry that selects a face. Steep ground goes to recharge only if no other boundary has it.
    fn winner(&self, at: usize) -> Option<u32> {
        let face = self.mesh.boundary_faces()[at];
        let last = |with_steep| Shortlist::last(self.candidates(face), |entry| self.selects(entry, at, with_steep));
        last(false)
            .or_else(|| (self.lies[at].almost & TOP != 0).then(|| last(true)).flatten())
            .map(|entry| entry as u32)
    }

    /// Collective. The last entry that selects each inner face of an owned cell. Refuses one that gives a rate there.
    fn inner_faces(&self, comm: &Comm) -> Result<Vec<(FaceIndex, u32)>> {
        let mesh = self.mesh;
        let named: FxHashSet<u32> = self.selectors.iter().flat_map(|selector| selector.tags.iter().copied()).collect();
        let tagged = mesh.face_groups.iter().filter(|on| named.contains(&on.tag));
        let both_sides = |face: FaceIndex| Some([face, mesh.across(face)?]);
        let sides = tagged.filter_map(|on| both_sides(FaceIndex { cell: on.cell, face: on.face })).flatten();
        let faces: BTreeSet<FaceIndex> = sides.filter(|face| face.cell() < mesh.owned).collect();
        let winner = |face| self.selectors.iter().rposition(|selector| selector.group_of_inner(mesh, face).is_some());
        let inner: Vec<_> = faces.into_iter().filter_map(|face| Some((face, winner(face)? as u32))).collect();

        let gives_rate = |&&(_, entry): &&(FaceIndex, u32)| {
            !matches!(self.selectors[entry as usize].entry.kind, BoundaryKind::Pressure(_) | BoundaryKind::Leaky { .. })
        };
        let first = inner.iter().filter(gives_rate).min_by_key(|(face, _)| mesh.serials[face.cell()]);
        let refusal = first.and_then(|&(face, entry)| {
            let (selector, point) = (&self.selectors[entry as usize], mesh.face(face).point);
            let message = format!(
                "the group {} has inner faces, such as that at {}, and those can have only a pressure or a head, with \
                 or without a leakance. Leave them out with `where`, or give the rate as a [[source]]",
                describe_group(selector.group_of_inner(mesh, face)?),
                describe_point(point, mesh.dimension)
            );
            Some((mesh.serials[face.cell()], selector.entry.origin.error(message)))
        });
        comm.agree_on_first(refusal.map_or(Ok(()), Err)).map(|()| inner)
    }

    /// Collective. Refuses an entry that selects no face.
    fn refuse_empty(&self, comm: &Comm, inner: &[(FaceIndex, u32)]) -> Result<()> {
        let mut has_face = vec![0_u64; self.selectors.len()];
        for (at, &face) in self.mesh.boundary_faces().iter().enumerate() {
            for entry in self.candidates(face).flatten().map(|&entry| entry as usize) {
                has_face[entry] = u64::from(has_face[entry] == 1 || self.selects(entry, at, true));
            }
        }
        for (has_face, selector) in has_face.iter_mut().zip(&self.selectors).filter(|(has_face, _)| **has_face == 0) {
            *has_face = inner.iter().any(|&(face, _)| selector.group_of_inner(self.mesh, face).is_some()).into();
        }
        comm.max_each(&mut has_face);
        let Some(empty) = has_face.iter().position(|&has| has == 0) else { return Ok(()) };
        let [low, high] =
            [self.mesh.bounds().low, self.mesh.bounds().high].map(|corner| describe_point(corner, self.mesh.dimension));
        Err(self.selectors[empty].entry.origin.error(format!(
            "this boundary selects no outer face of the mesh, which spans {low} to {high}. Check `on` and `where`: \
             `where` is tested at face centres, in metres; and xmin to zmax are planes, so use top, bottom or `where` \
             for a side that is not flat"
        )))
    }

    /// Collective. For each name in an `on` that gives no outer face, while another does.
    fn unused_names(&self, comm: &Comm, inner: &[(FaceIndex, u32)]) -> Vec<String> {
        let mesh = self.mesh;
        let faces = mesh.boundary_faces().iter().chain(inner.iter().map(|(face, _)| face));
        let tags: FxHashSet<u32> = faces.flat_map(|&face| tags_of(mesh, face)).collect();
        let sides = self.lies.iter().fold(0, |sides, lie| sides | lie.sides | lie.almost & TOP);
        let (mut names, mut is_used) = (Vec::new(), Vec::new());
        for selector in self.selectors.iter().filter(|selector| selector.entry.selection.groups.len() > 1) {
            for group in &selector.groups {
                names.push((selector, describe_group(group)));
                is_used.push(u64::from(group.tags.iter().any(|tag| tags.contains(tag))));
            }
            for side in (0..SIDES.len()).filter(|side| selector.sides & (1 << side) != 0) {
                names.push((selector, SIDES[side].to_owned()));
                is_used.push(u64::from(sides & (1 << side) != 0));
            }
        }
        comm.max_each(&mut is_used);
        let unused = names.into_iter().zip(is_used).filter(|(_, is_used)| *is_used == 0);
        unused
            .map(|((selector, name), _)| {
                format!("{}: {name} has no outer face of an active cell, so it adds nothing", selector.entry.origin)
            })
            .collect()
    }

    /// Collective. For each side whose plane passes by faces that stay closed, although they almost lie in it.
    fn near_misses(&self, comm: &Comm, winners: &[Option<u32>]) -> Vec<String> {
        let (mesh, mut warnings) = (self.mesh, Vec::new());
        for side in 0..PLANES {
            let (mut count, mut farthest, mut entry) = (0_u64, 0.0_f64, 0);
            for (at, &face) in mesh.boundary_faces().iter().enumerate() {
                let is_missed =
                    self.lies[at].almost & (1 << side) != 0 && winners[at].is_none() && face.cell() < mesh.owned;
                let would_select = |entry: usize| self.selectors[entry].selects(mesh, face, 1 << side);
                if let Some(own) = is_missed.then(|| Shortlist::last(self.candidates(face), would_select)).flatten() {
                    (count, farthest, entry) =
                        (count + 1, farthest.max(gap(mesh, face, side).1), entry.max(own as u64));
                }
            }
            let count = comm.sum(count);
            if count > 0 {
                let (farthest, origin) = (comm.max(farthest), &self.selectors[comm.max(entry) as usize].entry.origin);
                let (name, plane) = (SIDES[side], [mesh.bounds().low, mesh.bounds().high][side % 2][side / 2]);
                let (relation, limit) =
                    if side % 2 == 0 { ('<', plane + 1.1 * farthest) } else { ('>', plane - 1.1 * farthest) };
                let faces = if count == 1 { "face" } else { "faces" };
                let digits = (2.0 - farthest.log10()).ceil().max(0.0) as usize;
                warnings.push(format!(
                    "{origin}: {name} passes over {count} {faces} within {farthest:.digits$} m of its plane, where the \
                     mesh stays closed. To take all in, replace it by where = \"{} {relation} {limit:.digits$}\"",
                    &name[..1]
                ));
            }
        }
        warnings
    }

    /// Collective. For recharge that falls on the floor of a hole as well as on the ground above it.
    fn buried_recharge(&self, comm: &Comm, winners: &[Option<u32>]) -> Option<String> {
        let is_rained_on = |&entry: &u32| {
            self.selectors[entry as usize].is_recharge() && self.selectors[entry as usize].sides & ALL != 0
        };
        let buried = self.is_buried.iter().zip(winners).filter_map(|(&is_buried, winner)| winner.filter(|_| is_buried));
        let first = comm.min(buried.filter(is_rained_on).map(u64::from).min().unwrap_or(u64::MAX));
        let origin = &self.selectors.get(usize::try_from(first).ok()?)?.entry.origin;
        Some(format!(
            "{origin}: recharge also enters faces that lie under other cells; with on = \"top\" it falls only once"
        ))
    }
}

/// Collective. The later entry wins.
pub fn assign(comm: &Comm, mesh: &Mesh, entries: &[Boundary], groups: &[MeshGroup]) -> Result<Assignment> {
    let selectors =
        entries.iter().map(|entry| Selector::new(entry, groups, mesh.dimension)).collect::<Result<Vec<_>>>()?;
    if selectors.is_empty() {
        return Ok(Assignment {
            entries: vec![None; mesh.boundary_faces().len()],
            inner: Vec::new(),
            warnings: Vec::new(),
        });
    }
    let outside = Outside::new(comm, mesh, selectors);
    let inner = outside.inner_faces(comm)?;
    outside.refuse_empty(comm, &inner)?;
    let winners = tabulate(mesh.boundary_faces().len(), |at| outside.winner(at));
    let mut warnings = outside.unused_names(comm, &inner);
    warnings.extend(outside.near_misses(comm, &winners));
    warnings.extend(outside.buried_recharge(comm, &winners));
    Ok(Assignment { entries: winners, inner, warnings })
}
