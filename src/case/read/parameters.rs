//! `[[parameter]]` as it is written. `case/parameter.rs` holds it against the key that it names.

use std::path::Path;

use super::entry::{Entry, Section};
use super::used_units::UsedUnits;
use super::{each, keys};
use crate::case::Origin;
use crate::case::tree::{Node, Value};
use crate::error::Result;

pub struct Given {
    pub origin: Origin,
    pub key: String,
    pub key_origin: Origin,
    pub ends: [Value; 2],
    pub range_origin: Origin,
    pub is_logarithmic: bool,
}

fn given(section: &Section) -> Result<Given> {
    let (key, range) = (section.need("key", "\"rock.porosity\"")?, section.need("range", "[0.1, 0.3]")?);
    Ok(Given {
        origin: section.entry.origin(),
        key: key.name()?,
        key_origin: key.origin(),
        ends: range.pair("the least and the greatest value, as [0.1, 0.3]")?.map(|end| end.value().clone()),
        range_origin: range.origin(),
        is_logarithmic: section.read("log", Entry::flag)?.unwrap_or(false),
    })
}

pub fn parameters(document: &Node, path: &Path) -> Result<Vec<Given>> {
    let (file, used) = (path.display().to_string(), UsedUnits::default());
    each(&Entry::root(document, &file, &used).section(keys::TOP)?.sections("parameter", keys::PARAMETER)?, given)
}
