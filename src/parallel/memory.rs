//! The memory that a rank has, and has used.

use std::path::Path;

use super::Comm;
use super::node::Node;

/// The first number after `key` in a file of the kernel's.
fn number_in(path: impl AsRef<Path>, key: &str) -> Option<f64> {
    let text = std::fs::read_to_string(path).ok()?;
    text.lines().find_map(|line| line.strip_prefix(key))?.split_whitespace().next()?.parse().ok()
}

/// The least limit of the control groups that hold this process, as containers and Slurm set them.
fn group_limit() -> Option<f64> {
    let groups = std::fs::read_to_string("/proc/self/cgroup").ok()?;
    let limits = groups.lines().filter_map(|line| match line.splitn(3, ':').collect::<Vec<_>>()[..] {
        [_, "", path] => Some(("/sys/fs/cgroup", path, "memory.max")),
        [_, "memory", path] => Some(("/sys/fs/cgroup/memory", path, "memory.limit_in_bytes")),
        _ => None,
    });
    let of_ancestors = |(root, path, file): (&str, &str, &str)| -> Vec<f64> {
        let folders = Path::new(path.trim_start_matches('/')).ancestors();
        folders.filter_map(|folder| number_in(Path::new(root).join(folder).join(file), "")).collect()
    };
    limits.flat_map(of_ancestors).reduce(f64::min)
}

/// Collective. The bytes that every rank can have; infinite where the system does not tell.
pub fn available_memory(comm: &Comm) -> f64 {
    let neighbours = Node::of(comm).ranks as f64;
    let of_node =
        number_in("/proc/meminfo", "MemTotal:").map(|kilobytes| 1024.0 * kilobytes).into_iter().chain(group_limit());
    let of_process =
        ["Max address space", "Max data size"].into_iter().filter_map(|key| number_in("/proc/self/limits", key));
    comm.min(of_node.map(|bytes| bytes / neighbours).chain(of_process).fold(f64::INFINITY, f64::min))
}

/// The most that this process has had resident; 0 where the system does not tell.
pub fn peak_memory() -> u64 {
    number_in("/proc/self/status", "VmHWM:").map_or(0, |kilobytes| 1024 * kilobytes as u64)
}
