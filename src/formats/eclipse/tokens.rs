//! The words of an Eclipse file and of those that it includes.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::path::{Path, PathBuf};

use crate::error::{Error, Result};
use crate::formats::stream::scanner::{Commas, Scanner, is_line_end, is_separator, is_space, parse_number, shown};
use crate::formats::stream::source::Source;

const DEEPEST_INCLUDE: usize = 32;
const MOST_INCLUDES: usize = 10_000;

#[derive(Debug, PartialEq)]
pub enum Token {
    /// `count*value`, or a value alone.
    Values(u64, f64),
    /// `count*`
    Defaults(u64),
    /// A word, in upper case, that opens its line with a letter: perhaps a keyword.
    Opening(String),
    /// Any other, in upper case and without its quotes.
    Word(String),
    Slash,
    End,
}

struct File {
    scanner: Scanner,
    path: Option<PathBuf>,
}

pub struct Tokens {
    /// The file that is being read, and those that include it.
    file: File,
    outer: Vec<File>,
    includes: usize,
    at_line_start: bool,
    /// Whether an array has begun. Before that, a line may be a title.
    pub has_values: bool,
    returned: Option<Token>,
    pub commas: Commas,
    /// The last word that was no number, in its own letter case.
    pub spelling: String,
    /// The folder that each alias of PATHS stands for.
    aliases: BTreeMap<String, String>,
    /// While there is this list, an included file that does not exist is put on it, and is no error.
    pub missing: Option<Vec<String>>,
}

fn ends_word(byte: u8) -> bool {
    is_separator(byte) || is_line_end(byte) || byte == b'/'
}

fn before_comment(word: &[u8]) -> &[u8] {
    &word[..word.windows(2).position(|pair| pair == b"--").unwrap_or(word.len())]
}

/// A title such as `Copy of model 3`, whose first word is then no keyword.
fn is_prose(line: &[u8]) -> bool {
    let mut words = before_comment(line).split(|&byte| is_separator(byte)).filter(|word| !word.is_empty());
    let (Some(first), Some(second)) = (words.next(), words.next()) else { return false };
    let is_plain = |word: &[u8]| word.iter().all(u8::is_ascii_alphabetic) && word.iter().any(u8::is_ascii_lowercase);
    is_plain(first) && is_plain(second) && !line.contains(&b'/')
}

impl Tokens {
    pub fn new(source: &Source) -> Result<Self> {
        let file = File { scanner: source.scan()?, path: source.path().map(Path::to_owned) };
        Ok(Self {
            file,
            outer: Vec::new(),
            includes: 0,
            at_line_start: true,
            has_values: false,
            returned: None,
            commas: Commas::default(),
            spelling: String::new(),
            aliases: BTreeMap::new(),
            missing: None,
        })
    }

    /// The present line, and the file if it is an included one.
    pub fn place(&self) -> String {
        let line = self.file.scanner.line_number();
        match &self.file.path {
            Some(path) if !self.outer.is_empty() => format!("line {line} of {}", path.display()),
            _ => format!("line {line}"),
        }
    }

    pub fn error(&self, message: impl Display) -> Error {
        Error::input(format!("{}: {message}", self.place()))
    }

    /// What to say of the last word, if it stands among an array's values.
    pub fn not_a_number(&self) -> String {
        let word = shown(self.spelling.as_bytes());
        format!("has \"{word}\", which is not a number, where a value or its closing slash should be")
    }

    pub fn put_back(&mut self, token: Token) {
        self.returned = Some(token);
    }

    pub fn skip_rest_of_line(&mut self) -> Result<()> {
        self.file.scanner.skip_rest_of_line()
    }

    /// Whether no other word follows on this line. A keyword stands so, and the name that opens a record does not.
    pub fn is_alone(&mut self) -> Result<bool> {
        let rest = before_comment(self.file.scanner.word(is_line_end)?);
        Ok(!rest.iter().any(u8::is_ascii_alphanumeric))
    }

    /// Passes the text of TITLE: the next line or, if that is blank, the first line of several words after it.
    pub fn skip_title(&mut self) -> Result<()> {
        self.file.scanner.next_line()?;
        if self.is_alone()? {
            self.at_line_start = true;
            self.skip_blank()?;
            let line = before_comment(self.file.scanner.word(is_line_end)?);
            if line.split(|&byte| is_separator(byte)).filter(|word| !word.is_empty()).count() < 2 {
                return Ok(());
            }
        }
        self.skip_rest_of_line()
    }

    /// Passes all up to the next slash, or to the end. Tells whether there was anything before it.
    pub fn skip_record(&mut self) -> Result<bool> {
        let mut has_items = false;
        while !matches!(self.next()?, Token::Slash | Token::End) {
            has_items = true;
        }
        Ok(has_items)
    }

