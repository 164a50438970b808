//! Which cells and sub-faces meet at each vertex, and batches of vertices that are eliminated together.
//!
//! A vertex's cells are in the order of their serial numbers, and its unknowns in the order in which those cells name
//! them. Neither depends on the partition, so two ranks that share a vertex get the same fluxes.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::brick;
use crate::error::{Error, Result};
use crate::kernels::f64x8::WIDTH;
use crate::mesh::{FaceIndex, Incidence};
use crate::mfmfe::sides::{Beyond, Sides};

/// The most sub-faces at one vertex. Its block takes 64 bytes times the square of this.
const MOST_UNKNOWNS: usize = 2000;

/// In place of an unknown: a sub-face with no flux.
pub const CLOSED: u16 = u16::MAX;

/// One cell's corner at a vertex.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Slot {
    /// The unknown of each of its sub-faces.
    pub unknowns: [u16; 3],
    /// +1 where that unknown is positive out of this cell, and −1 where it is positive into it.
    pub outward: [i8; 3],
    /// Which of the cell's corners it is, or [`Slot::NONE`]'s mark.
    pub corner: u8,
}

impl Slot {
    /// Fills a lane that has fewer cells than its batch.
    pub const NONE: Slot = Slot { unknowns: [CLOSED; 3], outward: [0; 3], corner: u8::MAX };
}

/// What lies beyond an unknown that only one cell has.
#[derive(Clone, Copy)]
pub enum Outlet {
    /// The outside, through this open sub-face.
    SubFace(u32),
    /// A kept face, through a port.
    Port { port: u32, face: u32 },
}

/// An unknown on the open boundary or on a kept face. It is positive outwards.
#[derive(Clone, Copy)]
pub struct Opening {
    pub lane: u8,
    pub unknown: u16,
    pub outlet: Outlet,
}

/// Up to eight vertices. The ranges index the arrays of its [`VertexRun`].
pub struct Batch {
    pub unknowns: usize,
    /// F64x8 from this one on repeat the first, and their results are dropped.
    pub lanes: usize,
    /// Its slots in `cells`.
    pub slots: Range<usize>,
    /// Where each lane's slots start in `patterns`.
    pub patterns: [u32; WIDTH],
    /// Whether all lanes are in use, with one pattern, so that they are also assembled together.
    pub alike: bool,
    /// Whether its vertices are those of [`brick`]. They share a batch with no others, so that all ranks treat them alike.
    pub brick: bool,
    pub openings: Range<usize>,
}

/// The batches of a run of vertices.
#[derive(Default)]
pub struct VertexRun {
    pub batches: Vec<Batch>,
    pub cells: Vec<[u32; WIDTH]>,
    pub patterns: Vec<Slot>,
    pub openings: Vec<Opening>,
    /// Bounds its owned cells.
    pub reach: Range<usize>,
}

/// The patterns of a run of vertices, before they are batched.
#[derive(Default)]
struct Survey {
    /// The slots, the number of unknowns, and the vertices that have them, with their openings. Bricks come first.
    kinds: Vec<(Vec<Slot>, usize, Vec<Member>)>,
    openings: Vec<(u16, Outlet)>,
}

type Member = (u32, Range<usize>);

