//! The files of an ensemble's folder. The tables are for users, and the sub-folder `members` is for a restart.

pub mod journal;
pub mod parts;
pub mod tables;
pub mod tickets;
