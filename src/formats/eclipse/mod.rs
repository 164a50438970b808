//! Eclipse input files (GRDECL, include files, whole decks): one array of them, or in [`model`] the grid and its rock.
//!
//! For one array, a first pass notes every edit, and keeps the values that follow the keyword asked for. Only if the array is copied
//! from another, or given again, is the file read once more.

mod deck;
pub mod model;
mod recipe;
#[cfg(test)]
mod tests;
mod tokens;

use std::ops::Range;

use deck::{Block, Wanted};
use recipe::Recipe;

use super::array::{ArrayRequest, CellArray};
use super::stream::deal::{Stream, Streams, deal};
use super::stream::scanner::{is_line_end, is_separator, is_space};
use super::stream::source::Source;
use crate::error::{Error, Result};
use crate::parallel::{Comm, Slabs};

/// Whether a text file is in Eclipse's format: a slash closes a record somewhere, or it has such an extension
/// and opens with a word.
pub fn is_deck(source: &Source) -> Result<bool> {
    let mut scanner = source.scan()?;
    let extension = source.extension();
    if ["grdecl", "inc", "ecl", "data"].contains(&extension.as_str()) {
        while scanner.skip_while(|byte| is_space(byte) || is_line_end(byte))?.is_some() {
            if !scanner.window(2)?.starts_with(b"--") {
                break;
            }
            scanner.skip_rest_of_line()?;
        }
        // Any program's files may end in `.data`.
        let word = scanner.word(|byte| is_separator(byte) || is_line_end(byte))?;
        let is_keyword = extension != "data" || word.len() >= 3 && word.iter().all(u8::is_ascii_uppercase);
        if word.first().is_some_and(u8::is_ascii_alphabetic) && is_keyword {
            return Ok(true);
        }
    }
    loop {
        // Whole lines, unless one is longer than the window.
        let window = scanner.window(1 << 15)?;
        let whole = memchr::memrchr2(b'\n', b'\r', window).filter(|_| window.len() >= 1 << 15);
        let lines = &window[..whole.map_or(window.len(), |end| end + 1)];
        let length = lines.len();
        if length == 0 {
            return Ok(false);
        } else if memchr::memchr(b'/', lines).is_some() && lines.split(|&byte| is_line_end(byte)).any(closes_record) {
            return Ok(true);
        }
        scanner.advance(length);
    }
}

/// Not so for the slashes of comments, units and dates.
fn closes_record(line: &[u8]) -> bool {
    let line = line[..memchr::memmem::find(line, b"--").unwrap_or(line.len())].trim_ascii();
    let line = &line[..line.iter().rposition(|&byte| !is_separator(byte)).map_or(0, |last| last + 1)];
    match line {
        [b'#' | b'%' | b'!', ..] | [b'/', b'/', ..] => false,
        [b'/', ..] | [.., b'0'..=b'9' | b' ' | b'\t' | b'.' | b'\'' | b',' | b';', b'/'] => true,
        _ => line.iter().position(|&byte| byte == b'/').is_some_and(|slash| {
            let numeric = |byte: &u8| is_space(*byte) || b"0123456789.*+-eEdD".contains(byte);
            line[..slash].iter().all(numeric) && line.get(slash + 1).is_some_and(|&byte| is_space(byte))
        }),
    }
}

/// The values that the mesh takes, if the layers are as large as its own.
pub fn likely_window(request: &ArrayRequest) -> Result<Range<u64>> {
    let Some([first, last]) = request.layers else { return Ok(0..request.cells) };
    if first == 0 || last < first {
        return Err(Error::input(format!("layers = [{first}, {last}] picks none; they count from 1, at the top")));
    }
    let taken = request.cells / request.cells_per_box_cell;
    let start = (first - 1).saturating_mul(taken / (last - first + 1));
    Ok(start..start.saturating_add(taken))
}

pub fn first_pass(source: &Source, request: &ArrayRequest, streams: &mut Streams) -> Result<(Recipe, Option<Block>)> {
    let name = request.name.unwrap_or("").trim().to_uppercase();
    let deck = deck::parse(source, Wanted::FirstOf(&name), likely_window(request)?, streams)?;
    Ok((Recipe::new(&deck, request.name)?, deck.block))
}

/// Collective.
pub fn read(comm: &Comm, request: &ArrayRequest) -> Result<CellArray> {
    let open = || Source::file(request.path);
    let ((recipe, block), streams) = deal(comm, |streams| first_pass(&open()?, request, streams))?;
    let mut at_hand = block.map(|block| (block, streams));
    let (cells, window) = (Slabs::new(comm, request.cells).mine(), likely_window(request)?);
    let mut array = CellArray { components: 1, eclipse: true, ..Default::default() };
    let mut counts = Vec::new();
    let blocks = recipe.blocks();
    for &number in blocks.iter().rev() {
        let (block, mut streams) = match at_hand.take().filter(|(block, _)| block.number == number) {
            Some(found) => found,
            None => deal(comm, |streams| {
                let deck = deck::parse(&open()?, Wanted::Block(number), window.clone(), streams)?;
                deck.block.ok_or_else(|| Error::input("the file changed while it was read"))
            })?,
        };
        counts.push(block.count()?);
        if counts[0] != block.count()? {
            return Err(Error::input(format!("{} is copied from arrays of unequal lengths, {counts:?}", recipe.name)));
        }
        let placement =
            recipe.placement(counts[0], request).map_err(|error| Error::input(format!("{error}{}", block.hint)))?;
        let places = cells.clone().map(|cell| placement.index(cell) - window.start).map(|place| place..place + 1);
        let given: Vec<f64> = bytemuck::cast_vec(streams.take(Stream::Values).fetch(comm, places));
        array.values.resize(given.len(), 0.0);
        let filled = cells.clone().zip(given).zip(&mut array.values).try_for_each(|((cell, given), value)| {
            match recipe.origin(placement.index(cell), placement.grid) {
                Some((origin, factor)) if origin == number => *value = factor * given,
                Some(_) => {}
                None => return Err(Error::input(format!("no COPY gives {} a value in cell {cell}", recipe.name))),
            }
            Ok(())
        });
        comm.agree(filled)?;
        array.remarks.notes = recipe.notes(&placement, request);
    }
    Ok(array)
}
