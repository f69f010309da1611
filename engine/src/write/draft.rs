//! A transaction's appends, and taking back those of a step that fails.

use std::sync::Arc;

use smallvec::SmallVec;
use xudanu_format::{
    Stream, StreamKind,
    catalog::{Change, HeadsEntry, HeadsStepEntry},
    records::{CommitRecord, Record, Totals},
};

use super::{caret::Caret, stamps, sweep::Sweep};
use crate::{
    Error, Result,
    catalog::{lens::Lens, viewer::Viewer},
    indexing::derive,
    settings::limits,
    streams::{
        memory::MemoryLayer,
        view::{DraftLayer, View},
    },
    tables::entries::Entries,
};

/// A transaction's appends.
///
/// It goes by steps. A step reads what earlier steps did, but of its own work only the streams, not
/// the index. A step that fails is taken back whole.
pub(crate) struct Draft {
    pub view: View,
    pub layer: Arc<DraftLayer>,
    /// The workspace that it writes in, or else the present.
    pub lens: Lens,
    /// How far a compaction is that runs beside the transaction.
    pub sweep: Sweep,
    /// The time of the transaction, in milliseconds since 1970.
    pub now: i64,
    /// The id of the writer, which makes new ids unique.
    pub writer: u64,
    /// The works whose heads have been logged. Replay indexes a commit's crums before its changes,
    /// so later heads of these must be logged too.
    pub logged_heads: foldhash::HashSet<u32>,
    /// Committed editions that are heads no longer.
    pub replaced: SmallVec<[u64; 1]>,
    /// Bytes that were shared and not stored again, and in how many stretches.
    pub shared: (u64, u64),
    /// What the last save left, in this transaction or the one before. Any append clears it.
    pub caret: Option<Caret>,
    bytes: u64,
    /// How far the logs have been indexed.
    indexed: Totals,
    /// The index entries of the last step, which the layer does not have yet.
    recent: Entries,
    /// The index entries of all steps before that.
    earlier: Entries,
    /// Where this step's appends began.
    undo: SmallVec<[(Stream, u64); 8]>,
    scratch: Vec<u8>,
}

impl Draft {
    pub fn new(mut view: View, sweep: Sweep, writer: u64) -> Self {
        let memory = MemoryLayer::new(None, view.totals);
        let layer = Arc::new(DraftLayer { memory, editions: Default::default() });
        view.draft = Some((layer.clone(), 0));
        Self {
            now: (view.shared().options.clock)(),
            indexed: view.totals,
            view,
            layer,
            lens: Lens::Present,
            sweep,
            writer,
            logged_heads: Default::default(),
            replaced: SmallVec::new(),
            shared: (0, 0),
            caret: None,
            bytes: 0,
            recent: Entries::default(),
            earlier: Entries::default(),
            undo: SmallVec::new(),
            scratch: Vec::with_capacity(128),
        }
    }

