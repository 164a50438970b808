//! The members of an ensemble: one case file with other seeds, other parameters and other files.
//!
//! Each random number is a hash of the ensemble's seed, the member's number and what it is for. So a member does not
//! depend on the others, and a further parameter leaves the draws of the first ones as they were.

use std::path::{Path, PathBuf};

use super::lognormal::{random_bits, uniform};
use super::read::{self, overrides};
use super::tree::{Node, Place, Value, resolve};
use super::{Case, Parameter, as_run};
use crate::error::{Error, Result};

/// Stands for the member's number in the name of a file. `{member:03}` pads it with zeros.
const MARK: &str = "{member";
/// What a restart may change, since no finished member's result depends on it.
const INCIDENTAL: [&[&str]; 5] = [
    &["title"],
    &["solver", "max_newton_iterations"],
    &["solver", "max_linear_iterations"],
    &["output", "units"],
    &["output", "checkpoint_interval"],
];

#[derive(Clone, Copy, Debug)]
pub struct Member {
    pub seed: u64,
    pub number: u64,
}

impl Member {
    /// The state of a generator for one purpose.
    fn stream(self, purpose: impl IntoIterator<Item = u64>) -> u64 {
        [self.seed, self.number].into_iter().chain(purpose).fold(0, |state, word| random_bits(&mut (state ^ word)))
    }

    /// What takes the place of a seed of the case. It fits an integer of TOML.
    fn seed_for(self, seed: u64) -> i64 {
        (self.stream([0, seed]) >> 1) as i64
    }

    /// Uniform in each parameter's range, or in its logarithm.
    pub fn draw(self, parameters: &[Parameter]) -> Vec<f64> {
        let stream = |key: &str| self.stream(std::iter::once(1).chain(key.bytes().map(u64::from)));
        parameters.iter().map(|parameter| parameter.value_at(uniform(&mut stream(&parameter.key)))).collect()
    }
}

/// `name` with each mark replaced by the number.
fn numbered(name: &str, number: u64) -> String {
    let Some((before, rest)) = name.split_once(MARK) else { return name.into() };
    let width = |format: &str| match format {
        "" => Some(0),
        _ => format.strip_prefix(":0")?.trim_end_matches('d').parse::<u8>().ok().map(usize::from),
    };
    match rest.split_once('}').and_then(|(format, after)| Some((width(format)?, after))) {
        Some((width, after)) => format!("{before}{number:0width$}{}", numbered(after, number)),
        None => format!("{before}{MARK}{}", numbered(rest, number)),
    }
}

/// Shows each node below this one, with its key.
fn visit(node: &mut Node, show: &mut impl FnMut(&str, &mut Node)) {
    match &mut node.value {
        Value::List(nodes) => nodes.iter_mut().for_each(|node| visit(node, show)),
        Value::Table(entries) => entries.iter_mut().for_each(|(key, node)| {
            show(key, node);
            visit(node, show);
        }),
        _ => {}
    }
}

/// The names of the files below a node that differ from member to member.
fn numbered_files(node: &Node) -> Vec<String> {
    let mut names = Vec::new();
    visit(&mut node.clone(), &mut |key, node| match &node.value {
        Value::Text(name) if node.is_path(key) && numbered(name, 0) != *name => names.push(name.clone()),
        _ => {}
    });
    names
}

/// Gives a `lognormal` the member's seed. What is no valid seed stays, for the reader to refuse.
fn reseed(field: &mut Node, member: Member) {
    if let Some(seed) = field.get("seed").map_or(Some(0), Node::whole) {
        let seed = Node { value: Value::Integer(member.seed_for(seed)), place: Place::File };
        overrides::put(field, &["seed".into()], Some(seed)).ok();
    }
}

/// A case file that has not been read yet, since the files that it names may depend on the member.
pub struct Template {
    pub path: PathBuf,
    document: Node,
}

