//! A list of any length for each cell.

/// Rows of any length, one after another in one array.
#[derive(Clone, Debug)]
pub struct Ragged<T> {
    /// Where each row's run of `values` ends.
    pub(in crate::mesh) ends: Vec<u32>,
    pub(in crate::mesh) values: Vec<T>,
}

impl<T> Default for Ragged<T> {
    fn default() -> Self {
        Self { ends: Vec::new(), values: Vec::new() }
    }
}

impl<T: Copy> Ragged<T> {
    /// Adds a row.
    pub fn push(&mut self, row: impl IntoIterator<Item = T>) {
        self.values.extend(row);
        self.ends.push(u32::try_from(self.values.len()).expect("a rank's lists have fewer than 2^32 entries"));
    }

    #[inline]
    pub(in crate::mesh) fn span(&self, row: usize) -> std::ops::Range<usize> {
        row.checked_sub(1).map_or(0, |before| self.ends[before] as usize)..self.ends[row] as usize
    }

    #[inline]
    pub fn row(&self, row: usize) -> &[T] {
        &self.values[self.span(row)]
    }

    pub fn rows(&self) -> impl Iterator<Item = &[T]> + Clone {
        (0..self.ends.len()).map(|row| self.row(row))
    }

    /// The listed rows, in the list's order.
    pub(in crate::mesh) fn select(&self, rows: &[u32]) -> Self {
        let mut selected = Self::default();
        selected.values.reserve_exact(rows.iter().map(|&row| self.span(row as usize).len()).sum());
        rows.iter().for_each(|&row| selected.push(self.row(row as usize).iter().copied()));
        selected
    }

    pub(in crate::mesh) fn append(&mut self, other: &Self) {
        self.values.reserve_exact(other.values.len());
        other.rows().for_each(|row| self.push(row.iter().copied()));
    }
}
