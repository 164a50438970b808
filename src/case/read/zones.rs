//! `[[zone]]`.

use super::Reader;
use super::entry::Section;
use crate::case::{STORAGE, UNNAMED, WHOLE_MODEL, Zone};
use crate::error::Result;

impl Reader {
    pub(super) fn zone(&mut self, section: &Section) -> Result<Zone> {
        let entry = section.need("name", "\"north\"")?;
        let name = self.unique_name(&entry)?;
        if [WHOLE_MODEL, UNNAMED, STORAGE].contains(&name.as_str()) {
            return Err(entry.error(format!("budget.csv has a meaning of its own for \"{name}\"; choose another name")));
        }
        let selection = self.needed_selection(section, "on = \"FIPNUM=2\" or where = \"y > 500\"")?;
        Ok(Zone { origin: section.entry.origin(), name, selection })
    }
}
