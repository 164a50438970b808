//! A value of the case file with its key, and a table whose keys have been checked.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::rc::Rc;

use super::keys::{self, Keys};
use super::used_units::{UsedUnits, Watched};
use crate::case::text::{self, quoted};
use crate::case::tree::{Node, Place, Value};
use crate::case::units::Unit;
use crate::case::{Origin, TextColumn, limits};
use crate::error::{Error, Result};

#[derive(Clone)]
pub struct Entry<'a> {
    node: &'a Node,
    file: &'a str,
    /// Takes each unit that is read from the file.
    used: &'a UsedUnits,
    /// As `--set` would name it. The items of a list of values share the list's.
    key: Rc<str>,
}

impl<'a> Entry<'a> {
    pub fn root(node: &'a Node, file: &'a str, used: &'a UsedUnits) -> Self {
        Self { node, file, used, key: "".into() }
    }

    /// Notes that the value is in this unit.
    pub fn uses(&self, unit: Unit) -> Unit {
        self.used.add(&self.key, unit);
        unit
    }

    /// Notes how the value was read, if it is a parameter's.
    pub fn shows(&self, number: impl FnOnce(Option<Watched>) -> Option<Watched>) {
        if matches!(self.node.place, Place::Watched) {
            self.used.watched.set(number(self.used.watched.get()));
        }
    }

    /// The number's `own` unit, or else one that a key `beside` it gives.
    pub fn unit_or(&self, own: Option<Unit>, beside: Option<Unit>) -> Option<Unit> {
        self.shows(|number| Some(Watched { unit: own.or(beside), ..number? }));
        own.or(beside)
    }

    pub fn value(&self) -> &'a Value {
        &self.node.value
    }

    pub fn origin(&self) -> Origin {
        let Self { file, key, .. } = self;
        Origin::new(match self.node.place {
            Place::File if key.is_empty() => file.to_string(),
            Place::File => format!("{file}: {key}"),
            Place::Line(line) => format!("{file}:{line}: {key}"),
            Place::Override => format!("--set {key}"),
            Place::Watched => key.to_string(),
        })
    }

    pub fn error(&self, message: impl Display) -> Error {
        self.origin().error(message)
    }

    /// Says that the value is of the wrong kind.
    pub fn expected(&self, wanted: impl Display) -> Error {
        let found = match self.value() {
            Value::Bool(value) => value.to_string(),
            Value::Integer(value) => value.to_string(),
            Value::Float(value) => format!("{value:?}"),
            Value::Text(text) => quoted(text),
            Value::Date(date) => date.to_string(),
            Value::List(items) => format!("a list of {}", items.len()),
            Value::Table(_) => "a table of keys".to_owned(),
        };
        self.error(format!("expected {wanted}, not {found}"))
    }

    fn child(&self, node: &'a Node, key: &str) -> Self {
        let key = if key.len() > limits::NAME_LENGTH || key.contains(char::is_control) { &quoted(key) } else { key };
        let key = if self.key.is_empty() { key.into() } else { format!("{}.{key}", self.key).into() };
        Self { node, file: self.file, used: self.used, key }
    }

    pub fn has(&self, key: &str) -> bool {
        self.node.get(key).is_some()
    }

    pub fn flag(&self) -> Result<bool> {
        match self.value() {
            Value::Bool(value) => Ok(*value),
            Value::Text(text) => text.trim().to_lowercase().parse().map_err(|_| self.expected("true or false")),
            _ => Err(self.expected("true or false")),
        }
    }

    pub fn text(&self) -> Result<&'a str> {
        match self.value() {
            Value::Text(text) if !text.trim().is_empty() => Ok(text.trim()),
            _ => Err(self.expected("some text in quotes")),
        }
    }

    /// Whether the value is this word, in any letter case.
    pub fn is_word(&self, word: &str) -> bool {
        self.text().is_ok_and(|text| text.eq_ignore_ascii_case(word))
    }

    pub fn name(&self) -> Result<String> {
        let name = if let Value::Integer(number) = self.value() { number.to_string() } else { self.text()?.to_owned() };
        if name.chars().count() > limits::NAME_LENGTH || name.contains(char::is_control) {
            return Err(self.expected(format!("a name of at most {} characters on one line", limits::NAME_LENGTH)));
        }
        Ok(name)
    }

    pub fn whole(&self, range: RangeInclusive<u64>) -> Result<u64> {
        self.node.whole().filter(|value| range.contains(value)).ok_or_else(|| match range.into_inner() {
            (least, u64::MAX) => self.expected(format!("a whole number of at least {least}")),
            (least, most) => self.expected(format!("a whole number from {least} to {most}")),
        })
    }

    /// A column by its heading, or by its number from 1.
    pub fn column(&self) -> Result<TextColumn> {
        match self.value() {
            Value::Text(_) => Ok(TextColumn::Name(self.name()?)),
            _ => Ok(TextColumn::Index(self.whole(1..=limits::TABLE_COLUMNS as u64)? as usize - 1)),
        }
    }

    /// One of some words, whatever its letter case, hyphens and spaces.
    pub fn choice<T: Copy>(&self, choices: &[(&str, T)]) -> Result<T> {
        let words: Vec<&str> = choices.iter().map(|(word, _)| *word).collect();
        let typed = self.text().map_err(|_| self.expected(format!("one of {}", words.join(", "))))?;
        let plain = |word: &str| word.to_lowercase().replace(['-', '_', ' '], "");
        match choices.iter().find(|(word, _)| plain(word) == plain(typed)) {
            Some(&(_, value)) => Ok(value),
            None => Err(self.error(format!("{} is not known; {}", quoted(typed), text::suggestion(typed, &words)))),
        }
    }

    /// The items of a list, or else the value itself.
    pub fn items(&self) -> Vec<Self> {
        match self.value() {
            Value::List(nodes) => nodes.iter().map(|node| Self { node, ..self.clone() }).collect(),
            _ => vec![self.clone()],
        }
    }

    /// The keys of a table that may have any, with their values.
    pub fn members(&self, wanted: &str) -> Result<Vec<(&'a str, Self)>> {
        let Value::Table(entries) = self.value() else { return Err(self.expected(wanted)) };
        Ok(entries.iter().map(|(key, node)| (key.as_str(), self.child(node, key))).collect())
    }

    pub fn is_list(&self) -> bool {
        matches!(self.value(), Value::List(_))
    }

    /// The items of a list whose length is in `lengths`.
    pub fn list(&self, lengths: RangeInclusive<usize>, wanted: &str) -> Result<Vec<Self>> {
        let items = self.items();
        if self.is_list() && lengths.contains(&items.len()) {
            return Ok(items);
        }
        let error = self.expected(wanted);
        let wholes = items.iter().filter(|item| matches!(item.value(), Value::Integer(_))).count();
        let may_be_comma = items.len() > *lengths.end() && wholes >= 2;
        Err(if may_be_comma { Error::input(format!("{error}; {}", text::DECIMAL_COMMA)) } else { error })
    }

    pub fn pair(&self, wanted: &str) -> Result<[Self; 2]> {
        let items = self.list(2..=2, wanted)?;
        Ok([items[0].clone(), items[1].clone()])
    }

    /// A table that has none but these keys.
    pub fn section(&self, keys: Keys) -> Result<Section<'a>> {
        self.check_keys(keys)?;
        Ok(Section { entry: self.clone(), keys })
    }

    pub fn check_keys(&self, keys: &[&str]) -> Result<()> {
        let Value::Table(entries) = self.value() else {
            return Err(self.expected(format!("one table with some of the keys {}", keys.join(", "))));
        };
        match entries.iter().find(|(key, _)| !keys.contains(&key.as_str())) {
            Some((key, node)) => Err(self.child(node, key).error(format!("unknown key; {}", keys::remedy(key, keys)))),
            None => Ok(()),
        }
    }
}

