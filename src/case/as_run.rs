//! The case as TOML again, for the result folder.

use std::path::{Component, Path, PathBuf};

use toml_edit::{ArrayOfTables, DocumentMut, Item};

use super::Case;
use super::tree::{Node, Value, resolve};

impl Case {
    /// The case file with its overrides, and with paths that hold from the folder `output`.
    pub fn as_run(&self, output: &Path) -> String {
        text(&self.document, &self.path, output)
    }

    /// A text that is the same for two cases if their `[mesh]` is.
    pub fn mesh_text(&self) -> String {
        let relocate = |written: &str| resolve(&self.path, written).to_string_lossy().into_owned();
        self.document.get("mesh").map_or(String::new(), |mesh| to_toml(mesh, "", &relocate).to_string())
    }
}

/// The keys of the case file at `path`.
pub(super) fn text(keys: &Node, path: &Path, output: &Path) -> String {
    let output = real_path(output);
    let relocate = |written: &str| relative(&resolve(path, written), &output).to_string_lossy().into_owned();
    let mut document = DocumentMut::new();
    let Value::Table(entries) = &keys.value else { return String::new() };
    for (key, node) in entries {
        let section = |node: &Node| match to_toml(node, "", &relocate) {
            toml_edit::Value::InlineTable(table) => Some(table.into_table()),
            _ => None,
        };
        document[key] = match (&node.value, section(node)) {
            (_, Some(table)) => Item::Table(table),
            (Value::List(nodes), _) => Item::ArrayOfTables(nodes.iter().filter_map(section).collect::<ArrayOfTables>()),
            _ => Item::Value(to_toml(node, key, &relocate)),
        };
    }
    document.to_string().trim_start().to_owned()
}

fn to_toml(node: &Node, key: &str, relocate: &dyn Fn(&str) -> String) -> toml_edit::Value {
    match &node.value {
        Value::Bool(value) => (*value).into(),
        Value::Integer(value) => (*value).into(),
        // Rust's shortest form, since the library would write 1e-15 with all its zeros.
        Value::Float(value) => format!("{value:?}").parse().unwrap_or_else(|_| (*value).into()),
        Value::Text(path) if node.is_path(key) => relocate(path).into(),
        Value::Text(text) => text.into(),
        Value::Date(date) => (*date).into(),
        Value::List(nodes) => nodes.iter().map(|node| to_toml(node, "", relocate)).collect(),
        Value::Table(entries) => entries.iter().map(|(key, node)| (key, to_toml(node, key, relocate))).collect(),
    }
}

/// Absolute, and free of links as far as it exists.
fn real_path(path: &Path) -> PathBuf {
    let absolute = std::path::absolute(Path::new(".").join(path)).unwrap_or_else(|_| path.to_owned());
    let mut real = PathBuf::new();
    for component in absolute.components() {
        if component == Component::ParentDir {
            real.pop();
        } else {
            real.push(component);
            real = real.canonicalize().unwrap_or(real);
        }
    }
    real
}

/// A relative path where the two share a folder, so that it can be moved or mounted elsewhere; otherwise absolute.
fn relative(file: &Path, folder: &Path) -> PathBuf {
    // The file keeps its own name, which may tell its format, even if it is a link.
    let file = match (file.parent(), file.file_name()) {
        (Some(parent), Some(name)) => real_path(parent).join(name),
        _ => real_path(file),
    };
    let shared = file.components().zip(folder.components()).take_while(|(a, b)| a == b).count();
    if shared <= 1 {
        return file;
    }
    folder.components().skip(shared).map(|_| Component::ParentDir).chain(file.components().skip(shared)).collect()
}
