//! Where the results of a run go. The run shows each of them to an [`Observer`], and keeps none itself.

mod in_folder;
mod in_memory;
mod observations;

pub use in_folder::InFolder;
pub use in_memory::InMemory;

use super::record::Record;
use crate::error::Result;
use crate::flow::{Flow, Properties};
use crate::output::{Folder, Summary};

/// Every method is collective. Those with a body are for an observer whose results outlive the job.
pub trait Observer {
    /// Takes the history's row of the present state.
    fn add_row(&mut self, flow: &Flow, record: &mut Record) -> Result<()>;

    /// Takes the fields of the present state. It may be shown the same state twice.
    fn add_state(&mut self, flow: &Flow, record: &mut Record) -> Result<()>;

    /// Where the results go.
    fn folder(&self) -> Option<&Folder> {
        None
    }

    /// Puts the flow in the state of a checkpoint, and tells whether there was one.
    fn resume(&mut self, _: &mut Flow, _: &mut Record) -> Result<bool> {
        Ok(false)
    }

    /// The case has passed every check, and the first solve comes next.
    fn begin(&mut self, _resumed: bool, _: Properties, _: &Flow, _: &mut Record) -> Result<()> {
        Ok(())
    }

    /// After a restart, whether the earlier history or states were gone.
    fn lacks_earlier(&mut self, _: &mut Flow, _: &mut Record) -> Result<bool> {
        Ok(false)
    }

    /// Keeps what a restart needs.
    fn checkpoint(&mut self, _: &mut Flow, _: &mut Record) -> Result<()> {
        Ok(())
    }

    /// Makes sure that the results so far are all there for a reader.
    fn settle(&mut self) -> Result<()> {
        Ok(())
    }

    /// Takes the summary, however the run has ended.
    fn summarise(&mut self, _: &Summary) -> Result<()> {
        Ok(())
    }
}