impl Template {
    /// Each override is the argument of a `--set`.
    pub fn load(path: &Path, overrides: &[String]) -> Result<Self> {
        let document = read::document(path, overrides)?;
        if let Some(name) = document.get("mesh").and_then(|mesh| numbered_files(mesh).pop()) {
            return Err(Error::input(format!(
                "{}: mesh: \"{name}\" would change the mesh, which all members share. To leave other cells out in each \
                 member, give them a porosity of 0",
                path.display()
            )));
        }
        Ok(Self { path: path.into(), document })
    }

    /// The member's own files.
    pub fn files_of(&self, number: u64) -> Vec<PathBuf> {
        numbered_files(&self.document).iter().map(|name| resolve(&self.path, &numbered(name, number))).collect()
    }

    /// Whether a log-normal field, other than one of the mesh, changes with its seed.
    pub fn has_random_field(&self) -> bool {
        let (mut found, mut document) = (false, self.document.clone());
        overrides::put(&mut document, &["mesh".into()], None).ok();
        visit(&mut document, &mut |key, node| {
            let variance = node.get("variance").filter(|_| key == "lognormal");
            found |= variance.is_some_and(|variance| variance.whole() != Some(0));
        });
        found
    }

    fn document_of(&self, member: Member) -> Node {
        let mut document = self.document.clone();
        let Value::Table(sections) = &mut document.value else { return document };
        for (_, section) in sections.iter_mut().filter(|(name, _)| name != "mesh") {
            visit(section, &mut |key, node| match &node.value {
                Value::Text(name) if node.is_path(key) => node.value = Value::Text(numbered(name, member.number)),
                Value::Table(_) if key == "lognormal" => reseed(node, member),
                _ => {}
            });
        }
        document
    }

    /// The parameters, as they are in a member whose files can be read.
    pub fn parameters(&self, member: Member) -> Result<Vec<Parameter>> {
        read::case(self.document_of(member), &self.path)?.parameters()
    }

    pub fn case_of(&self, member: Member, parameters: &[Parameter]) -> Result<Case> {
        let mut document = self.document_of(member);
        parameters.iter().zip(member.draw(parameters)).for_each(|(own, value)| own.set(&mut document, value));
        read::case(document, &self.path)
    }

    /// As [`Case::as_run`].
    pub fn as_run(&self, output: &Path) -> String {
        as_run::text(&self.document, &self.path, output)
    }

    /// The same without what a restart may change. Two templates with the same text have the same members.
    pub fn identity(&self, output: &Path) -> String {
        let mut document = self.document.clone();
        for path in INCIDENTAL {
            overrides::put(&mut document, &path.iter().map(|&key| key.into()).collect::<Vec<_>>(), None).ok();
        }
        if let Value::Table(sections) = &mut document.value {
            sections.retain(|(_, node)| !matches!(&node.value, Value::Table(keys) if keys.is_empty()));
        }
        as_run::text(&document, &self.path, output)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn marks_take_the_number_and_other_braces_stay() {
        let name = "r{member}/k{member:03}_{member:04d}.{members}{member:x}{member";
        assert_eq!(numbered(name, 12), "r12/k012_0012.{members}{member:x}{member");
    }

    #[test]
    fn streams_of_neighbouring_seeds_members_and_purposes_are_uniform_and_uncorrelated() {
        let count = 20_000;
        let centred = |seed, number, purpose| uniform(&mut Member { seed, number }.stream([purpose])) - 0.5;
        let mean = |term: &dyn Fn(u64) -> f64| (0..count).map(term).sum::<f64>() / count as f64;
        // Four standard errors of a product of two such numbers.
        let bound = 4.0 / 12.0 / (count as f64).sqrt();
        assert!((mean(&|n| centred(0, n, 0).powi(2)) - 1.0 / 12.0).abs() < bound);
        for [seed, next, purpose] in [[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 0]] {
            assert!(mean(&|n| centred(0, n, 0) * centred(seed, n + next, purpose)).abs() < bound);
        }
    }
}
