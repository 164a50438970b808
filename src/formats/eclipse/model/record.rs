//! A record: the items of a keyword up to a slash.

use std::fmt::Display;

use super::script::{Block, GridSize};
use crate::error::{Error, Result};
use crate::formats::eclipse::tokens::{Token, Tokens};
use crate::formats::stream::scanner::{DECIMAL_COMMA, shown};

/// No keyword that is applied has more.
const MOST_ITEMS: usize = 16;

#[derive(Clone, Debug, PartialEq)]
pub enum Item {
    Default,
    Number(f64),
    /// In its own letter case.
    Word(String),
}

/// Items are counted from 1, as in the manuals. Those past the last are defaults.
pub struct Record {
    /// The line and the keyword.
    pub place: String,
    pub items: Vec<Item>,
}

impl Record {
    /// `most` is the number of items that the keyword has.
    pub fn read(tokens: &mut Tokens, keyword: &str, most: usize) -> Result<Self> {
        let mut items = Vec::new();
        tokens.commas = Default::default();
        let repeated = |item: Item, count: u64| std::iter::repeat_n(item, count.min(MOST_ITEMS as u64) as usize);
        loop {
            match tokens.next()? {
                Token::Slash => break,
                Token::End => return Err(tokens.error(format!("{keyword} lacks a closing slash"))),
                Token::Values(count, value) => items.extend(repeated(Item::Number(value), count)),
                Token::Defaults(count) => items.extend(repeated(Item::Default, count)),
                Token::Opening(_) | Token::Word(_) => items.push(Item::Word(tokens.spelling.clone())),
            }
            if items.len() > 2 * MOST_ITEMS || items.iter().skip(most).any(|item| *item != Item::Default) {
                let hint = tokens.commas.hint();
                return Err(
                    tokens.error(format!("a record of {keyword} has over {most} items: a slash is missing{hint}"))
                );
            }
        }
        match tokens.commas.doubt() {
            Some(line) => Err(tokens.error(format!("in {keyword} on line {line}, {DECIMAL_COMMA}"))),
            None => Ok(Self { place: format!("{}: {keyword}", tokens.place()), items }),
        }
    }

    /// The next record of a list. An empty one ends it.
    pub fn read_next(tokens: &mut Tokens, keyword: &str, most: usize) -> Result<Option<Self>> {
        Ok(Some(Self::read(tokens, keyword, most)?).filter(|record| !record.items.is_empty()))
    }

    pub fn error(&self, message: impl Display) -> Error {
        Error::input(format!("{}: {message}", self.place))
    }

    pub fn item(&self, item: usize) -> &Item {
        self.items.get(item - 1).unwrap_or(&Item::Default)
    }

    pub fn expected(&self, item: usize, what: impl Display) -> Error {
        let found = match self.item(item) {
            Item::Default => "missing".into(),
            Item::Number(value) => value.to_string(),
            Item::Word(word) => format!("\"{}\"", shown(word.as_bytes())),
        };
        self.error(format!("item {item} must be {what}, and is {found}"))
    }

    pub fn number(&self, item: usize, default: Option<f64>) -> Result<f64> {
        match (self.item(item), default) {
            (&Item::Number(value), _) if value.is_finite() => Ok(value),
            (Item::Default, Some(default)) => Ok(default),
            _ => Err(self.expected(item, "a number")),
        }
    }

    pub fn not_negative(&self, item: usize, default: Option<f64>) -> Result<f64> {
        let value = self.number(item, default)?;
        if value < 0.0 { Err(self.expected(item, "0 or more")) } else { Ok(value) }
    }

    /// A whole number from 1 to `most`.
    pub fn count(&self, item: usize, most: u64, default: Option<u64>) -> Result<u64> {
        match self.number(item, default.map(|default| default as f64)) {
            Ok(value) if value.fract() == 0.0 && (1.0..=most as f64).contains(&value) => Ok(value as u64),
            _ => Err(self.expected(item, format!("a whole number from 1 to {most}"))),
        }
    }

    /// A name of the user's choice, which may look like a number.
    pub fn name(&self, item: usize) -> Result<String> {
        match self.item(item) {
            Item::Word(word) if !word.is_empty() => Ok(word.clone()),
            Item::Number(value) => Ok(value.to_string()),
            _ => Err(self.expected(item, "a name")),
        }
    }

    /// The meaning of a word, or `None` if it is left out.
    pub fn choice<T: Copy>(&self, item: usize, choices: &[(&str, T)]) -> Result<Option<T>> {
        let found = match self.item(item) {
            Item::Default => return Ok(None),
            Item::Word(word) if word.is_empty() => return Ok(None),
            Item::Word(word) => choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(word)),
            Item::Number(_) => None,
        };
        let names = || choices.iter().map(|(name, _)| *name).collect::<Vec<_>>().join(", ");
        found.map(|(_, meaning)| Some(*meaning)).ok_or_else(|| self.expected(item, format!("one of {}", names())))
    }

    /// The box of the six items from `first` on, or `None` if all are left out. A limit that is left out is the grid's.
    pub fn block(&self, first: usize, size: GridSize) -> Result<Option<Block>> {
        if (first..first + 6).all(|item| *self.item(item) == Item::Default) {
            return Ok(None);
        }
        let mut block = size.whole();
        for (axis, range) in block.0.iter_mut().enumerate() {
            let (item, most) = (first + 2 * axis, range.end);
            *range = self.count(item, most, Some(1))? - 1..self.count(item + 1, most, Some(most))?;
            if range.is_empty() {
                return Err(self.expected(item + 1, format!("at least item {item}")));
            }
        }
        Ok(Some(block))
    }
}
