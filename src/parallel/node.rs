//! What a rank shares with the job's other ranks on its node, whichever groups they work in.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::OnceLock;

use super::{Comm, launcher};

const PROCESSORS: &str = "/sys/devices/system/cpu";

/// Known if we started MPI, and so could ask all ranks.
static OF_JOB: OnceLock<Node> = OnceLock::new();

#[derive(Clone, Copy)]
pub struct Node {
    /// The job's ranks on this node.
    pub ranks: usize,
    /// This rank's share of the cores that it may run on, rounded down. Hyperthreads are not cores.
    pub cores_of_rank: usize,
}

impl Node {
    /// Collective over all ranks of the job.
    pub(super) fn survey_job(world: &Comm) {
        OF_JOB.get_or_init(|| Self::among(world));
    }

    /// Collective.
    pub fn of(comm: &Comm) -> Self {
        OF_JOB.get().copied().unwrap_or_else(|| Self::among(comm).with_ranks_of_launcher())
    }

    /// Collective. As if the job had only these ranks.
    fn among(comm: &Comm) -> Self {
        // This is within the binding, and within a container's quota.
        let usable = std::thread::available_parallelism().map_or(1, usize::from);
        let allowed = allowed_processors().unwrap_or_else(|| (0..usable as u32).collect());
        let mine = cores_of(Path::new(PROCESSORS), &allowed);

        let node = comm.node();
        let claims: Vec<[u32; 2]> = mine.iter().map(|&core| [node.rank() as u32, core]).collect();
        let rivals = node.all_concatenate(&claims).into_iter().filter(|[_, core]| mine.contains(core));
        let sharers = rivals.map(|[rank, _]| rank).collect::<BTreeSet<_>>().len().max(1);
        let of_quota = if usable < allowed.len() { usable / node.size() } else { usable };
        Self { ranks: node.size(), cores_of_rank: (mine.len() / sharers).min(of_quota) }
    }

    /// Counts in the ranks that only the launcher knows of, since the calling program gave us a part of its job.
    fn with_ranks_of_launcher(self) -> Self {
        let Some(ranks) = launcher::ranks_on_node().filter(|&ranks| ranks > self.ranks) else { return self };
        let online = read_list(&Path::new(PROCESSORS).join("online"));
        let cores = online.map_or(usize::MAX, |online| cores_of(Path::new(PROCESSORS), &online).len());
        Self { ranks, cores_of_rank: self.cores_of_rank.min(cores / ranks) }
    }
}

/// The numbers of a list such as `0-3,8`, as the kernel writes them.
fn parse_list(list: &str) -> Option<Vec<u32>> {
    let mut numbers = Vec::new();
    for run in list.trim().split(',') {
        let (first, last) = run.split_once('-').unwrap_or((run, run));
        numbers.extend(first.parse::<u32>().ok()?..=last.parse().ok()?);
    }
    Some(numbers)
}

fn read_list(path: &Path) -> Option<Vec<u32>> {
    parse_list(&std::fs::read_to_string(path).ok()?)
}

/// The logical processors that this process may run on.
fn allowed_processors() -> Option<Vec<u32>> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    parse_list(status.lines().find_map(|line| line.strip_prefix("Cpus_allowed_list:"))?)
}

/// The cores of some logical processors, each named by its first one.
fn cores_of(topology: &Path, processors: &[u32]) -> BTreeSet<u32> {
    let core = |&processor: &u32| {
        let siblings = read_list(&topology.join(format!("cpu{processor}/topology/thread_siblings_list")));
        siblings.and_then(|siblings| siblings.first().copied()).unwrap_or(processor)
    };
    processors.iter().map(core).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::parallel::testing::on_ranks;

    #[test]
    fn hyperthreads_of_one_core_count_once() {
        let topology = tempfile::tempdir().unwrap();
        for (processor, siblings) in ["0,2", "1,3", "0,2", "1,3", "4-5", "4-5"].into_iter().enumerate() {
            let folder = topology.path().join(format!("cpu{processor}/topology"));
            std::fs::create_dir_all(&folder).unwrap();
            std::fs::write(folder.join("thread_siblings_list"), format!("{siblings}\n")).unwrap();
        }
        let cores = |list| Vec::from_iter(cores_of(topology.path(), &parse_list(list).unwrap()));
        assert_eq!([cores("0-5"), cores("2,3"), cores("0,2"), cores("5-6")], [&[0, 1, 4][..], &[0, 1], &[0], &[4, 6]]);
    }

    #[test]
    fn a_group_of_one_rank_leaves_the_other_ranks_their_share() {
        on_ranks(&[3], |world| {
            let (alone, all) = (world.split(world.rank() as u16), Node::among(world));
            let cores =
                cores_of(Path::new(PROCESSORS), &read_list(&Path::new(PROCESSORS).join("online")).unwrap()).len();
            let (surveyed, told) = (Node::of(&alone), Node::among(&alone).with_ranks_of_launcher());
            assert_eq!((surveyed.ranks, surveyed.cores_of_rank), (3, all.cores_of_rank));
            assert!(told.ranks == 3 && told.cores_of_rank <= cores / 3 && all.cores_of_rank <= cores / 3);
            assert_eq!(crate::parallel::available_memory(&alone), crate::parallel::available_memory(world));
        });
    }
}
