//! The files of a result folder: writing each safely, and reading it back.

pub mod catalogue;
pub mod checkpoint;
pub mod display;
pub mod draft;
pub mod ensemble;
pub mod extras;
pub mod face_file;
pub mod field;
pub mod fit;
pub mod folder;
pub mod growing;
pub mod history;
pub mod index;
pub mod lock;
pub mod mesh_file;
pub mod names;
pub mod ownership;
pub mod rates;
pub mod solution;
pub mod spreadsheet;
pub mod stored;
pub mod study;
pub mod summary;
pub mod xdmf;
