//! `docs/case-file.md` names all that the reader accepts, and its cases are valid.

use super::read;
use crate::case::read::keys;
use crate::case::{formula, units};

const REFERENCE: &str = include_str!("../../../docs/case-file.md");

/// The text under the heading that has `title`, up to the next of the second level.
fn chapter(title: &str) -> &'static str {
    let has_title = |chapter: &&str| chapter.lines().next().is_some_and(|heading| heading.contains(title));
    REFERENCE.split("\n## ").find(has_title).unwrap_or_else(|| panic!("no heading has {title}"))
}

fn assert_named<'a>(title: &str, words: impl IntoIterator<Item = &'a &'a str>) {
    for word in words {
        assert!(chapter(title).contains(&format!("`{word}`")), "`{word}` is not under {title}");
    }
}

#[test]
fn every_key_unit_and_function_is_there() {
    for (section, keys) in keys::SECTIONS {
        assert_named(section, keys.iter().filter(|key| section != "[[region]]" || !keys::ROCK.contains(key)));
    }
    assert_eq!(keys::TOP.len(), keys::SECTIONS.len() + 1, "the sections and the title");
    assert_named("General rules", &["title"]);
    assert_named("[mesh]", keys::AXES);
    assert_named("[rock]", keys::TENSOR);
    assert_named("[initial]", keys::HYDROSTATIC);
    assert_named("[output]", keys::UNITS);
    assert_named("[[probe]]", keys::OBSERVATIONS);
    assert_named("Fields", keys::FIELD.iter().chain(keys::LOGNORMAL));
    assert_named("Formulas", formula::FUNCTIONS.iter().map(|(name, _)| name));
    assert_named("Units", units::NAMED.iter().flat_map(|(names, ..)| *names));
}

#[test]
fn its_cases_are_valid() {
    let blocks = REFERENCE.split("```toml\n").skip(1).filter_map(|block| block.split("```").next());
    let cases: Vec<_> =
        blocks.filter(|block| block.contains("[mesh]")).map(|block| read(block, &[]).unwrap()).collect();
    assert_eq!(cases.iter().map(|case| case.groundwater.is_some()).collect::<Vec<_>>(), [false, true]);
}