    /// Passes digits quickly. It may stop inside a number, so it is only for values that nobody wants.
    pub fn skip_digits(&mut self) -> Result<()> {
        let mut last = None;
        self.file.scanner.skip_while(|byte| {
            let passes = matches!(byte, b'0'..=b'9' | b'.' | b'*' | b' ' | b'\n' | b'\r');
            last = if passes && byte != b' ' { Some(byte) } else { last };
            passes
        })?;
        self.at_line_start = last.map_or(self.at_line_start, is_line_end);
        Ok(())
    }

    /// Passes white space and comments, and shows the next byte of this file.
    #[inline]
    fn skip_blank(&mut self) -> Result<Option<u8>> {
        loop {
            let scanner = &mut self.file.scanner;
            let byte = scanner.skip_while(|byte| {
                self.at_line_start |= is_line_end(byte);
                is_separator(byte) || is_line_end(byte)
            })?;
            match byte {
                Some(b'-') if scanner.window(2)?.starts_with(b"--") => scanner.skip_rest_of_line()?,
                Some(b'#') if self.at_line_start => scanner.skip_rest_of_line()?,
                _ => return Ok(byte),
            }
        }
    }

    #[inline]
    pub fn next(&mut self) -> Result<Token> {
        if let Some(token) = self.returned.take() {
            return Ok(token);
        }
        loop {
            let byte = self.skip_blank()?;
            let opens_line = std::mem::take(&mut self.at_line_start);
            if let Some(b'0'..=b'9' | b'-' | b'.') = byte
                && let Some(value) = self.file.scanner.number(ends_word)?
            {
                self.commas.watch(&self.file.scanner);
                return Ok(Token::Values(1, value));
            } else if let Some(token) = self.other(byte, opens_line)? {
                return Ok(token);
            }
        }
    }

    /// A short cut for the bulk of an array: see [`Scanner::plain_number`]. If it gives `None`, ask [`Self::next`].
    #[inline]
    pub fn plain_number(&mut self) -> Option<f64> {
        let value = if self.returned.is_none() { self.file.scanner.plain_number()? } else { return None };
        self.at_line_start = false;
        Some(value)
    }

    /// Anything but a plain number. `None` after a change of file, or a title.
    fn other(&mut self, byte: Option<u8>, opens_line: bool) -> Result<Option<Token>> {
        let spelt = |word: &[u8]| String::from_utf8_lossy(word).trim().to_owned();
        let word = match byte {
            None => return Ok(self.leave_file()),
            Some(b'/') => {
                // What follows a slash on its line is a comment.
                self.skip_rest_of_line()?;
                return Ok(Some(Token::Slash));
            }
            Some(quote @ (b'\'' | b'"')) => {
                self.spelling = spelt(&self.quoted(quote)?);
                return Ok(Some(Token::Word(self.spelling.to_uppercase())));
            }
            Some(_) if opens_line && !self.has_values && is_prose(self.file.scanner.word(is_line_end)?) => {
                return self.skip_rest_of_line().map(|()| None);
            }
            Some(_) => before_comment(self.file.scanner.word(ends_word)?),
        };
        let length = word.len();
        let repeated = word.iter().position(|&byte| byte == b'*').and_then(|star| {
            let count = if star == 0 { 1 } else { std::str::from_utf8(&word[..star]).ok()?.parse().ok()? };
            match &word[star + 1..] {
                _ if count == 0 => None,
                [] => Some(Token::Defaults(count)),
                value => Some(Token::Values(count, parse_number(value)?)),
            }
        });
        let token = match repeated.or_else(|| parse_number(word).map(|value| Token::Values(1, value))) {
            Some(token) => token,
            None => {
                self.spelling = spelt(word);
                let kind = if opens_line && word[0].is_ascii_alphabetic() { Token::Opening } else { Token::Word };
                kind(self.spelling.to_uppercase())
            }
        };
        self.file.scanner.advance(length);
        match &token {
            Token::Values(..) => self.commas.watch(&self.file.scanner),
            Token::Opening(word) if word == "INCLUDE" => return self.include().map(|()| None),
            Token::Opening(word) => match word.as_str() {
                "PATHS" if self.is_alone()? => return self.paths().map(|()| None),
                "ENDINC" if self.is_alone()? => return Ok(self.leave_file()),
                "SKIP" | "SKIP100" if !self.file.scanner.word(is_line_end)?.contains(&b'/') => {
                    return self.skip_block().map(|()| None);
                }
                _ => {}
            },
            _ => {}
        }
        Ok(Some(token))
    }

    fn leave_file(&mut self) -> Option<Token> {
        let Some(outer) = self.outer.pop() else { return Some(Token::End) };
        self.file = outer;
        None
    }

    fn skip_block(&mut self) -> Result<()> {
        loop {
            self.skip_rest_of_line()?;
            if self.skip_blank()?.is_none() || self.file.scanner.word(ends_word)?.eq_ignore_ascii_case(b"ENDSKIP") {
                return self.skip_rest_of_line();
            }
        }
    }

