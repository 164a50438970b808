//! The shares that the terms have in a cell's fluid. A cell lists only the few terms that reach it, so all of them
//! are traced in one sweep, at a cost that hardly grows with their number.

use super::sweep::{Carried, TOLERANCE};

/// A smaller share is dropped.
const LEAST_SHARE: f64 = 1e-10;
/// Shares this close to each other count as equal. Otherwise the solver's error would decide on a line of symmetry.
const TIE: f64 = 1e-5;

#[derive(Clone, Copy)]
pub struct Part {
    pub term: u32,
    pub share: f64,
}

/// Its parts are sorted by term. They add up to 1, less what has been dropped and what the fluxes fail to balance.
#[derive(Default)]
pub struct Mixture(Box<[Part]>);

impl Mixture {
    /// With shares that add up to 1.
    pub fn parts(&self) -> impl Iterator<Item = Part> {
        let total: f64 = self.0.iter().map(|part| part.share).sum();
        self.0.iter().map(move |part| Part { share: part.share / total, ..*part })
    }

    /// The first of the terms that have the largest share.
    pub fn main_term(&self) -> Option<u32> {
        let largest = self.0.iter().map(|part| part.share).fold(0.0, f64::max);
        self.0.iter().find(|part| part.share >= (1.0 - TIE) * largest).map(|part| part.term)
    }
}

impl Carried for Mixture {
    fn has_changed(&self, before: &Self) -> bool {
        let differ =
            |(now, before): (&Part, &Part)| now.term != before.term || (now.share - before.share).abs() > TOLERANCE;
        self.0.len() != before.0.len() || self.0.iter().zip(&before.0).any(differ)
    }

    fn write(&self, words: &mut Vec<u64>) {
        words.push(self.0.len() as u64);
        words.extend(self.0.iter().flat_map(|part| [part.term.into(), part.share.to_bits()]));
    }

    fn read(words: &mut impl Iterator<Item = u64>) -> Self {
        let mut next = || words.next().unwrap_or_default();
        Self((0..next()).map(|_| Part { term: next() as u32, share: f64::from_bits(next()) }).collect())
    }
}

/// Work space in which a mixture is added up.
#[derive(Default)]
pub struct Mixer {
    /// By term.
    shares: Vec<f64>,
    /// Those that have a share so far.
    terms: Vec<u32>,
    parts: Vec<Part>,
}

impl Mixer {
    /// Adds a share of one term's own fluid.
    #[inline]
    pub fn add_term(&mut self, term: usize, share: f64) {
        if term >= self.shares.len() {
            self.shares.resize(term + 1, 0.0);
        }
        if self.shares[term] == 0.0 {
            self.terms.push(term as u32);
        }
        self.shares[term] += share;
    }

    /// Adds a share of another mixture.
    #[inline]
    pub fn add(&mut self, mixture: &Mixture, share: f64) {
        mixture.0.iter().for_each(|part| self.add_term(part.term as usize, share * part.share));
    }

    /// What has been added since the last call.
    pub fn pour(&mut self) -> Mixture {
        self.terms.sort_unstable();
        let parts =
            self.terms.drain(..).map(|term| Part { term, share: std::mem::take(&mut self.shares[term as usize]) });
        self.parts.clear();
        self.parts.extend(parts.filter(|part| part.share >= LEAST_SHARE));
        Mixture(self.parts[..].into())
    }
}
