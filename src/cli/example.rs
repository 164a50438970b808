//! `example`: the cases that are built into the program. None needs another file.

use std::process::ExitCode;

use crate::case::suggestion;
use crate::error::{Error, Result};

/// A name, what it shows, and the case.
const EXAMPLES: [(&str, &str, &str); 8] = [
    (
        "five-spot",
        "the paper's quarter five-spot, with a full tensor",
        include_str!("../../cases/paper/five-spot-constant.toml"),
    ),
    (
        "oude-korendijk",
        "a pumping test in a confined aquifer, in groundwater terms",
        include_str!("../../cases/oude-korendijk.toml"),
    ),
    (
        "well-test",
        "a drawdown and a build-up with storage in the bore, beside a sealing fault",
        include_str!("../../cases/well-test.toml"),
    ),
    (
        "reservoir",
        "wells in a dipping, heterogeneous 3D reservoir, in field units",
        include_str!("../../cases/reservoir.toml"),
    ),
    (
        "faulted",
        "wells across the faults of a model that an Eclipse deck gives",
        include_str!("../../cases/faulted.toml"),
    ),
    (
        "ensemble",
        "a well beside a river, in random rock with uncertain recharge, for `ensemble`",
        include_str!("../../cases/ensemble.toml"),
    ),
    ("fit", "a pumping test with two piezometers, for `fit`", include_str!("../../cases/fit.toml")),
    (
        "manufactured",
        "an exact solution on random quadrilaterals, for `converge`",
        include_str!("../../cases/manufactured.toml"),
    ),
];

#[derive(clap::Args)]
pub struct Arguments {
    /// The case to print; without it, they are listed
    name: Option<String>,
}

pub fn run(arguments: Arguments) -> Result<ExitCode> {
    let text = match arguments.name {
        None => EXAMPLES.map(|(name, about, _)| format!("{name:<16}{about}\n")).concat(),
        Some(wanted) => {
            let unknown = || {
                Error::input(format!(
                    "there is no example \"{wanted}\"; {}",
                    suggestion(&wanted, &EXAMPLES.map(|(name, ..)| name))
                ))
            };
            EXAMPLES.iter().find(|(name, ..)| *name == wanted).ok_or_else(unknown)?.2.into()
        }
    };
    super::print(text.as_bytes())
}
