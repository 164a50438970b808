//! The grid and the rock of an Eclipse deck, GRDECL file or EGRID file.
//!
//! The root reads the deck once. It deals the arrays' values to the ranks, and writes down what the keywords do with
//! them as a short [`Script`]. Each rank then fetches the values of its own columns of cells and of those around them,
//! and plays the script on these. The conventions are those of OPM Flow.

mod arrays;
mod binary;
mod corners;
mod edits;
mod keywords;
mod link_records;
mod links;
mod parser;
mod record;
mod script;
mod settings;
mod share;

use std::fmt;
use std::path::{Path, PathBuf};

pub use arrays::DeckArrays;
pub use corners::{Corners, Pillar};
pub use keywords::{SIDE_MULTIPLIERS, TRANSMISSIBILITIES, is_region};
pub use links::{Fault, Links, Pinch};
pub use script::GridSize;
pub use share::Share;

use self::arrays::Player;
use self::script::Script;
use crate::error::Result;
use crate::formats::stream::deal::{Stream, Streams, deal};
use crate::formats::stream::source::{Content, Source};
use crate::parallel::{Comm, Slabs, available_memory};

/// Where a deck is.
#[derive(Clone, Debug)]
pub enum DeckSource {
    File(PathBuf),
    /// In the case file itself.
    Text(String),
}

impl fmt::Display for DeckSource {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::File(path) => path.display().fmt(f),
            Self::Text(_) => f.write_str("the deck"),
        }
    }
}

/// A rank's part of a deck, as it is at the end of the GRID section. Lengths are in metres.
pub struct Deck {
    pub share: Share,
    pub corners: Corners,
    pub links: Links,
    /// For the log; the same on all ranks.
    pub notes: Vec<String>,
    /// What follows the GRID section, which needs the cells' volumes.
    pub rest: Player,
}

/// Whether a file is in one of Eclipse's formats. One that is empty or unreadable is if it is named so, and its reader
/// then says what is wrong.
pub fn is_deck(path: &Path) -> bool {
    let test = |source: Source| -> Result<bool> {
        Ok(binary::is_binary(&source)? || source.content()? == Content::Text && super::is_deck(&source)?)
    };
    let ending = path.extension().unwrap_or_default();
    let is_named_so = ["data", "grdecl", "egrid"].iter().any(|own| ending.eq_ignore_ascii_case(own));
    Source::file(path).and_then(test).unwrap_or(is_named_so)
}

/// `memory` is that of all ranks together.
fn parse(source: &Source, memory: f64, streams: &mut Streams) -> Result<Script> {
    if !binary::is_binary(source)? {
        source.content()?;
    }
    parser::Parser::new(source, memory, streams)?.run(source)
}

/// Collective.
pub fn read_deck(comm: &Comm, source: &DeckSource) -> Result<Deck> {
    let open = || match source {
        DeckSource::File(path) => Source::file(path),
        DeckSource::Text(text) => Source::memory(text.as_bytes()),
    };
    let memory = available_memory(comm) * comm.size() as f64;
    let (mut script, mut shares) = deal(comm, |streams| parse(&open()?, memory, streams))?;
    let share = Share::new(script.size, Slabs::new(comm, script.size.columns()).mine());
    let of_corners = corners::places(&script, &share);
    let corner_count: u64 = of_corners.iter().map(|place| place.end - place.start).sum();
    let places = of_corners.into_iter().chain(arrays::places(&script, &share));
    let mut values: Vec<f64> = bytemuck::cast_vec(shares.take(Stream::Values).fetch(comm, places));
    let of_arrays = values.split_off(corner_count as usize);

    let (links, mut notes) = (std::mem::take(&mut script.links), std::mem::take(&mut script.notes));
    let mut rest = Player::new(script, share.clone(), of_arrays);
    rest.play_grid_section();
    let corners = Corners::new(comm, &rest, &values, &mut notes)?;
    Ok(Deck { share, corners, links, notes, rest })
}

/// Reads a grid of text or a binary one, and plays its script on the later half of its columns.
#[cfg(fuzzing)]
pub fn fuzz(source: &Source) {
    let mut streams = Streams::new(None);
    let Ok(script) = parse(source, 1e6, &mut streams) else { return };
    let share = Share::new(script.size, script.size.columns() / 2..script.size.columns());
    let mut places = corners::places(&script, &share).into_iter().chain(arrays::places(&script, &share));
    assert!(places.all(|place| place.end <= streams.values()));
    drop(places);
    let (given, ones) =
        (arrays::places(&script, &share).flatten().map(|at| at as f64).collect(), vec![1.0; share.cells()]);
    let mut player = Player::new(script, share, given);
    player.play_grid_section();
    player.finish(&ones);
}
