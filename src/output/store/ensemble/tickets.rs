//! Dealing out tasks to groups as they become free. A group takes one by making a file with its number.
//!
//! Only one maker of a new file succeeds, on NFS and on parallel file systems too. A counter on one rank would need that
//! rank to answer in the middle of its own run, or one-sided MPI, which Open MPI as Debian sets it up lacks over TCP.

use std::fs::File;
use std::io::ErrorKind;
use std::path::PathBuf;

use crate::error::Result;
use crate::formats::hdf5::cannot_write;

pub struct Tickets {
    /// It is empty at first, and only this job uses it.
    directory: PathBuf,
    /// Each group has the ticket with its own index from the start.
    first: Option<usize>,
    /// All before this one are taken.
    next: usize,
    count: usize,
}

impl Tickets {
    pub fn new(directory: PathBuf, group: usize, groups: usize, count: usize) -> Self {
        Self { directory, first: Some(group), next: groups, count }
    }

    /// The first ticket that no group has had, if any is left.
    pub fn take(&mut self) -> Result<Option<usize>> {
        if let Some(first) = self.first.take() {
            return Ok((first < self.count).then_some(first));
        }
        let path = |ticket: usize| self.directory.join(ticket.to_string());
        while self.next < self.count {
            let (ticket, mut stride) = (self.next, 1);
            self.next += 1;
            match File::create_new(path(ticket)) {
                Ok(_) => return Ok(Some(ticket)),
                Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
                Err(error) => return Err(cannot_write(&path(ticket), error)),
            }
            // Tickets are taken in order, so thousands of other groups cost only a few looks.
            while path(self.next + stride - 1).exists() {
                (self.next, stride) = (self.next + stride, 2 * stride);
            }
        }
        Ok(None)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn groups_of_any_pace_get_each_ticket_once() {
        let (mut random, count) = (fastrand::Rng::with_seed(1), 300);
        for groups in [1, 3, 40, 400] {
            let folder = tempfile::tempdir().unwrap();
            let mut all: Vec<_> =
                (0..groups).map(|own| Tickets::new(folder.path().into(), own, groups, count)).collect();
            let mut taken = Vec::new();
            while !all.is_empty() {
                let group = random.usize(..all.len()).min(random.usize(..all.len()));
                match all[group].take().unwrap() {
                    Some(ticket) => taken.push(ticket),
                    None => drop(all.remove(group)),
                }
            }
            taken.sort_unstable();
            assert_eq!(taken, Vec::from_iter(0..count));
        }
    }
}
