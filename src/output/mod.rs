//! A run's result folder: writing it so that it survives a kill or a full disk, and reading it back.
//!
//! A file appears only when it is whole, by a rename. After that it grows at its end, or has reserved arrays filled.

pub mod chart;
mod compare;
mod report;
mod store;

pub use compare::compare;
pub use report::write_report;
pub use store::checkpoint::Checkpoint;
pub use store::display::Display;
pub use store::draft::{random_number, sync};
pub use store::ensemble::{journal, parts, tables, tickets};
pub use store::extras::{BarrierFace, Extras};
pub use store::face_file::FaceGrid;
pub use store::field::{DEVIATION, MEAN};
pub use store::fit::{Fit, Fitted};
pub use store::folder::{Folder, Job};
pub use store::history::{History, Table as HistoryTable};
pub use store::mesh_file::{Grid, MeshFile};
pub use store::rates::{RateFile, RateTable, Rates};
pub use store::solution::Solution;
pub use store::stored::Stored;
pub use store::study::StudyFolder;
pub use store::summary::{Ensemble, Exchange, Item, ItemKind, Norms, Seconds, Spread, Status, Summary, Traffic};
