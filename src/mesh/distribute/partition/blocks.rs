//! The clusters of any mesh: the leaves of a k-d tree of the cells' centres. On a small mesh, the cells themselves.

use rustc_hash::FxHashMap;

use super::graph::{Cluster, Link, divide};
use super::{cluster_count, face_weight};
use crate::mesh::geometry::vector::{Bounds, dot};
use crate::mesh::search::spatial::{Site, bisect, split};
use crate::mesh::topology::numbering::mix;
use crate::mesh::topology::piece::Piece;
use crate::parallel::Comm;

/// Gives each of `sites` one of `ranks`, by cuts that part `samples` evenly.
fn deal(samples: &mut [Site], sites: &mut [Site], ranks: std::ops::Range<usize>, destinations: &mut [u32]) {
    if ranks.len() == 1 || samples.is_empty() || sites.is_empty() {
        return sites.iter().for_each(|site| destinations[site.index as usize] = ranks.start as u32);
    }
    let middle = ranks.start + ranks.len() / 2;
    let count = samples.len() * (middle - ranks.start) / ranks.len();
    let axis = split(samples, count);
    let (cut, mut below) = (samples[count].along(axis), 0);
    for site in 0..sites.len() {
        if sites[site].along(axis) < cut {
            sites.swap(site, below);
            below += 1;
        }
    }
    deal(&mut samples[..count], &mut sites[..below], ranks.start..middle, destinations);
    deal(&mut samples[count..], &mut sites[below..], middle..ranks.end, destinations);
}

/// Collective. Gives each rank the cells of one block of space, as a file's cells come in any order.
fn gather_blocks(comm: &Comm, piece: Piece) -> Piece {
    let mut sites = piece.sites(comm);
    let one_in = piece.total_cells.div_ceil(cluster_count(comm, 512));
    let is_sample = |site: &Site| mix(piece.serials[site.index as usize]).is_multiple_of(one_in);
    let mut samples = comm.all_concatenate(&sites.iter().copied().filter(is_sample).collect::<Vec<_>>());
    let mut destinations = vec![0; piece.count()];
    deal(&mut samples, &mut sites, 0..comm.size(), &mut destinations);
    drop(sites);
    piece.migrate(comm, &destinations)
}

/// A face seen from one side.
#[repr(C)]
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
struct Side {
    /// A hash of its points' ids. A collision would only add a link.
    key: u64,
    cluster: u32,
    weight: f32,
}

/// Pairs the sides of faces as they come. In a compact order, few wait at a time.
#[derive(Default)]
struct Pairing {
    /// Each with one of its points.
    waiting: FxHashMap<u64, (Side, u32)>,
    links: FxHashMap<[u32; 2], f32>,
}

impl Pairing {
    /// Whether the other side was waiting.
    fn pair(&mut self, side: Side) -> bool {
        let Some((other, _)) = self.waiting.remove(&side.key) else { return false };
        if other.cluster != side.cluster {
            *self.links.entry([other.cluster, side.cluster]).or_default() += other.weight + side.weight;
        }
        true
    }
}

/// Collective. The links between clusters, which are the runs of `size` sites, numbered from `first`.
fn links(comm: &Comm, piece: &Piece, sites: &[Site], size: usize, first: u32) -> Vec<Link> {
    let mut pairing = Pairing::default();
    for (run, cluster) in sites.chunks(size).zip(first..) {
        for cell in run.iter().map(|site| site.index as usize) {
            // A face's coupling is its area squared over the cell's volume.
            let (geometry, mut couplings) = (piece.cell(cell), [0.0; 6]);
            let faces = 0..geometry.shape.faces().len();
            for face in faces.clone() {
                let area = geometry.face_area_vector(face);
                couplings[face] = dot(area, area);
            }
            let strongest = couplings.into_iter().fold(0.0, f64::max);
            for face in faces {
                let ids = piece.face_vertices(cell, face).map(|point| mix(piece.point_ids[point as usize]));
                let (key, weight) = (ids.fold(0, u64::wrapping_add), face_weight(couplings[face] / strongest));
                let side = Side { key, cluster, weight };
                if !pairing.pair(side) {
                    pairing.waiting.insert(key, (side, piece.vertices(cell)[geometry.shape.faces()[face][0] as usize]));
                }
            }
        }
    }
    // A side that is left can have its other on a rank whose block touches this one's. The higher rank pairs them.
    let bounds = comm.all_gather(Bounds::of(piece.points.iter().copied()));
    let mine = bounds[comm.rank()];
    let higher: Vec<usize> = (comm.rank() + 1..comm.size()).filter(|&rank| bounds[rank].overlaps(&mine)).collect();
    let mut letters: Vec<(usize, Vec<Side>)> = higher.into_iter().map(|rank| (rank, Vec::new())).collect();
    for (side, point) in pairing.waiting.values() {
        let receivers = letters.iter_mut().filter(|(rank, _)| bounds[*rank].contains(piece.points[*point as usize]));
        receivers.for_each(|(_, letter)| letter.push(*side));
    }
    for side in comm.exchange(letters).into_iter().flat_map(|(_, sides)| sides) {
        pairing.pair(side);
    }
    pairing.links.into_iter().map(|(ends, weight)| Link { ends, weight }).collect()
}

/// Collective.
pub fn partition(comm: &Comm, piece: Piece) -> Piece {
    let piece = gather_blocks(comm, piece);
    let size = piece.total_cells.div_ceil(cluster_count(comm, 256).max(4096)) as usize;
    let mut sites = piece.sites(comm);
    bisect(&mut sites, size);
    let home = comm.rank() as u32;
    let clusters: Vec<Cluster> = sites.chunks(size).map(|run| Cluster { cells: run.len() as u32, home }).collect();
    let links = links(comm, &piece, &sites, size, comm.sum_before(clusters.len() as u64) as u32);
    let Some(parts) = divide(comm, &piece, &clusters, links) else { return piece };
    let mut destinations = vec![0; piece.count()];
    for (run, part) in sites.chunks(size).zip(parts) {
        run.iter().for_each(|site| destinations[site.index as usize] = part);
    }
    drop(sites);
    piece.migrate(comm, &destinations)
}
