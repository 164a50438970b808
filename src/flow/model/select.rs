//! Which cells and outer faces an entry of the case selects.

use crate::case::{Formula, GroupName, Origin, Selection, suggestion};
use crate::error::{Error, Result};
use crate::formats::MeshGroup;
use crate::mesh::vector::norm;
use crate::mesh::{Face, FaceIndex, Mesh, Piece};

/// A face is on the top if its normal is within 60° of the vertical.
const UPRIGHT: f64 = 0.5;

const SIDES: [&str; 9] = ["xmin", "xmax", "ymin", "ymax", "zmin", "zmax", "bottom", "top", "all"];

/// The group that `wanted` names, among those of cells or of faces. Letter case counts only where it must.
fn find<'a>(groups: &'a [MeshGroup], wanted: &GroupName, of_cells: bool) -> Option<&'a MeshGroup> {
    let with = |test: &dyn Fn(&MeshGroup) -> bool| -> Vec<&MeshGroup> {
        groups.iter().filter(|group| group.of_facets != of_cells && test(group)).collect()
    };
    match wanted {
        GroupName::Number(number) => with(&|group| group.number == Some(*number)).first().copied(),
        GroupName::Name(name) => {
            with(&|group| group.name.as_ref() == Some(name)).first().copied().or_else(|| {
                match with(&|group| group.name.as_ref().is_some_and(|other| other.eq_ignore_ascii_case(name)))[..] {
                    [only] => Some(only),
                    _ => find(groups, &GroupName::Number(name.parse().ok()?), of_cells),
                }
            })
        }
    }
}

/// A group as the case file can name it.
pub fn describe_group(group: &MeshGroup) -> String {
    match (&group.name, group.number) {
        (Some(name), Some(number)) => format!("\"{name}\" ({number})"),
        (Some(name), None) => format!("\"{name}\""),
        (None, number) => number.unwrap_or_default().to_string(),
    }
}

fn unknown(origin: &Origin, groups: &[MeshGroup], wanted: &GroupName, of_cells: bool, built_in: &[&str]) -> Error {
    const LISTED: usize = 40;
    let (kind, other) = if of_cells { ("cells", "faces") } else { ("faces", "cells") };
    let fitting = || groups.iter().filter(|group| group.of_facets != of_cells);
    let names: Vec<&str> =
        fitting().filter_map(|group| group.name.as_deref()).chain(built_in.iter().copied()).collect();
    let (name, hint) = match wanted {
        GroupName::Name(name) => (format!("\"{name}\""), suggestion(name, &names)),
        GroupName::Number(number) => (number.to_string(), String::new()),
    };
    let mut known: Vec<_> = fitting().take(LISTED).map(describe_group).collect();
    known.extend((fitting().count() > LISTED).then(|| format!("{} more", fitting().count() - LISTED)));
    known.extend(built_in.iter().map(|name| format!("\"{name}\"")));
    let there_are = match known.is_empty() {
        true => format!("It has no groups of {kind}: select by `where` instead"),
        false => format!("There are: {}", known.join(", ")),
    };
    let mistaken = find(groups, wanted, !of_cells).map_or(String::new(), |_| format!(", only one of {other}"));
    let hint = if hint.ends_with('?') { format!("; {hint}") } else { ".".into() };
    origin.error(format!("the mesh has no group of {kind} {name}{mistaken}{hint} {there_are}"))
}

#[derive(Clone)]
pub struct CellSelector<'a> {
    /// Sorted. `None` admits all.
    tags: Option<Vec<u32>>,
    condition: Option<&'a Formula>,
}

impl<'a> CellSelector<'a> {
    pub fn new(selection: &'a Selection, groups: &[MeshGroup], origin: &Origin) -> Result<Self> {
        let mut tags = Vec::new();
        for wanted in &selection.groups {
            let group = find(groups, wanted, true).ok_or_else(|| unknown(origin, groups, wanted, true, &[]))?;
            tags.extend(&group.tags);
        }
        tags.sort_unstable();
        Ok(Self { tags: (!selection.groups.is_empty()).then_some(tags), condition: selection.condition.as_ref() })
    }

    pub fn selects(&self, piece: &Piece, cell: usize) -> bool {
        let tagged = |tags: &Vec<u32>| piece.groups.get(cell).is_some_and(|tag| tags.binary_search(tag).is_ok());
        self.tags.as_ref().is_none_or(tagged) && self.condition.is_none_or(|test| test.holds(piece.centre(cell)))
    }
}

pub struct FaceSelector<'a> {
    tags: Vec<u32>,
    /// Indices into [`SIDES`].
    sides: Vec<usize>,
    condition: Option<&'a Formula>,
}

impl<'a> FaceSelector<'a> {
    /// A group of the mesh takes precedence over a side of the same name.
    pub fn new(selection: &'a Selection, groups: &[MeshGroup], dimension: usize, origin: &Origin) -> Result<Self> {
        let mut selector = Self { tags: Vec::new(), sides: Vec::new(), condition: selection.condition.as_ref() };
        let built_in: Vec<_> = SIDES.into_iter().filter(|side| dimension == 3 || !side.starts_with('z')).collect();
        for wanted in &selection.groups {
            let is_side = |side: &&str| {
                built_in.contains(side) && matches!(wanted, GroupName::Name(name) if name.eq_ignore_ascii_case(side))
            };
            match (find(groups, wanted, false), SIDES.iter().position(is_side)) {
                (Some(group), _) => selector.tags.extend(&group.tags),
                (None, Some(side)) => selector.sides.push(side),
                (None, None) => return Err(unknown(origin, groups, wanted, false, &built_in)),
            }
        }
        selector.sides.extend(selection.groups.is_empty().then_some(SIDES.len() - 1));
        selector.tags.sort_unstable();
        Ok(selector)
    }

    /// For a face of the outer boundary.
    pub fn selects(&self, mesh: &Mesh, face: FaceIndex) -> bool {
        let (cell, face, Face { area, point }) = (face.cell(), face.face(), mesh.face(face));
        let is_on = |&side: &usize| match SIDES[side] {
            "all" => true,
            name @ ("top" | "bottom") => {
                area[mesh.dimension - 1] * if name == "top" { 1.0 } else { -1.0 } >= UPRIGHT * norm(area)
            }
            _ => {
                let (axis, bounds) = (side / 2, mesh.bounds());
                let plane = [bounds.low, bounds.high][side % 2][axis];
                // A file may have only six digits.
                let depth = mesh.cell_bounds(cell).size()[axis];
                let slack = (1e-6 * bounds.size()[axis] + 1e-14 * plane.abs()).min(1e-2 * depth);
                mesh.face_corners(cell, face).all(|corner| (corner[axis] - plane).abs() <= slack)
            }
        };
        let mut tags = mesh.face_groups_of(cell).iter().filter(|group| group.face as usize == face);
        (self.sides.iter().any(is_on) || tags.any(|group| self.tags.binary_search(&group.tag).is_ok()))
            && self.condition.is_none_or(|test| test.holds(point))
    }
}
