//! One pass over an Eclipse file: what it does to its arrays, and the values of one of them.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::tokens::{Token, Tokens};
use crate::error::{Error, Result};
use crate::formats::stream::deal::{Stream, Streams};
use crate::formats::stream::scanner::DECIMAL_COMMA;
use crate::formats::stream::source::Source;

const MOST_EDITS: usize = 100_000;
/// Edits that are refused. Their records name the array first, but for COPYREG's.
const REFUSED: [&str; 11] = [
    "EQUALS", "ADD", "MINVALUE", "MAXVALUE", "OPERATE", "OPERATER", "MULTIREG", "ADDREG", "EQUALREG", "COPYREG",
    "COPYBOX",
];

/// Their one record lists the names of arrays.
pub const REPORTS: [&str; 8] = ["RPTGRID", "RPTGRIDL", "RPTINIT", "RPTEDIT", "RPTPROPS", "RPTREGS", "RPTSOL", "RPTRST"];
/// Their records open with names of the user's choice, which may be spelt like keywords.
const NAMED_RECORDS: [&str; 6] = ["FAULTS", "MULTFLT", "THPRESFT", "HMFAULTS", "HMMULTFT", "TRACER"];

/// The first and last i, j and k, counted from 1. `None` is the grid's own limit.
pub type Limits = [Option<u64>; 6];

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Action {
    /// The file gives the values, in its block of this number.
    Give(usize),
    Copy(String),
    /// By the factor with these bits.
    Multiply(u64),
    /// Why we cannot follow it.
    Refuse(String),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Edit {
    /// A name, or the start of some before a `*`.
    pub array: String,
    pub action: Action,
    pub limits: Limits,
    pub place: String,
}

/// Which block of values to read.
#[derive(Clone, Copy)]
pub enum Wanted<'a> {
    /// The first of this array, if any. The pass goes on to the end of the file.
    FirstOf(&'a str),
    /// The pass ends with this one.
    Block(usize),
}

/// A block that was read.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Block {
    pub number: usize,
    /// How many values it has, or what is wrong with it.
    pub count: Result<u64, String>,
    /// What to add to the message about a wrong count.
    pub hint: String,
}

#[derive(Default)]
pub struct Deck {
    /// From DIMENS or SPECGRID.
    pub grid: Option<[u64; 3]>,
    pub edits: Vec<Edit>,
    pub block: Option<Block>,
}

/// Sends the values of the `wanted` block that lie in `window` to the streams.
pub fn parse(source: &Source, wanted: Wanted, window: Range<u64>, streams: &mut Streams) -> Result<Deck> {
    let mut parser = Parser { tokens: Tokens::new(source)?, deck: Deck::default(), in_box: false, local_grid: None };
    let mut blocks = 0;
    loop {
        let Some(keyword) = parser.next_array()? else { return Ok(parser.deck) };
        parser.record_edit(keyword.clone(), Action::Give(blocks), [None; 6])?;
        let is_wanted = match wanted {
            Wanted::FirstOf(name) => name == keyword && parser.deck.block.is_none(),
            Wanted::Block(number) => number == blocks,
        };
        if is_wanted {
            let count = parser.values(&keyword, &window, streams)?;
            parser.deck.block = Some(Block { number: blocks, count, hint: parser.tokens.commas.hint() });
            if let Wanted::Block(_) = wanted {
                return Ok(parser.deck);
            }
        } else {
            parser.skip_values()?;
        }
        blocks += 1;
    }
}

struct Parser {
    tokens: Tokens,
    deck: Deck,
    in_box: bool,
    /// The keyword, such as CARFIN, after which all is about a local grid.
    local_grid: Option<String>,
}

