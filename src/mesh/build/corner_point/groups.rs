//! Layers and region arrays as groups of cells, and faults as groups of faces.

use std::collections::{BTreeMap, BTreeSet};

use super::stacks::Stacks;
use crate::formats::MeshGroup;
use crate::formats::deck::{DeckArrays, Fault, is_region};
use crate::mesh::topology::piece::{FaceGroup, Piece};
use crate::parallel::Comm;

/// An array with more values than this gives no groups.
const MOST_REGIONS: usize = 1000;

/// Collective. The distinct rows of all ranks, sorted.
fn distinct(comm: &Comm, mine: BTreeSet<Vec<i64>>, width: usize) -> Vec<Vec<i64>> {
    let all = comm.all_concatenate(&mine.into_iter().flatten().collect::<Vec<_>>());
    all.chunks(width).map(<[i64]>::to_vec).collect::<BTreeSet<_>>().into_iter().collect()
}

/// Collective. Tags the cells of a piece, which has the values `arrays`. A tag stands for a layer and one value of each
/// region array, and the groups are named as in `layer=3` and `FIPNUM=2`.
pub fn tag_cells(
    comm: &Comm,
    piece: &mut Piece,
    columns: u64,
    arrays: &DeckArrays,
    notes: &mut Vec<String>,
) -> Vec<MeshGroup> {
    let mut regions = Vec::new();
    for (name, values) in arrays.iter().filter(|(name, _)| is_region(name)) {
        let mine: BTreeSet<i64> = values.iter().map(|&value| value as i64).collect();
        if distinct(comm, mine.into_iter().take(MOST_REGIONS + 1).map(|value| vec![value]).collect(), 1).len()
            > MOST_REGIONS
        {
            notes.push(format!("{name} has more than {MOST_REGIONS} values, so it gives no groups"));
        } else {
            regions.push((name.as_str(), values));
        }
    }
    let (mut local, mut row) = (BTreeMap::<Vec<i64>, u32>::new(), Vec::new());
    let mut tags = Vec::with_capacity(piece.count());
    for cell in 0..piece.count() {
        row.clear();
        row.push((piece.input_cells[cell] / columns + 1) as i64);
        row.extend(regions.iter().map(|(_, values)| values[cell] as i64));
        let next = local.len() as u32;
        tags.push(local.get(&row).copied().unwrap_or_else(|| *local.entry(row.clone()).or_insert(next)));
    }
    let rows = distinct(comm, local.keys().cloned().collect(), 1 + regions.len());
    let mut global = vec![0; local.len()];
    local.iter().for_each(|(row, &tag)| global[tag as usize] = 1 + rows.partition_point(|other| other < row) as u32);
    piece.groups = tags.into_iter().map(|tag| global[tag as usize]).collect();

    let mut groups = Vec::new();
    for (at, name) in
        regions.iter().map(|(name, _)| *name).enumerate().map(|(at, name)| (at + 1, name)).chain([(0, "layer")])
    {
        let mut members = BTreeMap::<i64, Vec<u32>>::new();
        rows.iter().zip(1..).for_each(|(row, tag)| members.entry(row[at]).or_default().push(tag));
        let group =
            |(value, tags)| MeshGroup { name: Some(format!("{name}={value}")), number: None, of_facets: false, tags };
        groups.extend(members.into_iter().map(group));
    }
    groups
}

/// Tags the faces on the sides that each fault names, with tags from `first_tag` on. `cells` are the places of the
/// piece's cells among the known ones.
pub fn tag_faults(
    piece: &mut Piece,
    stacks: &Stacks,
    cells: &[usize],
    faults: &[Fault],
    first_tag: u32,
) -> Vec<MeshGroup> {
    let mut tagged = Vec::new();
    for (fault, tag) in faults.iter().zip(first_tag..) {
        for sides in &fault.sides {
            let side = stacks.face_of_side(sides.side);
            for cell in stacks.share.cells_in(&sides.block).filter_map(|known| cells.binary_search(&known).ok()) {
                let faces = (0..piece.face_count(cell)).filter(|&face| piece.side(cell, face) == side);
                tagged.extend(faces.map(|face| FaceGroup { cell: cell as u32, face: face as u32, tag }));
            }
        }
    }
    tagged.sort_unstable();
    tagged.dedup();
    piece.face_groups = tagged;
    let group = |(fault, tag): (&Fault, u32)| MeshGroup {
        name: Some(fault.name.clone()),
        number: fault.name.parse().ok(),
        of_facets: true,
        tags: vec![tag],
    };
    faults.iter().zip(first_tag..).map(group).collect()
}
