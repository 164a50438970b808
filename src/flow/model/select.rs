//! Which groups and cells an entry of the case selects.

use super::shortlist::Reach;
use crate::case::{GroupName, Origin, Selection, suggestion};
use crate::error::{Error, Result};
use crate::formats::MeshGroup;
use crate::mesh::{FaceIndex, Mesh, Piece};

/// The group that `wanted` names, among those of cells or of faces. Letter case counts only where it must.
pub(super) fn find<'a>(groups: &'a [MeshGroup], wanted: &GroupName, of_cells: bool) -> Option<&'a MeshGroup> {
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

pub(super) fn unknown(
    origin: &Origin,
    groups: &[MeshGroup],
    wanted: &GroupName,
    of_cells: bool,
    built_in: &[&str],
) -> Error {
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

/// Whether a selection's `where` holds on an inner face of an owned cell. A mask must hold in one of its two cells.
pub(super) fn holds_on_inner_face(selection: &Selection, mesh: &Mesh, face: FaceIndex) -> bool {
    let other = mesh.across(face).expect("an inner face has two sides");
    // Both sides must decide alike, so they take the point of the same one.
    let first = if mesh.serials[other.cell()] < mesh.serials[face.cell()] { other } else { face };
    [face, other].iter().any(|side| selection.holds(|| mesh.face(first).point, side.cell(), &mesh.columns))
}

#[derive(Clone)]
pub struct CellSelector<'a> {
    /// Sorted. `None` admits all.
    tags: Option<Vec<u32>>,
    selection: &'a Selection,
}

impl<'a> CellSelector<'a> {
    pub fn new(selection: &'a Selection, groups: &[MeshGroup], origin: &Origin) -> Result<Self> {
        let mut tags = Vec::new();
        for wanted in &selection.groups {
            let group = find(groups, wanted, true).ok_or_else(|| unknown(origin, groups, wanted, true, &[]))?;
            tags.extend(&group.tags);
        }
        tags.sort_unstable();
        Ok(Self { tags: (!selection.groups.is_empty()).then_some(tags), selection })
    }

    pub(super) fn reach(&self) -> Reach<'_> {
        match (&self.selection.condition, &self.tags) {
            (Some(condition), _) => Reach::Where(condition),
            (None, Some(tags)) => Reach::Tags(tags),
            (None, None) => Reach::Anywhere,
        }
    }

    pub fn selects(&self, piece: &Piece, cell: usize) -> bool {
        let tagged = |tags: &Vec<u32>| piece.groups.get(cell).is_some_and(|tag| tags.binary_search(tag).is_ok());
        self.tags.as_ref().is_none_or(tagged) && self.selection.holds(|| piece.centre(cell), cell, &piece.columns)
    }
}
