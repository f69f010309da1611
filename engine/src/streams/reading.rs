//! Reading bytes, records and changes through a view.

use xudanu_format::{
    Extent, StreamKind,
    catalog::Change,
    records::{CommitRecord, Record, Totals},
    wire::Reader,
};

use super::{gather::Gather, view::View};
use crate::{
    Error, Result,
    error::{ReadError, ReadResult},
};

impl View {
    /// The bytes of `extent`, from whichever layers hold them.
    pub fn read(&self, extent: Extent) -> Result<Vec<u8>> {
        // The length may be damaged, so memory is taken only as bytes turn up.
        let mut bytes = Vec::with_capacity(extent.len.min(1 << 16) as usize);
        Gather::new(self).visit(extent, |part| bytes.extend_from_slice(part))?;
        Ok(bytes)
    }

    /// Reads an extent and decodes it.
    pub fn decode<T>(
        &self,
        extent: Extent,
        decode: impl Fn(&[u8]) -> xudanu_format::Result<T>,
    ) -> Result<T> {
        self.try_decode(extent, decode).map_err(ReadError::into_error)
    }

    /// [`Self::decode`], for a caller that can do without bytes that are missing.
    pub fn try_decode<T>(
        &self,
        extent: Extent,
        decode: impl Fn(&[u8]) -> xudanu_format::Result<T>,
    ) -> ReadResult<T> {
        let mut bytes = Vec::new();
        let mut decoded = None;
        Gather::new(self).try_visit(extent, |part| {
            // A record is decoded where it lies, which is as quick as copying it.
            if part.len() as u64 == extent.len && part.len() <= 128 {
                decoded = Some(decode(part))
            } else {
                bytes.extend_from_slice(part)
            }
        })?;
        decoded
            .unwrap_or_else(|| decode(&bytes))
            .map_err(|error| self.error_at(extent, error).into())
    }

    /// Record `number` of its log. It is an error to ask for one that this view does not have yet.
    pub fn record<R: Record>(&self, number: u64) -> Result<R> {
        let extent = R::extent(number);
        if self.totals.log_len(R::LOG) < Some(extent.end()) {
            return Err(Error::inconsistent(format!(
                "there is no record {number} in {}",
                extent.stream
            )));
        }
        self.decode(extent, |bytes| R::decode(bytes, self.shared().id, number))
    }

    /// The store after commit `lsn`.
    pub fn totals_at(&self, lsn: u64) -> Result<Totals> {
        let Some(number) = lsn.checked_sub(1) else { return Ok(Totals::default()) };
        Ok(self.record::<CommitRecord>(number)?.totals)
    }

    /// Whether two copies of a store have the same commits, as far as both go.
    pub fn agrees_with(&self, other: &Self) -> Result<bool> {
        let Some(last) = self.totals.lsn.min(other.totals.lsn).checked_sub(1) else {
            return Ok(true);
        };
        Ok(self.record::<CommitRecord>(last)? == other.record(last)?)
    }

    /// The changes between two totals, each with its place.
    pub fn changes_between(&self, from: Totals, to: Totals) -> Result<Vec<(Extent, Change)>> {
        let log = StreamKind::Changes.log();
        let mut changes = Vec::new();
        if from.changes < to.changes {
            let bytes = self.read(log.extent(from.changes, to.changes - from.changes))?;
            let mut reader = Reader::new(&bytes);
            while !reader.is_empty() {
                let start = to.changes - reader.rest().len() as u64;
                let change = Change::decode(&mut reader)
                    .map_err(|e| self.error_at(log.extent(start, 1), e))?;
                let extent = log.extent(start, to.changes - reader.rest().len() as u64 - start);
                changes.extend(change.map(|change| (extent, change)));
            }
        }
        Ok(changes)
    }
}

#[cfg(test)]
mod tests {
    use xudanu_format::catalog::HeadsEntry;

    use super::*;
    use crate::streams::tests::{add_tail, empty_view};

    #[test]
    fn changes_come_with_their_places_and_erased_ones_are_passed_over() {
        let change = |work| Change::Heads(HeadsEntry::sole(work, 0));
        let mut bytes = Vec::new();
        change(1).encode(&mut bytes);
        let len = bytes.len() as u64;
        change(2).encode(&mut bytes);
        bytes.extend([0; 3]);
        change(3).encode(&mut bytes);
        let log = StreamKind::Changes.log();
        let mut view = empty_view();
        add_tail(&mut view, &[(log.extent(0, bytes.len() as u64), &bytes)]);
        let totals = |changes| Totals { changes, ..Totals::default() };
        let found = view.changes_between(totals(len), totals(3 * len + 3)).unwrap();
        assert_eq!(
            found,
            [(log.extent(len, len), change(2)), (log.extent(2 * len + 3, len), change(3))]
        );
    }

    #[test]
    fn a_record_that_reached_the_tail_after_a_view_is_not_in_it() {
        let mut view = empty_view();
        let mut bytes = Vec::new();
        (0..2).for_each(|number| {
            CommitRecord::default().encode(view.shared().id, number, &mut bytes)
        });
        add_tail(&mut view, &[(StreamKind::Commits.log().extent(0, bytes.len() as u64), &bytes)]);
        assert!(view.record::<CommitRecord>(0).is_ok());
        assert!(view.record::<CommitRecord>(1).is_err());
    }
}