/// Fills `slots` and adds to `openings`. Returns the number of unknowns.
fn number_unknowns(
    sides: &Sides,
    (vertex, cells): (u32, &[u32]),
    (slots, across): (&mut Vec<Slot>, &mut Vec<[Option<u32>; 3]>),
    openings: &mut Vec<(u16, Outlet)>,
) -> usize {
    slots.clear();
    across.clear();
    let (mesh, mut count) = (sides.mesh, 0);
    for &cell in cells {
        let (shape, index) = (mesh.shape(cell as usize), cell as usize);
        let corner = mesh.vertices(index).iter().position(|&v| v == vertex).expect("the cell has this vertex");
        let (mut slot, mut others) = (Slot { corner: corner as u8, ..Slot::NONE }, [None; 3]);
        for edge in 0..mesh.dimension {
            let face = shape.corners()[corner].faces[edge] as usize;
            let place = || shape.faces()[face].iter().position(|&v| v as usize == corner).expect("it is on the face");
            let mut open_to = |outlet: Outlet| {
                openings.push((count as u16, outlet));
                (slot.unknowns[edge], slot.outward[edge]) = (count as u16, 1);
                count += 1;
            };
            match sides.beyond(FaceIndex::new(index, face)) {
                Beyond::Cell(other) => others[edge] = Some(other),
                Beyond::Outside(sub_faces) => open_to(Outlet::SubFace((sub_faces.start + place()) as u32)),
                Beyond::Kept(ports) => {
                    let port = ports.start + place();
                    open_to(Outlet::Port { port: port as u32, face: sides.face_of_port[port] });
                }
                Beyond::Closed => {}
            }
            let Some(other) = others[edge] else { continue };
            let earlier = cells[..slots.len()].iter().position(|&earlier| earlier == other);
            let shared =
                earlier.and_then(|k| Some(slots[k].unknowns[across[k].iter().position(|&c| c == Some(cell))?]));
            (slot.unknowns[edge], slot.outward[edge]) = shared.map_or((count as u16, 1), |unknown| (unknown, -1));
            count += usize::from(shared.is_none());
        }
        slots.push(slot);
        across.push(others);
    }
    count
}

impl Survey {
    fn new(sides: &Sides, incidence: &Incidence, vertices: Range<usize>) -> Result<Self> {
        let mesh = sides.mesh;
        let (mut survey, mut known) = (Self::default(), FxHashMap::<Vec<Slot>, usize>::default());
        let (mut slots, mut across, mut last) = (Vec::new(), Vec::new(), 1);
        survey.kinds.push((brick::slots(), 12, Vec::new()));
        for vertex in vertices {
            let cells = incidence.cells_at(vertex);
            if brick::is_at(mesh, vertex as u32, cells)
                && cells.iter().all(|&cell| !sides.has_closed_barrier(cell as usize))
            {
                survey.kinds[0].2.push((vertex as u32, 0..0));
                continue;
            }
            if 3 * cells.len() > 2 * MOST_UNKNOWNS {
                return Err(Error::input(format!(
                    "{} cells meet at a vertex of {}, and the limit is {}; remesh around that point",
                    cells.len(),
                    mesh.describe_cell(cells[0] as usize),
                    2 * MOST_UNKNOWNS / 3
                )));
            }
            let first = survey.openings.len();
            let count = number_unknowns(sides, (vertex as u32, cells), (&mut slots, &mut across), &mut survey.openings);
            if count == 0 {
                continue;
            }
            if survey.kinds.get(last).is_none_or(|kind| kind.0 != slots) {
                last = *known.entry(slots.clone()).or_insert(survey.kinds.len());
                if last == survey.kinds.len() {
                    survey.kinds.push((slots.clone(), count, Vec::new()));
                }
            }
            survey.kinds[last].2.push((vertex as u32, first..survey.openings.len()));
        }
        Ok(survey)
    }
}