impl Parser {
    /// Follows the keywords up to one that is followed by values.
    fn next_array(&mut self) -> Result<Option<String>> {
        loop {
            let keyword = match self.tokens.next()? {
                Token::End => return Ok(None),
                Token::Opening(keyword) => keyword,
                _ => {
                    self.tokens.skip_rest_of_line()?;
                    continue;
                }
            };
            match keyword.as_str() {
                "END" | "SCHEDULE" => return Ok(None),
                "TITLE" => self.tokens.skip_title()?,
                "BOX" => self.in_box = true,
                "ENDBOX" | "EDIT" | "PROPS" | "REGIONS" | "SOLUTION" => self.in_box = false,
                "CARFIN" | "RADFIN" | "RADFIN4" | "REFINE" => {
                    self.tokens.skip_record()?;
                    self.local_grid = Some(keyword);
                }
                "ENDFIN" => (self.in_box, self.local_grid) = (false, None),
                "GDFILE" => self.record_edit("ACTNUM".into(), Action::Refuse(keyword), [None; 6])?,
                "DIMENS" | "SPECGRID" => self.dimensions(&keyword)?,
                "COPY" | "MULTIPLY" => self.applied_edits(&keyword)?,
                "IMPORT" => self.record_edit("*".into(), Action::Refuse(keyword), [None; 6])?,
                word if REFUSED.contains(&word) => {
                    while let Some(record) = self.record(word)? {
                        let array = self.array_name(&record, usize::from(word == "COPYREG"), word)?;
                        self.record_edit(array, Action::Refuse(keyword.clone()), [None; 6])?;
                    }
                }
                word if REPORTS.contains(&word) => _ = self.tokens.skip_record()?,
                word if NAMED_RECORDS.contains(&word) => while self.tokens.skip_record()? {},
                _ => {
                    self.tokens.commas = Default::default();
                    let next = self.tokens.next()?;
                    let is_array = match &next {
                        Token::Values(..) | Token::Defaults(_) => true,
                        Token::Word(word) if word.starts_with(|first: char| first.is_ascii_digit() || first == '-') => {
                            true
                        }
                        // No keyword has a full stop, so this is a file's name in the place of the values.
                        Token::Word(word) | Token::Opening(word) => word.contains('.'),
                        _ => false,
                    };
                    self.tokens.put_back(next);
                    if is_array {
                        self.tokens.has_values = true;
                        return Ok(Some(keyword));
                    }
                }
            }
        }
    }

    fn record_edit(&mut self, array: String, action: Action, limits: Limits) -> Result<()> {
        if self.deck.edits.len() == MOST_EDITS {
            return Err(self.tokens.error(format!("the file has more than {MOST_EDITS} arrays and edits")));
        }
        let action = match (action, self.local_grid.as_deref().or(self.in_box.then_some("BOX"))) {
            (refusal @ Action::Refuse(_), _) => refusal,
            (_, Some(keyword)) => Action::Refuse(keyword.into()),
            _ if array.contains('*') => Action::Refuse(format!("a record for {array}")),
            (action, None) => action,
        };
        self.deck.edits.push(Edit { array, action, limits, place: self.tokens.place() });
        Ok(())
    }

    /// The items before the next slash, with repeats written out. `None` if there are none, which ends a keyword.
    fn record(&mut self, keyword: &str) -> Result<Option<Vec<Token>>> {
        let mut items = Vec::new();
        self.tokens.commas = Default::default();
        while items.len() < 32 {
            match self.tokens.next()? {
                Token::Slash => return Ok(Some(items).filter(|items| !items.is_empty())),
                Token::End => break,
                Token::Values(count, value) => items.extend((0..count.min(32)).map(|_| Token::Values(1, value))),
                Token::Defaults(count) => items.extend((0..count.min(16)).map(|_| Token::Defaults(1))),
                Token::Opening(word) | Token::Word(word) => items.push(Token::Word(word)),
            }
        }
        Err(self.tokens.error(format!("{keyword} lacks a closing slash")))
    }

    fn array_name(&self, record: &[Token], item: usize, keyword: &str) -> Result<String> {
        match record.get(item) {
            Some(Token::Word(name)) if name == "COPY" || name == "MULTIPLY" || REFUSED.contains(&name.as_str()) => {
                Err(self.tokens.error(format!("{keyword} lacks a closing slash")))
            }
            Some(Token::Word(name)) if !name.is_empty() => Ok(name.clone()),
            _ => Err(self.tokens.error(format!("item {} of a {keyword} record must name an array", item + 1))),
        }
    }

