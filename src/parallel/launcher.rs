//! What a launcher has told this process in its environment, which is known before MPI starts.
//!
//! Such variables are also inherited. `srun --pty bash` starts a shell as the first of several tasks, and every command
//! typed into it has that task's variables, though it runs alone.

use std::os::unix::process::parent_id;

/// The variables in which a kind of launcher gives the number of ranks, and a process's place among them.
struct Variables {
    size: &'static str,
    rank: &'static str,
}

const SRUN: Variables = Variables { size: "SLURM_STEP_NUM_TASKS", rank: "SLURM_PROCID" };
/// Open MPI; MPICH, Intel MPI and Slurm's PMI; MVAPICH.
const OF_MPI: [Variables; 3] = [
    Variables { size: "OMPI_COMM_WORLD_SIZE", rank: "OMPI_COMM_WORLD_RANK" },
    Variables { size: "PMI_SIZE", rank: "PMI_RANK" },
    Variables { size: "MV2_COMM_WORLD_SIZE", rank: "MV2_COMM_WORLD_RANK" },
];
/// How the names start by which an MPI library finds its launcher, and those by which it knows a task of `srun`.
const CONTACT: [&str; 4] = ["OMPI_COMM_WORLD_", "PMI_", "PMIX_", "MV2_COMM_WORLD_"];
const STEP: [&str; 2] = ["SLURM_STEP", "SLURM_PROCID"];

fn number(name: &str) -> Option<usize> {
    std::env::var(name).ok()?.parse().ok()
}

/// The names of this process's variables that start in one of these ways.
fn names_starting(starts: &[&str]) -> Vec<String> {
    let names = std::env::vars_os().filter_map(|(name, _)| name.into_string().ok());
    names.filter(|name| starts.iter().any(|start| name.starts_with(start))).collect()
}

/// Whether another process was started with the values that this one has for all these `names`.
fn shares_values(process: u32, names: &[impl AsRef<str>]) -> bool {
    let Ok(theirs) = std::fs::read(format!("/proc/{process}/environ")) else { return false };
    names.iter().map(AsRef::as_ref).all(|name| {
        let mine = format!("{name}={}", std::env::var(name).unwrap_or_default());
        theirs.split(|&byte| byte == 0).any(|entry| entry == mine.as_bytes())
    })
}

/// Whether a process is certainly one of several tasks of `srun`. The first task may also be a shell or a script that
/// runs one command alone, so for it the command must be the task itself.
fn is_task_of_srun() -> bool {
    let parent = std::fs::read_to_string(format!("/proc/{}/comm", parent_id())).unwrap_or_default();
    number(SRUN.rank).is_some_and(|rank| rank > 0) || parent.trim() == "slurmstepd"
}

/// Whether a launcher has left the means to reach it.
fn has_contact() -> bool {
    ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "PMIX_RANK", "MV2_COMM_WORLD_SIZE"]
        .into_iter()
        .any(|name| number(name).is_some())
}

/// Whether the launcher's variables are those of an interactive shell, in which this process runs alone.
fn is_in_interactive_shell(names: &[String]) -> bool {
    // SAFETY: the call takes no memory.
    let session_leader = unsafe { libc::getsid(0) } as u32;
    let has_terminal = || std::fs::File::open("/dev/tty").is_ok();
    let is_typed = session_leader != std::process::id() && has_terminal() && shares_values(session_leader, names);
    // Such as a notebook's kernel, which was started from that shell and has left its terminal.
    let is_detached = std::env::var_os("SLURM_PTY_PORT").is_some() && !has_contact() && !is_task_of_srun();
    is_typed || is_detached
}

/// Removes the variables of an interactive shell's launcher. With them, MPI would wait for the other tasks, or abort.
///
/// # Safety
/// No other thread uses the environment.
pub unsafe fn forget_inherited() {
    let names = [names_starting(&CONTACT), names_starting(&STEP)].concat();
    if !names.is_empty() && is_in_interactive_shell(&names) {
        // SAFETY: the caller vouches for it.
        names.iter().for_each(|name| unsafe { std::env::remove_var(name) });
    }
}

/// How many processes a launcher started, and the variable that says so.
pub struct Launch {
    pub size: usize,
    pub variable: &'static str,
}

/// The launch that this process is part of, if any.
pub fn launch() -> Option<Launch> {
    let mut kinds = OF_MPI.iter().chain(is_task_of_srun().then_some(&SRUN));
    kinds.find_map(|kind| Some(Launch { size: number(kind.size)?, variable: kind.size }))
}

/// Whether no launcher started this process.
pub fn is_alone() -> bool {
    !has_contact() && launch().is_none()
}

/// Whether a launcher started this very process as any rank but the first, which then speaks for it.
pub fn is_later_rank() -> bool {
    let of_pmix = number("PMIX_RANK").map(|_| &SRUN);
    let kind = OF_MPI.iter().chain(of_pmix).find(|kind| number(kind.size).is_some());
    kind.is_some_and(|kind| number(kind.rank).is_some_and(|rank| rank > 0) && !shares_values(parent_id(), &[kind.rank]))
}

/// How many of the job's ranks are on this node, where the launcher says so.
pub fn ranks_on_node() -> Option<usize> {
    let names = ["OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS", "MV2_COMM_WORLD_LOCAL_SIZE", "PMI_LOCAL_SIZE"];
    let of_srun = || tasks_of_node(&std::env::var("SLURM_STEP_TASKS_PER_NODE").ok()?, number("SLURM_NODEID")?);
    names.into_iter().find_map(number).or_else(of_srun)
}

/// One node's entry in a list such as `4(x2),3`, which stands for 4, 4, 3.
fn tasks_of_node(list: &str, node: usize) -> Option<usize> {
    let expand = |entry: &str| {
        let (tasks, nodes) = entry.trim_end_matches(')').split_once("(x").unwrap_or((entry, "1"));
        std::iter::repeat_n(tasks.parse().ok(), nodes.parse().unwrap_or(1))
    };
    list.split(',').flat_map(expand).nth(node)?
}

/// Whether Open MPI's launcher has put all ranks on this node.
pub fn is_on_one_node() -> bool {
    number("OMPI_COMM_WORLD_SIZE").is_some_and(|size| Some(size) == number("OMPI_COMM_WORLD_LOCAL_SIZE"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slurm_lists_the_tasks_of_each_node() {
        let tasks: Vec<_> = (0..5).map(|node| tasks_of_node("4(x2),3,12", node)).collect();
        assert_eq!(tasks, [Some(4), Some(4), Some(3), Some(12), None]);
    }
}
