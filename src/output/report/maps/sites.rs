//! The wells, point sources and probes that the maps mark.

use super::survey::Survey;
use crate::mesh::Point;
use crate::output::ItemKind;
use crate::output::report::results::Results;

/// In the order of their claim to a label.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    Producer,
    Injector,
    IdleWell,
    Source,
    Probe,
}

pub struct Site<'a> {
    pub name: &'a str,
    pub role: Role,
    /// The ends of its straight parts. A point has one, of no length.
    pub legs: Vec<[Point; 2]>,
    /// Whether the case gives its height, as it does not for a well through the whole mesh.
    pub has_height: bool,
}

impl Site<'_> {
    pub fn is_well(&self) -> bool {
        self.role <= Role::IdleWell
    }

    /// The upper end of its first leg.
    pub fn head(&self) -> Point {
        let [first, second] = self.legs[0];
        if second[2] > first[2] { second } else { first }
    }
}

/// The wells by falling rate, then the sources, and then the probes.
pub fn sites<'a>(results: &'a Results, survey: &Survey) -> Vec<Site<'a>> {
    let mut all = Vec::new();
    for (name, item) in &results.summary.items {
        let (low, high) = survey.bounds[2];
        let of_position = match item.position[..] {
            [x, y] => vec![[[x, y, high], [x, y, low]]],
            [x, y, z] => vec![[[x, y, z]; 2]],
            _ => continue,
        };
        let rates = results.of_item(name, "rate");
        let total = results.of_item(name, "cumulative").last().filter(|&&total| total != 0.0).or(rates.last());
        let role = match item.kind {
            ItemKind::Well if total.is_some_and(|&total| total < 0.0) => Role::Producer,
            ItemKind::Well if total.is_some_and(|&total| total > 0.0) => Role::Injector,
            ItemKind::Well => Role::IdleWell,
            ItemKind::Probe => Role::Probe,
            _ => Role::Source,
        };
        let legs = results.display.wells.get(name).filter(|legs| !legs.is_empty()).cloned().unwrap_or(of_position);
        let peak = rates.iter().fold(0.0, |peak, rate| rate.abs().max(peak));
        all.push((peak, Site { name, role, legs, has_height: item.position.len() == 3 }));
    }
    let kind = |site: &Site| site.role.max(Role::IdleWell);
    all.sort_by(|a, b| kind(&a.1).cmp(&kind(&b.1)).then(b.0.total_cmp(&a.0)));
    all.into_iter().map(|(_, site)| site).collect()
}