impl VertexRun {
    /// Batches `vertices`: first the ones that are alike, then the rest by size.
    pub fn new(sides: &Sides, incidence: &Incidence, vertices: Range<usize>) -> Result<Self> {
        let (mesh, survey) = (sides.mesh, Survey::new(sides, incidence, vertices)?);
        let (mut run, mut rest) = (Self::default(), Vec::new());
        for (kind, (slots, unknowns, members)) in survey.kinds.iter().enumerate() {
            let start = run.patterns.len() as u32;
            let (full, left) = members.as_chunks::<WIDTH>();
            if !full.is_empty() || kind == 0 {
                run.patterns.extend(slots);
            }
            for members in full {
                run.push(incidence, &survey, *unknowns, &members.each_ref(), [start; WIDTH], true);
            }
            if kind == 0 {
                if !left.is_empty() {
                    run.push(incidence, &survey, *unknowns, &left.iter().collect::<Vec<_>>(), [start; WIDTH], false);
                }
                run.batches.iter_mut().for_each(|batch| batch.brick = true);
                continue;
            }
            rest.extend(left.iter().map(|member| (*unknowns, slots, member)));
        }
        rest.sort_by_key(|(unknowns, ..)| *unknowns);
        for mixed in rest.chunks(WIDTH) {
            let length = mixed.iter().map(|(_, slots, _)| slots.len()).max().unwrap_or(0);
            let mut starts = [run.patterns.len() as u32; WIDTH];
            for (start, (_, slots, _)) in starts.iter_mut().zip(mixed) {
                *start = run.patterns.len() as u32;
                run.patterns.extend(slots.iter().chain(std::iter::repeat(&Slot::NONE)).take(length));
            }
            let members: Vec<_> = mixed.iter().map(|(.., member)| *member).collect();
            run.push(incidence, &survey, mixed[mixed.len() - 1].0, &members, starts, false);
        }
        let owned = || run.cells.as_flattened().iter().map(|&cell| cell as usize).filter(|&cell| cell < mesh.owned);
        run.reach = owned().min().unwrap_or(0)..owned().max().map_or(0, |last| last + 1);
        run.cells.shrink_to_fit();
        run.patterns.shrink_to_fit();
        run.batches.shrink_to_fit();
        Ok(run)
    }

    fn push(
        &mut self,
        incidence: &Incidence,
        survey: &Survey,
        unknowns: usize,
        members: &[&Member],
        patterns: [u32; WIDTH],
        alike: bool,
    ) {
        let (first_slot, first_opening) = (self.cells.len(), self.openings.len());
        let lanes: [&[u32]; WIDTH] =
            std::array::from_fn(|lane| incidence.cells_at(members.get(lane).unwrap_or(&members[0]).0 as usize));
        for slot in 0..lanes.iter().map(|cells| cells.len()).max().unwrap_or(0) {
            self.cells.push(lanes.map(|cells| *cells.get(slot).unwrap_or(&cells[0])));
        }
        for (lane, (_, openings)) in members.iter().enumerate() {
            let opening = |&(unknown, outlet)| Opening { lane: lane as u8, unknown, outlet };
            self.openings.extend(survey.openings[openings.clone()].iter().map(opening));
        }
        let (slots, openings) = (first_slot..self.cells.len(), first_opening..self.openings.len());
        self.batches.push(Batch { unknowns, lanes: members.len(), slots, patterns, alike, brick: false, openings });
    }

    /// The slots of one lane of a batch.
    #[inline(always)]
    pub fn pattern(&self, batch: &Batch, lane: usize) -> &[Slot] {
        &self.patterns[batch.patterns[lane] as usize..][..batch.slots.len()]
    }

    /// The batches that touch one of `cells`.
    pub fn touching(&self, cells: Range<usize>) -> impl Iterator<Item = &Batch> {
        let apart = self.reach.end <= cells.start || cells.end <= self.reach.start;
        let within = cells.start <= self.reach.start && self.reach.end <= cells.end;
        self.batches[..if apart { 0 } else { self.batches.len() }].iter().filter(move |batch| {
            within
                || self.cells[batch.slots.clone()].as_flattened().iter().any(|&cell| cells.contains(&(cell as usize)))
        })
    }

    /// Calls `visit(lane, slot index, cell, slot)` for each corner of a batch that belongs to one of `cells`.
    #[inline(always)]
    pub fn each_corner(&self, batch: &Batch, cells: &Range<usize>, mut visit: impl FnMut(usize, usize, usize, &Slot)) {
        for (index, lanes) in self.cells[batch.slots.clone()].iter().enumerate() {
            for lane in 0..batch.lanes {
                let (slot, cell) = (&self.patterns[batch.patterns[lane] as usize + index], lanes[lane] as usize);
                if cells.contains(&cell) && slot.corner != Slot::NONE.corner {
                    visit(lane, index, cell, slot);
                }
            }
        }
    }
}
