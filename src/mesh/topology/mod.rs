//! A rank's cells and points, their global numbers, and how they join.

pub mod components;
pub mod face_errors;
pub mod face_table;
pub mod faces;
pub mod fingerprint;
pub mod ghosts;
pub mod grid;
pub mod layers;
pub mod listed;
pub mod local;
mod measures;
pub mod neighbours;
pub mod numbering;
mod patch;
pub mod piece;
pub mod ragged;
pub mod rings;
pub mod transfer;
