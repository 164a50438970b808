//! The root parses a file, and deals what it finds to the ranks in blocks, so that no rank holds all of it.
//!
//! A parser appends 64-bit words to [`Streams`], and knows nothing of ranks. Block `b` of a stream goes to
//! rank `b mod size`. Where all ranks parse, each keeps its own run of the stream. Once the length is known, each rank fetches the words that it needs.

use std::ops::Range;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::error::{Error, Result};
use crate::parallel::{Comm, Slabs};

/// Words in a block. Tests use an odd, small size, so that records straddle blocks.
const BLOCK: u64 = if cfg!(test) { 7 } else { 1 << 16 };
const STREAMS: usize = Stream::Volumes as usize + 1;

#[derive(Clone, Copy)]
pub enum Stream {
    /// Of the array that was asked for.
    Values,
    /// The element that each belongs to, where the file says so.
    ValueNumbers,
    NodeNumbers,
    Positions,
    /// Of polygons and polyhedra: the nodes of their faces, where each face's start and end, and each cell's faces.
    FaceNodes,
    FaceSpans,
    CellFaces,
    Lines,
    Surfaces,
    Volumes,
}

impl Stream {
    pub fn of_elements(dimension: usize) -> Option<Self> {
        [None, Some(Self::Lines), Some(Self::Surfaces), Some(Self::Volumes)][dimension]
    }
}

/// Where a parser puts its words.
pub struct Streams<'a> {
    pending: [Vec<u64>; STREAMS],
    kept: [Vec<u64>; STREAMS],
    blocks: [u64; STREAMS],
    /// A stream is sent on when it is this long. On one rank it never is.
    full: usize,
    comm: Option<&'a Comm>,
}

impl<'a> Streams<'a> {
    /// With no `comm`, everything is kept.
    pub fn new(comm: Option<&'a Comm>) -> Self {
        let full = if comm.is_some() { BLOCK as usize } else { usize::MAX };
        Self { pending: Default::default(), kept: Default::default(), blocks: [0; STREAMS], full, comm }
    }

    #[inline]
    pub fn push(&mut self, stream: Stream, word: u64) {
        let stream = stream as usize;
        self.pending[stream].push(word);
        if self.pending[stream].len() == self.full {
            self.send(stream);
        }
    }

    #[inline]
    pub fn push_number(&mut self, stream: Stream, value: f64) {
        self.push(stream, value.to_bits());
    }

    /// How many values there are, if all are kept.
    #[cfg(fuzzing)]
    pub fn values(&self) -> u64 {
        self.pending[Stream::Values as usize].len() as u64
    }

    /// A stream's words, if all are kept.
    pub fn kept(&mut self, stream: Stream) -> &mut [u64] {
        &mut self.pending[stream as usize]
    }

    /// Collective. For streams of which every rank has kept a run.
    pub fn into_shares(self, comm: &Comm) -> Shares {
        let lengths = comm.all_gather(self.pending.each_ref().map(|words| words.len() as u64));
        let mut words = self.pending;
        Shares(std::array::from_fn(|stream| {
            let mut total = 0;
            let mut ends: Vec<u64> = lengths.iter().map(|lengths| lengths[stream]).collect();
            for end in &mut ends {
                total += *end;
                *end = total;
            }
            Dealt { words: std::mem::take(&mut words[stream]), total, ends: Some(ends) }
        }))
    }

    #[cold]
    fn send(&mut self, stream: usize) {
        let Some(comm) = self.comm else { return };
        let block = std::mem::replace(&mut self.pending[stream], Vec::with_capacity(BLOCK as usize));
        let rank = (self.blocks[stream] % comm.size() as u64) as usize;
        self.blocks[stream] += 1;
        if rank == 0 {
            self.kept[stream].extend(block);
        } else {
            comm.broadcast(0, &[stream]);
            comm.exchange([(rank, block)]);
        }
    }

    /// This rank's words.
    fn finish(mut self) -> [Vec<u64>; STREAMS] {
        let Some(comm) = self.comm else { return self.pending };
        for stream in 0..STREAMS {
            if !self.pending[stream].is_empty() {
                self.send(stream);
            }
        }
        comm.broadcast(0, &[STREAMS]);
        self.kept
    }
}

/// A stream, spread over the ranks.
#[derive(Default)]
pub struct Dealt {
    words: Vec<u64>,
    pub total: u64,
    /// Where each rank's run ends, unless they have blocks in turn.
    ends: Option<Vec<u64>>,
}

/// This rank's share of every stream.
pub struct Shares([Dealt; STREAMS]);

impl Shares {
    pub fn take(&mut self, stream: Stream) -> Dealt {
        std::mem::take(&mut self.0[stream as usize])
    }
}