#[derive(Clone)]
pub struct Section<'a> {
    pub entry: Entry<'a>,
    keys: Keys,
}

impl<'a> Section<'a> {
    pub fn get(&self, key: &str) -> Option<Entry<'a>> {
        debug_assert!(self.keys.contains(&key), "{key} is not among the section's keys");
        Some(self.entry.child(self.entry.node.get(key)?, key))
    }

    /// Reads a key that may be left out.
    pub fn read<T>(&self, key: &str, read: impl FnOnce(&Entry<'a>) -> Result<T>) -> Result<Option<T>> {
        self.get(key).as_ref().map(read).transpose()
    }

    pub fn need(&self, key: &str, example: &str) -> Result<Entry<'a>> {
        self.get(key).ok_or_else(|| self.entry.error(format!("`{key}` is missing; add it, as in {key} = {example}")))
    }

    /// A section of the file. One that is left out is empty.
    pub fn section(&self, key: &str, keys: Keys) -> Result<Section<'a>> {
        static EMPTY: Node = Node { value: Value::Table(Vec::new()), place: Place::File };
        self.get(key).unwrap_or_else(|| self.entry.child(&EMPTY, key)).section(keys)
    }

    /// The sections of a kind that may be given many times, each known by its name or else its number.
    pub fn sections(&self, key: &str, keys: Keys) -> Result<Vec<Section<'a>>> {
        let section = |(item, number): (Entry<'a>, usize)| {
            item.child(item.node, &item.node.name().unwrap_or_else(|| number.to_string())).section(keys)
        };
        self.get(key).map_or(Vec::new(), |list| list.items()).into_iter().zip(1..).map(section).collect()
    }

    /// Refuses any of these keys.
    pub fn refuse(&self, keys: &[&str], reason: impl Display) -> Result<()> {
        let Some(entry) = keys.iter().find_map(|key| self.get(key)) else { return Ok(()) };
        let Value::Table(entries) = self.entry.value() else { return Err(entry.error(reason)) };
        let is_override = |node: &Node| matches!(node.place, Place::Override);
        if !is_override(entry.node) && entries.iter().any(|(_, node)| is_override(node)) {
            return Err(entry.error(format!("{reason} (`--set {}=` removes this key)", entry.key)));
        }
        Err(entry.error(reason))
    }

    /// The one of these keys that is given, if any.
    pub fn one_of(&self, keys: Keys) -> Result<Option<(&'static str, Entry<'a>)>> {
        let mut given: Vec<_> = keys.iter().filter_map(|&key| Some((key, self.get(key)?))).collect();
        given.sort_by_key(|(_, entry)| !matches!(entry.node.place, Place::Override));
        if let [(first, _), (second, _), ..] = given[..] {
            self.refuse(&[second], format!("it cannot be given with `{first}`; keep one of them"))?;
        }
        Ok(given.pop())
    }
}