    fn dimensions(&mut self, keyword: &str) -> Result<()> {
        let record = self.record(keyword)?.unwrap_or_default();
        let [Some(nx), Some(ny), Some(nz)] = [0, 1, 2].map(|item| record.get(item).and_then(index)) else {
            return Err(self.tokens.error(format!("{keyword} needs three positive whole numbers")));
        };
        if self.local_grid.is_none() {
            self.deck.grid = Some([nx, ny, nz]);
        }
        Ok(())
    }

    fn applied_edits(&mut self, keyword: &str) -> Result<()> {
        // A record without limits has those of the record before it.
        let mut limits = [None; 6];
        while let Some(record) = self.record(keyword)? {
            let first = self.array_name(&record, 0, keyword)?;
            if let Some(line) = self.tokens.commas.doubt() {
                return Err(self.tokens.error(format!("in {keyword} on line {line}, {DECIMAL_COMMA}")));
            }
            let (array, mut action) = match record.get(1) {
                _ if keyword == "COPY" => (self.array_name(&record, 1, keyword)?, Action::Copy(first)),
                Some(Token::Values(_, factor)) => (first, Action::Multiply(factor.to_bits())),
                _ => return Err(self.tokens.error("item 2 of a MULTIPLY record must be a number")),
            };
            let items = &record[2..];
            if items
                .iter()
                .enumerate()
                .any(|(at, item)| *item != Token::Defaults(1) && (at > 5 || index(item).is_none()))
            {
                return Err(self.tokens.error(format!("a {keyword} record ends with up to six cell indices, from 1")));
            }
            let given: Limits = std::array::from_fn(|at| items.get(at).and_then(index));
            if given != [None; 6] {
                if given.iter().zip(limits).any(|(now, before)| now.is_none() && before.is_some()) {
                    // Simulators disagree on what these default to.
                    action =
                        Action::Refuse(format!("{keyword} with only some of its limits, after a record with others"));
                }
                limits = given;
            }
            self.record_edit(array, action, limits)?;
        }
        Ok(())
    }

    fn skip_values(&mut self) -> Result<()> {
        loop {
            match self.tokens.next()? {
                Token::Slash | Token::End => return Ok(()),
                opening @ Token::Opening(_) => {
                    self.tokens.put_back(opening);
                    return Ok(());
                }
                _ => self.tokens.skip_digits()?,
            }
        }
    }

    /// The count, or a fault that matters only if no later block replaces this one.
    fn values(&mut self, keyword: &str, window: &Range<u64>, streams: &mut Streams) -> Result<Result<u64, String>> {
        let mut count = 0_u64;
        let (fault, token) = loop {
            let token = self.tokens.next()?;
            let fault = match &token {
                &Token::Values(repeat, value) if value.is_finite() => {
                    let end = count.saturating_add(repeat);
                    (count.max(window.start)..end.min(window.end))
                        .for_each(|_| streams.push_number(Stream::Values, value));
                    count = end;
                    continue;
                }
                Token::Slash => match self.tokens.commas.doubt() {
                    Some(line) => return Ok(Err(format!("{keyword}, line {line}: {DECIMAL_COMMA}"))),
                    None => return Ok(Ok(count)),
                },
                Token::Values(_, value) => format!("has the value {value}, which is not finite"),
                Token::Defaults(repeat) => format!("leaves values to a default, with \"{repeat}*\"; write them out"),
                Token::End => format!("ends after {count} values without its slash: the file is cut short"),
                Token::Opening(_) | Token::Word(_) => self.tokens.not_a_number(),
            };
            break (self.tokens.error(format!("{keyword} {fault}")), token);
        };
        self.tokens.put_back(token);
        self.skip_values()?;
        Ok(Err(fault.to_string()))
    }
}

fn index(token: &Token) -> Option<u64> {
    match *token {
        Token::Values(_, value) if (1.0..1e15).contains(&value) && value.fract() == 0.0 => Some(value as u64),
        _ => None,
    }
}

impl Block {
    pub fn count(&self) -> Result<u64> {
        self.count.clone().map_err(Error::input)
    }
}