    /// The store as whoever writes sees it.
    pub fn viewer(&self) -> Viewer<'_> {
        Viewer::new(&self.view, None, &self.lens)
    }

    /// Refuses what a workspace cannot hold.
    pub fn outside_workspaces(&mut self, what: &'static str) -> Result<&mut Self> {
        match self.lens.workspace() {
            Some(_) => Err(not_in_a_workspace(what)),
            None => Ok(self),
        }
    }

    /// The bytes appended so far.
    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    /// Makes the last step's work visible through `view`.
    pub fn settle(&mut self) {
        if let Some((_, step)) = &mut self.view.draft
            && !self.recent.is_empty()
        {
            *step += 1;
            self.layer.memory.update(|content| content.index(self.recent.clone(), *step));
            self.earlier.extend(std::mem::take(&mut self.recent));
        }
    }

    /// Runs `work` as one step. If it fails, all that it appended is taken back.
    pub fn step<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.settle();
        self.undo.clear();
        let totals_before = self.view.totals;
        let bytes_before = self.bytes;
        let shared_before = self.shared;
        let outcome = work(self).and_then(|value| {
            derive::add_records(&mut self.recent, &self.view, self.indexed, self.view.totals)?;
            self.indexed = self.view.totals;
            Ok(value)
        });
        if outcome.is_err() {
            self.view.totals = totals_before;
            self.bytes = bytes_before;
            self.caret = None;
            self.shared = shared_before;
            self.recent = Entries::default();
            self.layer.editions.lock().retain(|&number, _| number < totals_before.editions);
            for &(stream, offset) in self.undo.iter().rev() {
                self.layer.memory.update(|content| content.truncate(stream, offset));
            }
        }
        outcome
    }

    /// Appends to a stream, and returns the offset.
    pub fn append(&mut self, stream: Stream, bytes: &[u8]) -> Result<u64> {
        let offset = self
            .view
            .totals
            .log_len(stream.kind)
            .map_or_else(|| self.view.stream_end(stream), Ok)?;
        self.append_at(stream, offset, bytes)
    }

    /// Appends at the end of a stream or, in a repair, beyond what is left of it.
    pub fn append_at(&mut self, stream: Stream, offset: u64, bytes: &[u8]) -> Result<u64> {
        let total = self.bytes + bytes.len() as u64;
        limits::check("the size of the transaction in bytes", total, limits::TRANSACTION_BYTES)?;
        let extent = stream.extent(offset, bytes.len() as u64);
        if !bytes.is_empty() {
            if !self.layer.memory.update(|content| content.append(extent, bytes)) {
                return Err(Error::inconsistent(format!("{extent} does not continue its stream")));
            }
            self.bytes = total;
            self.caret = None;
            self.undo.push((stream, offset));
            derive::add_anchors(&mut self.recent, extent, bytes);
        }
        Ok(offset)
    }

    /// Appends what `encode` writes, and returns its offset and length.
    pub fn append_with(
        &mut self,
        stream: Stream,
        encode: impl FnOnce(&mut Vec<u8>) -> Result<()>,
    ) -> Result<(u64, u64)> {
        let mut bytes = std::mem::take(&mut self.scratch);
        bytes.clear();
        encode(&mut bytes)?;
        let appended = (self.append(stream, &bytes)?, bytes.len() as u64);
        self.scratch = bytes;
        Ok(appended)
    }

    /// Appends record `number`. The caller then counts it in the totals.
    pub fn put_record<R: Record>(&mut self, number: u64, record: &R) -> Result<()> {
        let store = self.view.shared().id;
        let encode = |out: &mut Vec<u8>| {
            record.encode(store, number, out);
            Ok(())
        };
        self.append_with(R::LOG.log(), encode).map(drop)
    }

    /// Appends a change to the log of changes.
    pub fn log(&mut self, change: Change) -> Result<()> {
        if let Change::Heads(HeadsEntry { work, .. })
        | Change::HeadsStep(HeadsStepEntry { work, .. }) = &change
        {
            self.logged_heads.insert(*work);
        }
        let encode = |out: &mut Vec<u8>| {
            change.encode(out);
            Ok(())
        };
        self.view.totals.changes += self.append_with(StreamKind::Changes.log(), encode)?.1;
        Ok(())
    }

    /// Takes the next number for a work, a blob or a standalone edition.
    pub fn new_home(&mut self) -> Result<u32> {
        let home = u64::from(self.view.totals.homes) + 1;
        limits::check("the number of works, blobs and standalone editions", home, limits::COUNT)?;
        self.view.totals.homes += 1;
        Ok(self.view.totals.homes)
    }

    /// An id that nothing else has, here or in any other store or copy of this one.
    pub fn new_id(&self) -> [u8; 16] {
        let Totals { lsn, changes, homes, .. } = self.view.totals;
        let numbers = [self.writer, lsn, changes, homes.into()].map(u64::to_le_bytes);
        let mut id = [0; 16];
        blake3::Hasher::new()
            .update(&self.view.shared().id.0)
            .update(numbers.as_flattened())
            .finalize_xof()
            .fill(&mut id);
        id
    }

    /// Counts bytes that were found in the store, and so not stored again.
    pub fn count_shared(&mut self, bytes: u64) {
        let (total, stretches) = &mut self.shared;
        *total += bytes;
        *stretches += 1;
    }

    /// A stamp that wins over `previous`.
    pub fn stamp_after(&self, previous: i64) -> i64 {
        stamps::next(previous, self.now, self.now)
    }

    /// Ends the draft with its commit record. Returns the totals after it, and its index entries.
    pub fn finish(&mut self) -> Result<(Totals, Entries)> {
        let totals = Totals { lsn: self.view.totals.lsn + 1, ..self.view.totals };
        self.put_record(
            totals.lsn - 1,
            &CommitRecord { totals, time: self.now, writer: self.writer },
        )?;
        let mut entries = std::mem::take(&mut self.earlier);
        entries.extend(std::mem::take(&mut self.recent));
        Ok((totals, entries))
    }
}

