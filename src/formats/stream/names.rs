//! Finding what the user named among a file's arrays.

use super::scanner::shown;
use crate::error::{Error, Result};

/// Names for a message, each once.
pub fn listed<T: AsRef<str>>(names: impl IntoIterator<Item = T>) -> String {
    let mut list: Vec<String> = Vec::new();
    for name in names {
        let name = format!("\"{}\"", shown(name.as_ref().as_bytes()));
        if list.len() == 40 {
            list.push("…".into());
            break;
        } else if !list.contains(&name) {
            list.push(name);
        }
    }
    if list.is_empty() { "none".into() } else { list.join(", ") }
}

/// Whether two names differ in letter case at most.
pub fn same(one: &str, other: &str) -> bool {
    one.trim().to_lowercase() == other.trim().to_lowercase()
}

/// The index of `wanted`, spelt exactly or else in another letter case; with no name, of the only one there is.
/// `what` is the kind of thing named, such as "column".
pub fn choose(names: &[String], wanted: Option<&str>, what: &str) -> Result<usize> {
    let matching = |fits: &dyn Fn(&str) -> bool| (0..names.len()).filter(|&at| fits(&names[at])).collect::<Vec<_>>();
    let mut found = matching(&|name| wanted.is_none_or(|wanted| name == wanted));
    if let (Some(wanted), true) = (wanted, found.is_empty()) {
        found = matching(&|name| same(name, wanted));
    }
    Err(Error::input(match (&found[..], wanted) {
        (&[index], _) => return Ok(index),
        ([], None) => format!("there is no {what} in the file"),
        ([], Some(wanted)) => format!("there is no {what} \"{wanted}\"; the file has {}", listed(names)),
        (_, None) => format!("say which {what} to read, with name = \"…\"; the file has {}", listed(names)),
        (_, Some(wanted)) => format!("more than one {what} is called \"{wanted}\"; rename one"),
    }))
}
