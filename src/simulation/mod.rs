//! Runs a case: builds its [`domain`], sets a flow up on it, and shows each step to an [`observer`].
//!
//! Start at `run.rs`, which is a run as numbered steps.

mod check;
mod describe;
mod domain;
mod fields;
mod groups;
mod history;
mod log;
mod model;
mod observer;
mod options;
mod record;
mod run;
mod setup;
mod solution;
mod stops;
mod studies;
#[cfg(test)]
mod tests;
mod warnings;
mod words;

pub use check::check;
pub use log::printable;
pub use model::{History, Model};
pub use options::Options;
pub use run::run;
pub use studies::converge::{Halving, Study, converge};
pub use studies::ensemble::{Request, ensemble};
pub use studies::fit::fit;
pub use words::{counted, grouped};