    fn quoted(&mut self, quote: u8) -> Result<Vec<u8>> {
        let scanner = &mut self.file.scanner;
        scanner.advance(1);
        let word = scanner.word(|byte| byte == quote || is_line_end(byte))?.to_vec();
        scanner.advance(word.len());
        let closed = scanner.window(1)?.first() == Some(&quote);
        scanner.advance(closed.into());
        Ok(word)
    }

    /// A file's or a folder's name as it is written. Without quotes it may hold slashes.
    pub fn file_name(&mut self) -> Result<String> {
        let name = match self.skip_blank()? {
            Some(quote @ (b'\'' | b'"')) => self.quoted(quote)?,
            _ => {
                let word = self.file.scanner.word(|byte| is_space(byte) || is_line_end(byte))?;
                let word = word.strip_suffix(b"/").unwrap_or(word).to_vec();
                self.file.scanner.advance(word.len());
                word
            }
        };
        self.at_line_start = false;
        Ok(String::from_utf8_lossy(&name).trim().replace('\\', "/"))
    }

    /// Passes a slash and the rest of its line, if that comes next.
    fn take_slash(&mut self) -> Result<bool> {
        let is_slash = self.skip_blank()? == Some(b'/');
        if is_slash {
            self.skip_rest_of_line()?;
        }
        Ok(is_slash)
    }

    /// The records of PATHS: an alias, and the folder that it stands for.
    fn paths(&mut self) -> Result<()> {
        while !self.take_slash()? {
            let (alias, folder) = (self.file_name()?, self.file_name()?);
            if !self.take_slash()? || self.aliases.len() == MOST_INCLUDES {
                return Err(
                    self.error("each record of PATHS is an alias, a folder and a slash; a lone slash ends them")
                );
            }
            self.aliases.insert(alias, folder);
        }
        Ok(())
    }

    /// The file that a name means, with the aliases of PATHS put in.
    pub fn find(&self, name: &str) -> Result<PathBuf> {
        let mut relative = name.to_owned();
        if let Some((before, rest)) = name.split_once('$') {
            let is_end = |letter: char| !letter.is_ascii_alphanumeric() && !"_-".contains(letter);
            let (alias, after) = rest.split_at(rest.find(is_end).unwrap_or(rest.len()));
            if let Some(folder) = self.aliases.get(alias) {
                relative = format!("{before}{folder}{after}");
            }
        }
        // Eclipse looks beside the outermost file. Files that were written alone mean their own folder.
        let folders = [self.outer.first().unwrap_or(&self.file), &self.file].map(|file| file.path.as_ref()?.parent());
        folders.iter().flatten().find_map(|folder| find_file(folder, &relative)).ok_or_else(|| {
            let hint = if relative.contains('$') { ", and no PATHS record above it defines that alias" } else { "" };
            Error::input(format!("there is no such file{hint}"))
        })
    }

    fn include(&mut self) -> Result<()> {
        let name = self.file_name()?;
        let refusal =
            |tokens: &Self, why: &dyn Display| tokens.error(format!("INCLUDE \"{}\": {why}", shown(name.as_bytes())));
        if !self.take_slash()? {
            return Err(refusal(self, &"a slash must follow the file's name"));
        }
        self.includes += 1;
        if self.outer.len() == DEEPEST_INCLUDE || self.includes > MOST_INCLUDES {
            let limits = format!("the limit is {MOST_INCLUDES} included files, nested {DEEPEST_INCLUDE} deep");
            return Err(refusal(self, &limits));
        }
        let path = match (self.find(&name), &mut self.missing) {
            (Ok(path), _) => path,
            (Err(_), Some(missing)) => {
                missing.push(shown(name.as_bytes()));
                return Ok(());
            }
            (Err(error), None) => return Err(refusal(self, &error)),
        };
        let real = path.canonicalize().ok();
        if self
            .outer
            .iter()
            .chain([&self.file])
            .flat_map(|file| &file.path)
            .any(|open| open.canonicalize().ok() == real)
        {
            return Err(refusal(self, &"the file includes itself"));
        }
        let scanner = Source::file(&path).and_then(|source| source.scan()).map_err(|error| refusal(self, &error))?;
        self.outer.push(std::mem::replace(&mut self.file, File { scanner, path: Some(path) }));
        self.at_line_start = true;
        Ok(())
    }
}

/// Decks from Windows spell their files' names in any letter case.
fn find_file(folder: &Path, relative: &str) -> Option<PathBuf> {
    Path::new(relative).components().try_fold(folder.to_owned(), |path, part| {
        if path.join(part).exists() {
            return Some(path.join(part));
        }
        let names = Path::new(".").join(&path).read_dir().ok()?.flatten().map(|entry| entry.file_name());
        match &names.filter(|name| name.eq_ignore_ascii_case(part)).collect::<Vec<_>>()[..] {
            [only] => Some(path.join(only)),
            _ => None,
        }
    })
}
