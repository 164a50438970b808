//! What all members share: the domain, the history's columns and times, and the fields of the maps.

use std::time::Instant;

use crate::case::{Case, Member, OutputField, Parameter, Template};
use crate::error::{Error, Result};
use crate::flow::{Landing, common_landings};
use crate::mesh::SlabOrder;
use crate::mfmfe::FluxScheme;
use crate::output::Summary;
use crate::output::parts::Plan;
use crate::parallel::{Comm, Groups, available_memory};
use crate::simulation::domain::{Change, Domain};
use crate::simulation::setup::SetUp;
use crate::simulation::words::bytes;

/// A case that so many members cannot even begin is wrong as a whole.
const ATTEMPTS: usize = 3;
/// Of the fixed steps, so many at most have statistics, beside the outputs.
const MOST_TIMES: usize = 1000;
/// How many numbers a rank holds at most for each cell of each map: two tallies, while they merge, and a member's.
const COPIES_OF_MAPS: f64 = 5.0;

/// The first member that passes every check.
pub struct Reference {
    pub number: u64,
    pub case: Case,
    pub parameters: Vec<Parameter>,
    pub domain: Domain,
    /// How the other members differ from it.
    pub change: Change,
    pub order: SlabOrder,
    pub fingerprint: u64,
    /// Those of the history.
    pub columns: Vec<String>,
    pub landings: Vec<Landing>,
    /// Each has a map of its mean and one of its deviation, at each output time.
    pub fields: Vec<OutputField>,
    /// As far as it is known before a run.
    pub summary: Summary,
    pub scheme: FluxScheme,
    pub notes: Vec<String>,
}

fn landings(case: &Case) -> Vec<Landing> {
    let all = common_landings(case);
    let stride = (all.len() - 1).div_ceil(MOST_TIMES).max(1);
    all.into_iter()
        .enumerate()
        .filter(|(index, own)| own.is_output || index % stride == 0)
        .map(|(_, own)| own)
        .collect()
}

impl Reference {
    /// Collective.
    fn new(comm: &Comm, template: &Template, member: Member) -> Result<Self> {
        let parameters = comm.agree(template.parameters(member))?;
        let change = if template.files_of(member.number).is_empty() { Change::Numbers } else { Change::Any };
        if parameters.is_empty() && change == Change::Numbers && !template.has_random_field() {
            return Err(Error::input(format!(
                "{}: nothing in the case is random, so all members would be the same. Give the rock a `lognormal` field, \
                 add a [[parameter]], or put {{member}} in the name of a file",
                template.path.display()
            )));
        }
        let case = comm.agree(template.case_of(member, &parameters))?;
        let domain = Domain::new(comm, &case)?;
        let SetUp { scheme, flow, record, notes, .. } = SetUp::new(&domain, &case, Instant::now())?;
        let (columns, summary) = (record.row(&flow).names, record.summary);
        drop(flow);
        let levels = [OutputField::Pressure].into_iter().chain(case.groundwater.as_ref().map(|_| OutputField::Head));
        Ok(Self {
            number: member.number,
            order: SlabOrder::new(comm, &domain.mesh),
            fingerprint: domain.mesh.fingerprint(comm),
            landings: landings(&case),
            fields: levels.filter(|_| !case.output.fields.is_empty()).collect(),
            case,
            parameters,
            domain,
            change,
            columns,
            summary,
            scheme,
            notes,
        })
    }

    /// Collective over each group. Unless the plan's reference `is_fixed`, later members are tried if that one has a
    /// fault, since it may be of its own files or draws.
    pub fn find(groups: &Groups, template: &Template, plan: &mut Plan, is_fixed: bool) -> Result<Self> {
        let (comm, seed) = (&groups.own, plan.seed);
        let has_files = |number: &u64| comm.all(template.files_of(*number).iter().all(|file| file.exists()));
        let others = (plan.first + 1..plan.first + plan.members).filter(has_files);
        let attempt = |number| Self::new(comm, template, Member { seed, number });
        let mut found = attempt(plan.reference).or_else(|error| {
            others.take(if is_fixed { 0 } else { ATTEMPTS - 1 }).find_map(|number| attempt(number).ok()).ok_or(error)
        })?;
        (plan.reference, found.summary.ranks) = (found.number, groups.world.size());
        found.check_memory().map(|()| found)
    }

    /// Those of the output times and the fields.
    pub fn maps(&self) -> usize {
        self.fields.len() * self.landings.iter().filter(|landing| landing.is_output).count()
    }

    /// Collective.
    fn check_memory(&self) -> Result<()> {
        let (comm, maps) = (&self.domain.comm, self.maps());
        let needed = COPIES_OF_MAPS * 8.0 * (maps as u64 * comm.max(self.domain.mesh.owned as u64)) as f64;
        match available_memory(comm) {
            available if needed > available => Err(Error::input(format!(
                "{}: output: the sums for {maps} maps need about {} on each rank, which has {}. Ask for fewer output \
                 times, or raise --ranks-per-member",
                self.case.path.display(),
                bytes(needed),
                bytes(available)
            ))),
            _ => Ok(()),
        }
    }
}