/// Collective. Runs `parse` on the root. All ranks get its result, which must be small, and their share of its streams.
pub fn deal<T: Serialize + DeserializeOwned>(
    comm: &Comm,
    parse: impl FnOnce(&mut Streams) -> Result<T>,
) -> Result<(T, Shares)> {
    let mut words: [Vec<u64>; STREAMS] = Default::default();
    let mut outcome = Ok(None);
    if comm.is_root() {
        let mut streams = Streams::new(Some(comm).filter(|comm| comm.size() > 1));
        outcome = parse(&mut streams).map(Some);
        words = streams.finish();
    } else {
        while let Some(stream) = words.get_mut(comm.broadcast::<usize>(0, &[])[0]) {
            comm.exchange::<u64>([]).into_iter().for_each(|(_, block)| stream.extend(block));
        }
    }
    let lost = |error| Error::run(format!("the file's description did not reach all ranks: {error}"));
    let text = comm.agree(outcome.and_then(|found| serde_json::to_vec(&found).map_err(lost)))?;
    let found = serde_json::from_slice(&comm.broadcast(0, &text)).map_err(lost)?;
    let mut totals = words.each_ref().map(|words| words.len() as u64);
    comm.sum_each(&mut totals);
    let share = |stream: usize| Dealt { words: std::mem::take(&mut words[stream]), total: totals[stream], ends: None };
    Ok((found, Shares(std::array::from_fn(share))))
}

impl Dealt {
    /// Who holds a word, at which place, and how many words follow it there without a break, itself included.
    fn locate(ends: Option<&[u64]>, ranks: u64, word: u64) -> (usize, usize, u64) {
        let Some(ends) = ends else {
            let block = word / BLOCK;
            return ((block % ranks) as usize, (block / ranks * BLOCK + word % BLOCK) as usize, BLOCK - word % BLOCK);
        };
        let rank = ends.partition_point(|&end| end <= word);
        (rank, (word - rank.checked_sub(1).map_or(0, |before| ends[before])) as usize, ends[rank] - word)
    }

    /// Collective. The words of the `wanted` ranges, one range after another.
    pub fn fetch(self, comm: &Comm, wanted: impl IntoIterator<Item = Range<u64>>) -> Vec<u64> {
        let mut ranges: Vec<Range<u64>> = Vec::new();
        for range in wanted {
            match ranges.last_mut() {
                Some(last) if last.end == range.start => last.end = range.end,
                _ => ranges.push(range),
            }
        }
        let size = comm.size() as u64;
        if size == 1 && ranges.len() == 1 && ranges[0] == (0..self.total) {
            return self.words;
        }
        let count = ranges.iter().map(|range| (range.end - range.start) as usize).sum();
        // Each piece lies with one holder: that rank, its place there, and its length.
        let ends = self.ends.as_deref();
        let pieces = || {
            ranges.iter().cloned().flat_map(|mut rest| {
                std::iter::from_fn(move || {
                    let (rank, place, most) = (!rest.is_empty()).then(|| Self::locate(ends, size, rest.start))?;
                    let length = most.min(rest.end - rest.start);
                    rest.start += length;
                    Some((rank, place, length as usize))
                })
            })
        };
        let mut requests = vec![Vec::new(); comm.size()];
        pieces().for_each(|(rank, start, length)| requests[rank].push([start, length]));
        let asked = comm.exchange(requests.into_iter().enumerate());
        let reply = |list: &[[usize; 2]]| {
            let mut words = Vec::with_capacity(list.iter().map(|[_, length]| length).sum());
            list.iter().for_each(|&[start, length]| words.extend_from_slice(&self.words[start..start + length]));
            words
        };
        let replies: Vec<_> = asked.iter().map(|(rank, list)| (*rank, reply(list))).collect();
        drop(self.words);
        let mut replies = comm.exchange(replies);
        if replies.len() == 1 {
            return replies.remove(0).1;
        }
        let mut rests: Vec<&[u64]> = vec![&[]; comm.size()];
        replies.iter().for_each(|(rank, words)| rests[*rank] = words);
        let mut words = Vec::with_capacity(count);
        for (rank, _, length) in pieces() {
            let (piece, rest) = rests[rank].split_at(length);
            words.extend_from_slice(piece);
            rests[rank] = rest;
        }
        words
    }

    /// Collective. This rank's slab of the stream's records, each of `width` words.
    pub fn slab(self, comm: &Comm, width: u64) -> Vec<u64> {
        let mine = Slabs::new(comm, self.total / width).mine();
        self.fetch(comm, std::iter::once(mine.start * width..mine.end * width))
    }
}
