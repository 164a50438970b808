//! The names of a result folder's files, and the marks that are in them.

/// Marks the files that we wrote, and so may replace.
pub const PROGRAM: &str = "mfmfe-par";
/// The version of the folder's layout, the checkpoint included.
pub const FORMAT: i64 = 1;

pub const ALLOCATION: &str = "allocation.csv";
pub const BUDGET: &str = "budget.csv";
pub const CASE: &str = "case.toml";
/// Takes the place of `case.toml` when that is the run's input.
pub const CASE_AS_RUN: &str = "case.as-run.toml";
pub const CHECKPOINT: &str = "checkpoint.h5";
pub const CONVERGENCE: [&str; 2] = ["converge.csv", "converge.svg"];
pub const DATA: &str = "data";
pub const FACE_INDEX: &str = "faces.vtkhdf";
pub const FACES: &str = "data/faces.h5";
pub const FIT: &str = "fit.json";
pub const HISTORY: &str = "history.csv";
pub const INDEX: &str = "solution.vtkhdf";
pub const MEMBERS: &str = "members.csv";
pub const MESH: &str = "data/mesh.h5";
pub const PARTS: &str = "members";
pub const PLAN: &str = "members/plan.json";
pub const REPORT: &str = "report.html";
pub const SCALING: [&str; 2] = ["scale.csv", "scale.svg"];
pub const STATISTICS: &str = "statistics.csv";
pub const SUMMARY: &str = "summary.json";
pub const XDMF: &str = "solution.xdmf";
