//! Which boundary of the case takes each outer face. One that names faces which it cannot use says so.

use rustc_hash::FxHashSet;

use super::select::{describe_group, find, unknown};
use super::shortlist::{Reach, Shortlist};
use crate::case::{Boundary, BoundaryKind, Formula, GroupName};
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
    condition: Option<&'a Formula>,
}

pub struct Assignment {
    /// The entry of each of the mesh's boundary faces.
    pub entries: Vec<Option<u32>>,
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
        Ok(Self { entry, groups: named, tags, sides, condition: selection.condition.as_ref() })
    }

    fn reach(&self) -> Reach<'_> {
        match self.condition {
            Some(condition) => Reach::Where(condition),
            None if self.sides == 0 => Reach::Tags(&self.tags),
            None => Reach::Anywhere,
        }
    }

    fn is_recharge(&self) -> bool {
        matches!(self.entry.kind, BoundaryKind::Recharge(_))
    }

    /// Whether it selects a face that is on these sides.
    fn selects(&self, mesh: &Mesh, face: FaceIndex, sides: u16) -> bool {
        (self.sides & sides != 0 || tags_of(mesh, face).any(|tag| self.tags.binary_search(&tag).is_ok()))
            && self.condition.is_none_or(|test| test.holds(mesh.face(face).point))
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

    /// Collective. Refuses an entry that selects a face between two cells.
    fn refuse_inner_faces(&self, comm: &Comm) -> Result<()> {
        let mesh = self.mesh;
        let inner = mesh.face_groups.iter().filter(|on| {
            (on.cell as usize) < mesh.owned && mesh.neighbour(on.cell as usize, on.face as usize).is_some()
        });
        let refusals = inner.filter_map(|on| {
            let face = FaceIndex { cell: on.cell, face: on.face };
            let entry = Shortlist::last(self.candidates(face), |entry| self.selectors[entry].selects(mesh, face, 0))?;
            let has_face = |group: &&&MeshGroup| tags_of(mesh, face).any(|tag| group.tags.contains(&tag));
            Some((mesh.serials[face.cell()], face, entry, *self.selectors[entry].groups.iter().find(has_face)?))
        });
        let first = refusals.min_by_key(|(serial, ..)| *serial).map(|(serial, face, entry, group)| {
            let (group, point) = (describe_group(group), describe_point(mesh.face(face).point, mesh.dimension));
            let message = format!(
                "the group {group} has inner faces, such as that at {point}, and inner faces cannot be a boundary. \
                 Name a group of outer faces, or leave the inner ones out with `where`"
            );
            (serial, self.selectors[entry].entry.origin.error(message))
        });
        comm.agree_on_first(first.map_or(Ok(()), Err))
    }

    /// Collective. Refuses an entry that selects no face.
    fn refuse_empty(&self, comm: &Comm) -> Result<()> {
        let mut has_face = vec![0_u64; self.selectors.len()];
        for (at, &face) in self.mesh.boundary_faces().iter().enumerate() {
            for entry in self.candidates(face).flatten().map(|&entry| entry as usize) {
                has_face[entry] = u64::from(has_face[entry] == 1 || self.selects(entry, at, true));
            }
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
    fn unused_names(&self, comm: &Comm) -> Vec<String> {
        let mesh = self.mesh;
        let tags: FxHashSet<u32> = mesh.boundary_faces().iter().flat_map(|&face| tags_of(mesh, face)).collect();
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
        return Ok(Assignment { entries: vec![None; mesh.boundary_faces().len()], warnings: Vec::new() });
    }
    let outside = Outside::new(comm, mesh, selectors);
    outside.refuse_inner_faces(comm)?;
    outside.refuse_empty(comm)?;
    let winners = tabulate(mesh.boundary_faces().len(), |at| outside.winner(at));
    let mut warnings = outside.unused_names(comm);
    warnings.extend(outside.near_misses(comm, &winners));
    warnings.extend(outside.buried_recharge(comm, &winners));
    Ok(Assignment { entries: winners, warnings })
}
