//! `--set KEY=VALUE`.

use super::keys;
use crate::case::limits;
use crate::case::text::{quoted, suggestion};
use crate::case::tree::{Node, Place, Value};
use crate::error::{Error, Result};

pub fn apply(root: &mut Node, argument: &str) -> Result<()> {
    let shown =
        if argument.len() > 80 || argument.contains(char::is_control) { quoted(argument) } else { argument.into() };
    set(root, argument).map_err(|message| Error::input(format!("--set {shown}: {message}")))
}

fn set(root: &mut Node, argument: &str) -> Result<(), String> {
    let place = Place::Override;
    let (path, value) = split(argument).ok_or("write it as KEY=VALUE, such as time.end='30 day' or well.P1.skin=2")?;
    if path.len() > limits::NESTING {
        return Err(format!("keys are nested deeper than the limit of {}", limits::NESTING));
    }
    let value = match value.parse::<toml_edit::Value>() {
        _ if value.is_empty() => None,
        Ok(value) => Some(Node::from_value(&value, place.clone())?),
        Err(error) if value.starts_with(['[', '{', '"', '\'']) => {
            return Err(format!("the value is not valid TOML: {}", error.message().trim().replace('\n', ", ")));
        }
        Err(_) => Some(Node { value: Value::Text(value.to_owned()), place }),
    };
    put(root, &path, value)
}

/// The parts of a key.
pub fn path_of(key: &str) -> Option<Vec<String>> {
    let argument = format!("{key}=");
    split(&argument).filter(|(path, value)| value.is_empty() && path.len() <= limits::NESTING).map(|(path, _)| path)
}

/// The value that [`put`] would replace.
pub fn get<'a>(root: &'a Node, path: &[String]) -> Option<&'a Node> {
    let is_of_entries = keys::LISTS.contains(&path[0].to_lowercase().as_str());
    path.iter().enumerate().try_fold(root, |node, (depth, key)| match &node.value {
        Value::List(entries) => Some(&entries[find(entries, key).ok()?]),
        _ if depth == 1 && is_of_entries => find(std::slice::from_ref(node), key).ok().map(|_| node),
        _ => node.get(&key.to_lowercase()),
    })
}

/// Sets the value of a key, or removes it.
pub fn put(root: &mut Node, path: &[String], value: Option<Node>) -> Result<(), String> {
    let (mut node, place) = (root, value.as_ref().map_or(Place::Override, |value| value.place.clone()));
    for (depth, key) in path.iter().enumerate() {
        let is_last = depth + 1 == path.len();
        let holds_entries = depth == 0 && !is_last && keys::LISTS.contains(&key.to_lowercase().as_str());
        node = match &mut node.value {
            Value::Table(entries) => {
                let key = key.to_lowercase();
                let index = match (entries.iter().position(|(own, _)| *own == key), &value) {
                    (Some(index), None) if is_last => {
                        entries.remove(index);
                        return Ok(());
                    }
                    (Some(index), _) => index,
                    (None, None) => return Err(format!("there is no {} to remove", quoted(&key))),
                    (None, _) if holds_entries => return Err(format!("the case has no [[{key}]]")),
                    (None, _) => {
                        entries.push((key, Node { value: Value::Table(Vec::new()), place: place.clone() }));
                        entries.len() - 1
                    }
                };
                &mut entries[index].1
            }
            Value::List(entries) => {
                let index = find(entries, key)?;
                if is_last && value.is_none() {
                    entries.remove(index);
                    return Ok(());
                }
                &mut entries[index]
            }
            _ => return Err(format!("{} is a single value with no parts; set it as a whole", path[..depth].join("."))),
        };
        if holds_entries && matches!(node.value, Value::Table(_)) {
            node.value = Value::List(vec![node.clone()]);
        }
    }
    if let Some(value) = value {
        *node = value;
    }
    Ok(())
}

/// The parts of the key, and the value. A part may be in quotes, and `well[2]` is `well.2`.
fn split(argument: &str) -> Option<(Vec<String>, &str)> {
    let (mut path, mut quote) = (vec![String::new()], None);
    for (i, c) in argument.char_indices() {
        match (c, quote) {
            _ if Some(c) == quote => quote = None,
            ('"' | '\'', None) => quote = Some(c),
            ('.' | '[', None) => path.push(String::new()),
            (']', None) => {}
            ('=', None) => {
                let path: Vec<String> = path.iter().map(|part| part.trim().to_owned()).collect();
                return path.iter().all(|part| !part.is_empty()).then(|| (path, argument[i + 1..].trim()));
            }
            _ => path.last_mut()?.push(c),
        }
    }
    None
}

/// The entry of a list with this name, or else this number.
fn find(entries: &[Node], key: &str) -> Result<usize, String> {
    let names: Vec<Option<String>> = entries.iter().map(Node::name).collect();
    if let Some(index) = names.iter().position(|name| name.as_deref() == Some(key)) {
        return Ok(index);
    }
    let names: Vec<&str> = names.iter().flatten().map(String::as_str).collect();
    match key.parse::<usize>() {
        Ok(number) if (1..=entries.len()).contains(&number) => Ok(number - 1),
        Err(_) if !names.is_empty() => Err(format!("no entry is named {}; {}", quoted(key), suggestion(key, &names))),
        _ => {
            Err(format!("there is no entry {}; they are numbered from 1, and there are {}", quoted(key), entries.len()))
        }
    }
}
