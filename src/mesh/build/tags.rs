//! Gives the faces of cells the tags of a file's facets.

use bytemuck::{Pod, Zeroable};
use rustc_hash::FxHashSet;

use crate::formats::Facet;
use crate::mesh::topology::faces::FaceIndex;
use crate::mesh::topology::numbering::{FaceKey, keeper};
use crate::mesh::topology::piece::{FaceGroup, Piece};
use crate::parallel::{Comm, Route};

#[repr(C)]
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Pod, Zeroable)]
struct Tagged {
    key: FaceKey,
    tag: u64,
}

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct Question {
    key: FaceKey,
    face: FaceIndex,
}

impl Piece {
    /// Collective. For each point, whether it is a node of any rank's facets.
    fn points_in(&self, comm: &Comm, facets: &[Facet]) -> Vec<u8> {
        let nodes: FxHashSet<u64> = facets.iter().flat_map(|facet| facet.nodes.iter().copied()).collect();
        let nodes: Vec<u64> = nodes.into_iter().collect();
        let nodes = Route::new(comm, nodes.iter().map(|&node| keeper(comm, node))).send(|node| nodes[node]);
        let nodes: FxHashSet<u64> = nodes.into_iter().collect();
        let route = Route::new(comm, self.point_ids.iter().map(|&id| keeper(comm, id)));
        let asked = route.send(|point| self.point_ids[point]);
        route.answer(|arrival| u8::from(nodes.contains(&asked[arrival])))
    }

    /// Collective. This rank's faces that are among any rank's facets, with their tags, sorted. Facets and faces meet
    /// at the rank that their key names.
    pub(super) fn faces_among(&self, comm: &Comm, mut facets: Vec<Facet>) -> Vec<FaceGroup> {
        if comm.all(facets.is_empty()) {
            return Vec::new();
        }
        let tagged = |facet: &mut Facet| {
            facet.nodes.sort_unstable();
            facet.nodes.dedup();
            Tagged { key: FaceKey::of(facet.nodes.iter().copied()), tag: facet.tag }
        };
        let tagged: Vec<Tagged> = facets.iter_mut().map(tagged).collect();
        let mut kept = Route::new(comm, tagged.iter().map(|facet| facet.key.keeper(comm))).send(|at| tagged[at]);
        kept.sort_unstable();
        kept.dedup();

        // Only the faces whose nodes are all in facets need to travel.
        let in_facet = self.points_in(comm, &facets);
        let mut letters = vec![Vec::new(); comm.size()];
        for cell in 0..self.count() {
            for face in 0..self.face_count(cell) {
                if self.face_vertices(cell, face).all(|point| in_facet[point as usize] == 1) {
                    let key = self.face_key(cell, face);
                    letters[key.keeper(comm)].push(Question { key, face: FaceIndex::new(cell, face) });
                }
            }
        }
        let tags_of = |Question { key, face: FaceIndex { cell, face } }| {
            let same = kept[kept.partition_point(|facet| facet.key < key)..].iter();
            same.take_while(move |facet| facet.key == key).map(move |facet| FaceGroup {
                cell,
                face,
                tag: facet.tag as u32,
            })
        };
        let faces = comm.exchange(letters.into_iter().enumerate());
        let replies = faces.into_iter().map(|(rank, faces)| (rank, faces.into_iter().flat_map(tags_of).collect()));
        let mut found: Vec<FaceGroup> = comm.exchange(replies).into_iter().flat_map(|(_, groups)| groups).collect();
        found.sort_unstable();
        found
    }
}
