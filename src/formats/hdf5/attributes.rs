//! Attributes in the forms that other programs give them.

use hdf5_metno::types::{FixedAscii, FixedUnicode, VarLenArray, VarLenAscii, VarLenUnicode};
use hdf5_metno::{Attribute, H5Type, ObjectReference1, ReferencedObject};

use super::reader::Reader;
use crate::formats::text::decode;

/// No attribute that we read has more entries.
const MOST_ENTRIES: usize = 32;

fn entries<T: H5Type>(attribute: &Attribute) -> Option<Vec<T>> {
    (attribute.size() <= MOST_ENTRIES).then(|| attribute.read_raw().ok()).flatten()
}

fn text<T: H5Type + AsRef<[u8]>>(attribute: &Attribute) -> Option<String> {
    Some(decode(entries::<T>(attribute)?.first()?.as_ref()).trim().into())
}

impl Reader {
    /// A text of fixed or variable length, of the group or array `owner`.
    pub fn any_text_attribute(&self, owner: &str, name: &str) -> Option<String> {
        let attribute = self.attribute(owner, name)?;
        let forms = [text::<FixedAscii<256>>, text::<FixedUnicode<256>>, text::<VarLenUnicode>, text::<VarLenAscii>];
        forms.iter().find_map(|read| read(&attribute))
    }

    /// Empty if there is no such attribute of numbers.
    pub fn numbers_attribute(&self, owner: &str, name: &str) -> Vec<f64> {
        self.attribute(owner, name).and_then(|attribute| entries(&attribute)).unwrap_or_default()
    }

    /// For each axis of an array, the path of its dimension scale, as which netCDF stores coordinates.
    pub fn coordinates(&self, array: &str) -> Vec<Option<String>> {
        let Some(attribute) = self.attribute(array, "DIMENSION_LIST") else { return Vec::new() };
        let path = |scales: &VarLenArray<ObjectReference1>| match attribute.dereference(scales.first()?) {
            Ok(ReferencedObject::Dataset(scale)) => Some(scale.name()),
            _ => None,
        };
        entries(&attribute).unwrap_or_default().iter().map(path).collect()
    }
}