pub(super) fn not_in_a_workspace(what: &'static str) -> Error {
    Error::invalid(what, "a workspace holds only edits of heads, renames, deletions and links")
}

#[cfg(test)]
mod tests {
    use xudanu_format::catalog::NameEntry;

    use super::*;
    use crate::{
        indexing::{index, keys},
        streams::tests::random_bytes,
        write::editions::tests::new_draft,
    };

    fn name(text: &str) -> Change {
        Change::Name(NameEntry { name: text.into(), works: vec![1] })
    }

    /// Appends to an old stream, a new stream and a log, and takes a home.
    fn work(draft: &mut Draft, label: &str) -> Result<()> {
        let home = draft.new_home()?;
        draft.append(StreamKind::Text.of(1), label.repeat(200).as_bytes())?;
        draft.append(StreamKind::Blob.of(home), &random_bytes(label.len() as u64, 50_000))?;
        draft.count_shared(5);
        draft.log(name(label))
    }

    #[test]
    fn a_failed_step_leaves_the_draft_as_if_it_had_never_run() {
        let [plain, failed] = [false, true].map(|fails| {
            let mut draft = new_draft();
            draft.now = 0;
            draft.step(|draft| work(draft, "first")).unwrap();
            if fails {
                let outcome =
                    draft.step(|draft| work(draft, "failing").and(Err::<(), _>(Error::Closed)));
                assert!(outcome.is_err());
            }
            draft.step(|draft| work(draft, "last")).unwrap();
            let (totals, entries) = draft.finish().unwrap();
            let content = draft.layer.memory.content();
            let streams = Vec::from_iter(content.extents().map(|(at, bytes)| (at, bytes.to_vec())));
            (totals, entries.keys, entries.hashes, streams, draft.bytes(), draft.shared)
        });
        assert!(plain == failed);
    }

    #[test]
    fn a_view_sees_the_steps_before_it_and_no_later_ones() {
        let mut draft = new_draft();
        let sees = |view: &View, text| index::get(view, &keys::name(text)).unwrap().is_some();
        draft.step(|draft| draft.log(name("first"))).unwrap();
        let second = |draft: &mut Draft| draft.log(name("second")).map(|()| draft.view.clone());
        let during_second = draft.step(second).unwrap();
        draft.settle();
        assert!(sees(&during_second, "first") && !sees(&during_second, "second"));
        assert!(sees(&draft.view, "second"));
    }

    #[test]
    fn ids_differ_between_writers_and_after_each_home_or_change() {
        let mut draft = new_draft();
        let mut ids = std::collections::BTreeSet::from([draft.new_id()]);
        draft.new_home().unwrap();
        assert!(ids.insert(draft.new_id()));
        draft.log(name("a")).unwrap();
        assert!(ids.insert(draft.new_id()));
        draft.writer += 1;
        assert!(ids.insert(draft.new_id()));
    }
}
