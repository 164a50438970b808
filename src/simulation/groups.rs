//! The mesh's groups of cells, as arrays with a number for each cell.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use crate::formats::MeshGroup;
use crate::mesh::Mesh;
use crate::parallel::Comm;

/// What a cell in none of an array's groups has.
const NONE: i64 = -1;
/// A mesh with more groups than this does not have them as its layers.
const MOST_STRATA: usize = 200;

pub struct GroupArray {
    pub name: String,
    by_tag: FxHashMap<u32, i64>,
    elsewhere: i64,
}

impl GroupArray {
    /// Collective. Each group comes with its value. Of several that have a cell, the smallest counts, and then the one
    /// with the least value.
    fn new(comm: &Comm, mesh: &Mesh, name: &str, members: &[(&MeshGroup, i64)]) -> Self {
        let by_tag = |members: &[(&MeshGroup, i64)]| -> FxHashMap<u32, i64> {
            members.iter().flat_map(|&(group, value)| group.tags.iter().map(move |&tag| (tag, value))).collect()
        };
        let mut members = members.to_vec();
        if by_tag(&members).len() < members.iter().map(|(group, _)| group.tags.len()).sum() {
            let mut cells = FxHashMap::<u32, u64>::default();
            mesh.groups.iter().take(mesh.owned).for_each(|&tag| *cells.entry(tag).or_default() += 1);
            let size = |(group, _): &(&MeshGroup, i64)| group.tags.iter().filter_map(|tag| cells.get(tag)).sum();
            let mut sizes: Vec<u64> = members.iter().map(size).collect();
            comm.sum_each(&mut sizes);
            let mut sized: Vec<_> = sizes.into_iter().zip(members).collect();
            sized.sort_by_key(|&(size, (_, value))| std::cmp::Reverse((size, value)));
            members = sized.into_iter().map(|(_, member)| member).collect();
        }
        Self { name: name.into(), by_tag: by_tag(&members), elsewhere: NONE }
    }

    pub fn of_owned_cells(&self, mesh: &Mesh) -> Vec<i64> {
        let value = |cell: usize| mesh.groups.get(cell).and_then(|tag| self.by_tag.get(tag)).copied();
        (0..mesh.owned).map(|cell| value(cell).unwrap_or(self.elsewhere)).collect()
    }
}

fn of_cells(groups: &[MeshGroup]) -> impl Iterator<Item = &MeshGroup> {
    groups.iter().filter(|group| !group.of_facets)
}

/// The groups that came from arrays, such as `FIPNUM=2`: for each array, its groups and their values.
fn families(groups: &[MeshGroup]) -> BTreeMap<&str, Vec<(&MeshGroup, i64)>> {
    let mut all = BTreeMap::<_, Vec<_>>::new();
    for group in of_cells(groups) {
        if let Some((array, value)) = group.name.as_ref().and_then(|name| name.rsplit_once('='))
            && let Ok(value) = value.parse()
        {
            all.entry(array).or_default().push((group, value));
        }
    }
    all
}

/// The groups that have numbers, or else a deck's FIPNUM, or else those of the first array.
fn main_groups(groups: &[MeshGroup]) -> Vec<(&MeshGroup, i64)> {
    let numbered: Vec<_> = of_cells(groups).filter_map(|group| Some((group, group.number?))).collect();
    let mut families = families(groups);
    let of_array = || families.remove("FIPNUM").or_else(|| families.into_values().next());
    Some(numbered).filter(|numbered| !numbered.is_empty()).or_else(of_array).unwrap_or_default()
}

/// The name of each value of the array `groups`.
pub fn names(groups: &[MeshGroup]) -> BTreeMap<String, String> {
    main_groups(groups)
        .into_iter()
        .filter_map(|(group, value)| Some((value.to_string(), group.name.clone()?)))
        .collect()
}

/// Collective. `groups`, each array that the mesh's groups came from, and a mask of each group that `groups` does not
/// show whole. Their names suit HDF5 and XDMF, and none `is_taken`.
pub fn arrays(comm: &Comm, mesh: &Mesh, groups: &[MeshGroup], is_taken: impl Fn(&str) -> bool) -> Vec<GroupArray> {
    let members = main_groups(groups);
    let main = GroupArray::new(comm, mesh, "groups", &members);
    let hidden = members.iter().filter(|(group, value)| group.tags.iter().any(|tag| main.by_tag[tag] != *value));
    let mask = |&(group, value): &(&MeshGroup, i64)| {
        let name = format!("in_{}", group.name.clone().unwrap_or(value.to_string()));
        GroupArray { elsewhere: 0, ..GroupArray::new(comm, mesh, &name, &[(group, 1)]) }
    };
    let of_arrays = families(groups).into_iter().map(|(name, members)| GroupArray::new(comm, mesh, name, &members));
    let others: Vec<_> = of_arrays.chain(hidden.map(mask)).collect();

    let mut all = vec![main];
    for mut array in others {
        array.name = array.name.replace(|letter: char| !letter.is_alphanumeric() && letter != '-', "_");
        while array.name.is_empty() || is_taken(&array.name) || all.iter().any(|other| other.name == array.name) {
            array.name.insert_str(0, "mesh_");
        }
        all.push(array);
    }
    all
}

/// Collective. The groups of a 3D mesh file that may be its layers: their names, and each cell's place among those.
pub fn strata(comm: &Comm, mesh: &Mesh, groups: &[MeshGroup]) -> Option<(Vec<String>, GroupArray)> {
    let is_layers = |name: &str| ["layer", "layers", "k"].iter().any(|word| word.eq_ignore_ascii_case(name));
    let by_name = families(groups).into_iter().find(|(name, _)| is_layers(name));
    let members = by_name.map_or_else(|| main_groups(groups), |(_, members)| members);
    let names = members.iter().map(|(group, value)| group.name.clone().unwrap_or(format!("Group {value}"))).collect();
    let places: Vec<_> = members.iter().map(|(group, _)| *group).zip(0..).collect();
    let serve = mesh.dimension == 3 && mesh.deck_size.is_none() && (2..=MOST_STRATA).contains(&members.len());
    serve.then(|| (names, GroupArray::new(comm, mesh, "", &places)))
}
