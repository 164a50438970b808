//! The ghost layer: other ranks' cells that share a vertex or a listed face with this one's.

use rustc_hash::FxHashMap;

use super::listed::Wanted;
use super::piece::Piece;
use super::transfer::exchange_pieces;
use crate::parallel::{Comm, Slabs};

/// Collective. Each `[point, another rank that has it]`, sorted. Ranks meet at the one whose slab holds the point's id.
fn shared_points(comm: &Comm, piece: &Piece) -> Vec<[u32; 2]> {
    let slabs = Slabs::new(comm, piece.total_points);
    let mut letters = vec![Vec::new(); comm.size()];
    let (mut keeper, mut slab) = (0, 0..0);
    for (&id, point) in piece.point_ids.iter().zip(0_u32..) {
        if !slab.contains(&id) {
            keeper = slabs.owner(id);
            slab = slabs.of(keeper);
        }
        letters[keeper].push([(id - slab.start) as u32, point]);
    }
    let letters = comm.exchange(letters.into_iter().enumerate());
    let mut holders = vec![0_u8; slabs.count()];
    for &[place, _] in letters.iter().flat_map(|(_, letter)| letter) {
        holders[place as usize] = holders[place as usize].saturating_add(1);
    }
    let mut shared = Vec::new();
    for (rank, letter) in letters {
        let entries = letter.into_iter().filter(|&[place, _]| holders[place as usize] > 1);
        shared.extend(entries.map(|[place, point]| (place, rank as u32, point)));
    }
    shared.sort_unstable();
    let mut replies = vec![Vec::new(); comm.size()];
    for run in shared.chunk_by(|a, b| a.0 == b.0) {
        for &(_, rank, point) in run {
            replies[rank as usize].extend(run.iter().filter(|other| other.1 != rank).map(|other| [point, other.1]));
        }
    }
    let replies = comm.exchange(replies.into_iter().enumerate());
    let mut pairs: Vec<[u32; 2]> = replies.into_iter().flat_map(|(_, pairs)| pairs).collect();
    pairs.sort_unstable();
    pairs
}

/// Collective. Appends the ghosts and their points to `piece`. Returns each ghost's owner and its index there.
pub fn append_ghosts(comm: &Comm, piece: &mut Piece) -> Vec<(u32, u32)> {
    let across_listed_faces = piece.pair_listed_faces(comm);
    if comm.size() == 1 {
        return Vec::new();
    }
    let shared = shared_points(comm, piece);
    let mut first_pair = vec![u32::MAX; piece.points.len()];
    shared.iter().enumerate().rev().for_each(|(pair, &[point, _])| first_pair[point as usize] = pair as u32);
    let mut lists = vec![Vec::new(); comm.size()];
    for cell in 0..piece.count() as u32 {
        for &point in piece.vertices(cell as usize).iter().filter(|&&point| first_pair[point as usize] != u32::MAX) {
            for &[_, rank] in shared[first_pair[point as usize] as usize..].iter().take_while(|pair| pair[0] == point) {
                if lists[rank as usize].last() != Some(&cell) {
                    lists[rank as usize].push(cell);
                }
            }
        }
    }
    if !across_listed_faces.is_empty() {
        across_listed_faces.into_iter().for_each(|Wanted { rank, cell }| lists[rank].push(cell));
        for cells in &mut lists {
            cells.sort_unstable();
            cells.dedup();
        }
    }
    let mut selector = piece.selector();
    let wanted = lists.iter().enumerate().filter(|(_, cells)| !cells.is_empty());
    let outgoing = wanted.map(|(rank, cells)| (rank, selector.select(cells))).collect();
    let parts = exchange_pieces(comm, &piece.empty_like(), outgoing);

    let mut known: FxHashMap<u64, u32> =
        shared.iter().map(|&[point, _]| (piece.point_ids[point as usize], point)).collect();
    let most = parts.iter().map(|(_, part)| part.points.len()).sum();
    piece.points.reserve_exact(most);
    piece.point_ids.reserve_exact(most);
    for (_, part) in parts {
        let mut index = Vec::with_capacity(part.points.len());
        for (&id, &point) in part.point_ids.iter().zip(&part.points) {
            index.push(*known.entry(id).or_insert_with(|| {
                piece.points.push(point);
                piece.point_ids.push(id);
                piece.points.len() as u32 - 1
            }));
        }
        piece.append_cells(&part, &index);
    }
    let lists = comm.exchange(lists.into_iter().enumerate());
    lists.into_iter().flat_map(|(owner, cells)| cells.into_iter().map(move |cell| (owner as u32, cell))).collect()
}
