//! Warnings: reasons to doubt a result. They end the log, and are in the summary and at the top of the report.
//!
//! A *note* only says what was assumed on the user's behalf. Every rank must have the same warnings.

use super::domain::Domain;
use super::log::Log;
use crate::flow::Flow;

/// Those of building the domain, and then those of the flow so far.
pub fn gather(domain: &Domain, flow: &Flow) -> Vec<String> {
    domain.of_files.iter().chain(&domain.warnings).cloned().chain(flow.warnings()).collect()
}

pub fn print(log: &mut Log, warnings: &[String]) {
    warnings.iter().for_each(|warning| log.line(format_args!("warning: {warning}")));
}
