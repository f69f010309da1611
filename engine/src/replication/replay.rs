//! Applying logs to a store, each entry after those that it needs.

use std::collections::{BTreeMap, BTreeSet};

use xudanu_format::{StoreId, catalog::CursorEntry};

use super::{
    cursors,
    entry::{Entry, Need},
    fetch::Fetcher,
    logs::{Logs, entry_name},
    segments::{Folder, Item, read_stream},
    witness::Witness,
};
use crate::{
    Error, Result,
    catalog::attachment::Attachment,
    exchange::{
        event::Event,
        import::{Imported, Importer},
        origin::Origin,
        shortfall::Shortfall,
    },
    runtime::open_store::OpenStore,
    search::attachments,
};

/// A commit that spans segments stays one commit here, unless it grows beyond this.
const COMMIT_BYTES: u64 = 256 << 20;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    /// The others' logs, from where the store has got to.
    Pull,
    /// Every log from its start, the store's own included.
    Repair,
    /// Every log, for a [`Witness`].
    Witness,
}

pub(super) struct Replay<'a> {
    logs: Logs<'a>,
    store: &'a OpenStore,
    purpose: Purpose,
    /// For each log, the number of entries that are applied, and the digest of the last.
    places: BTreeMap<StoreId, (u64, u64)>,
    /// How much of the store's own log is known to be this copy's.
    own_checked: u64,
    witness: Option<Witness>,
    fetcher: Fetcher<'a>,
    /// For a repair: the homes of the works that it has just made up ids for.
    pub unnamed: BTreeSet<u32>,
    imported: Imported,
    shortfall: Shortfall,
}

impl<'a> Replay<'a> {
    pub fn new(logs: Logs<'a>, store: &'a OpenStore, purpose: Purpose) -> Result<Self> {
        let cursors = match purpose {
            Purpose::Repair => Vec::new(),
            _ => cursors::cursors(&store.core.view(), logs.id)?,
        };
        let places = cursors.iter().map(|at| (at.writer, (at.applied, at.digest))).collect();
        let imported = Imported::default();
        Ok(Self {
            logs,
            store,
            purpose,
            places,
            own_checked: 0,
            witness: None,
            fetcher: Fetcher::new(logs),
            unnamed: BTreeSet::new(),
            imported,
            shortfall: Shortfall::default(),
        })
    }

    fn place(&self, writer: StoreId) -> (u64, u64) {
        self.places.get(&writer).copied().unwrap_or_default()
    }

    fn skips(&self, writer: StoreId) -> bool {
        self.purpose == Purpose::Pull && writer == self.store.id()
    }

    /// Applies all that is new, and makes it durable.
    pub fn run(mut self) -> Result<Imported> {
        let searched = &self.logs.remote.searched;
        let was_searched = searched.lock().remove(&self.store.id());
        let mut writers = self.logs.writers()?;
        writers.extend(self.places.keys());
        writers.sort_unstable();
        writers.dedup();
        writers.retain(|&writer| !self.skips(writer));
        if self.purpose == Purpose::Pull && self.places.values().all(|place| place.0 == 0) {
            match self.start_from_image(&writers) {
                // The logs have all that an image has.
                Err(error @ Error::BadObject { .. }) => {
                    tracing::warn!(%error, "passing over an image")
                }
                started => started?,
            }
        }
        for writer in writers {
            while let Some(entry) = self.logs.entry_after(writer, self.place(writer).0)? {
                self.apply_with_needs(entry)?;
            }
        }
        // The search takes time for each purged attachment, so a replicator does not repeat it.
        if self.purpose == Purpose::Repair || (self.purpose == Purpose::Pull && !was_searched) {
            self.fetch_missing()?;
        }
        if self.purpose == Purpose::Pull {
            searched.lock().insert(self.store.id());
        }
        self.store.flush()?;
        let missing = self.shortfall.count(&self.store.core.view())?;
        Ok(Imported { missing, ..self.imported })
    }

    /// Brings back the attachments that earlier pulls or imports have left revisions without.
    fn fetch_missing(&mut self) -> Result<()> {
        let view = self.store.core.view();
        let mut missing = BTreeSet::new();
        for (attachment, is_lost) in Attachment::absent(&view)? {
            // What a repair gave up would have every pull read all logs.
            if (!is_lost || self.purpose == Purpose::Repair)
                && attachments::is_missing(attachment, &view)?
            {
                missing.insert(attachment);
            }
        }
        if missing.is_empty() {
            return Ok(());
        }
        let mut importer = Importer::new(self.store)?;
        // A local purge may have come first. From here on, the open transaction keeps those out.
        importer.require(Vec::from_iter(missing))?;
        let missing = importer.take_lacking()?;
        self.fetcher.fetch(&mut importer, missing)?;
        self.take_shortfall(&mut importer);
        // A cursor marks the commit as pulled, so that it is not pushed back.
        if let Some(cursor) = cursors::cursors(&view, self.logs.id)?.pop() {
            cursors::advance_cursor(importer.draft()?, cursor)?;
        }
        importer.commit_from(0)
    }

    fn take_shortfall(&mut self, importer: &mut Importer<'_>) {
        self.shortfall.attachments.append(&mut importer.shortfall.attachments);
        self.shortfall.revisions.append(&mut importer.shortfall.revisions);
    }

    /// Fetches what the revisions so far hold and lack, so that no commit shows them without it.
    fn fetch_lacking(&mut self, importer: &mut Importer<'_>) -> Result<()> {
        if self.purpose == Purpose::Witness {
            return Ok(());
        }
        let lacking = importer.take_lacking()?;
        self.fetcher.fetch(importer, lacking)
    }

    /// Applies the image that stands for the most entries.
    fn start_from_image(&mut self, writers: &[StoreId]) -> Result<()> {
        let covered = |entry: &Entry| {
            entry.needs.iter().fold(entry.sequence, |sum, need| sum.saturating_add(need.applied))
        };
        let mut best = None;
        for &writer in writers {
            if let Some(last) = self.logs.last(writer)?.filter(|last| last.image_at > 0) {
                let entry = self.logs.entry(writer, last.image_at)?;
                if !entry.image.is_empty() && best.as_ref().map(covered) < Some(covered(&entry)) {
                    best = Some(entry);
                }
            }
        }
        best.map_or(Ok(()), |entry| self.apply(&entry, true))
    }

    fn apply_with_needs(&mut self, entry: Entry) -> Result<()> {
        // A log is in it at most once, since an entry can need only those published before it.
        let mut waiting = vec![entry];
        while let Some(entry) = waiting.last() {
            let is_unmet =
                |need: &&Need| !self.skips(need.writer) && self.place(need.writer).0 < need.begun;
            match entry.needs.iter().find(is_unmet).map(|need| need.writer) {
                Some(writer) if waiting.iter().any(|entry| entry.writer == writer) => {
                    return Err(self.bad(entry, "it needs an entry that needs it"));
                }
                Some(writer) => waiting.push(self.logs.entry(writer, self.place(writer).0 + 1)?),
                None if entry.previous != self.place(entry.writer).1 => {
                    let problem = "the entry before it is not the one that was pulled; clone anew";
                    return Err(self.bad(entry, problem));
                }
                None => {
                    self.apply(entry, false)?;
                    waiting.pop();
                }
            }
        }
        Ok(())
    }

    fn bad(&self, entry: &Entry, problem: &str) -> Error {
        self.logs.objects.bad(&entry_name(entry.writer, entry.sequence), problem)
    }

    /// An entry that builds on the store's own log must build on commits that this copy has.
    fn check_own_need(&mut self, entry: &Entry) -> Result<()> {
        let need = entry.needs.iter().find(|need| self.skips(need.writer));
        if let Some(need) = need.filter(|need| need.begun > self.own_checked) {
            let pushed = self.logs.entry(need.writer, need.begun)?;
            self.logs.check_own(&pushed, &self.store.refresh()?)?;
            self.own_checked = need.begun;
        }
        Ok(())
    }

    /// Applies an entry's commits, or its image.
    fn apply(&mut self, entry: &Entry, image: bool) -> Result<()> {
        self.check_own_need(entry)?;
        let logs = self.logs;
        let store = self.store;
        let remote = self.logs.id;
        let &Entry { writer, sequence, digest, .. } = entry;
        let (folder, segments) = match image {
            true => (Folder::Image(writer), &entry.image),
            false => (Folder::Log(writer), &entry.segments),
        };
        let unnamed = self.unnamed.clone();
        let mut importer = Importer::new(store)?;
        if writer == store.id() {
            importer.origin = Origin::Own { unnamed: &unnamed };
        }
        let log = |importer: &mut Importer<'_>, need: &Need| {
            let &Need { writer, applied, digest, begun } = need;
            let cursor = CursorEntry { remote, writer, applied, digest, begun };
            if writer == store.id() {
                Ok(())
            } else {
                cursors::advance_cursor(importer.draft()?, cursor)
            }
        };
        let (applied, previous) = self.place(writer);
        let begun = Need { writer, applied, digest: previous, begun: sequence };
        let mut done = 0;
        read_stream(logs.objects, folder, segments, |item| match item {
            Item::Event(event) => {
                self.apply_event(&mut importer, event)?;
                if importer.is_marked {
                    self.fetch_lacking(&mut importer)?;
                    log(&mut importer, &begun)?;
                    importer.commit_from(0)?;
                }
                Ok(())
            }
            Item::Pause { ends_commit } => {
                done += 1;
                store.core.shared.report("pulling", done, segments.len() as u64);
                if ends_commit {
                    self.fetch_lacking(&mut importer)?;
                }
                if ends_commit || importer.draft()?.bytes() >= COMMIT_BYTES {
                    log(&mut importer, &begun)?;
                    importer.commit_from(0)?;
                }
                Ok(())
            }
        })?;
        self.fetch_lacking(&mut importer)?;
        self.fetcher.explain_orphans(&mut importer, writer, sequence)?;
        importer.settle_attachments()?;
        self.take_shortfall(&mut importer);
        let whole = Need { applied: sequence, digest, ..begun };
        let reached = Vec::from_iter(entry.needs.iter().filter(|_| image).chain([&whole]));
        reached.iter().try_for_each(|need| log(&mut importer, need))?;
        importer.commit_from(0)?;
        store.core.shared.report("pulling", segments.len() as u64, segments.len() as u64);
        self.places.extend(reached.iter().map(|need| (need.writer, (need.applied, need.digest))));
        self.imported.works += importer.imported.works;
        self.imported.revisions += importer.imported.revisions;
        Ok(())
    }

    fn apply_event(&mut self, importer: &mut Importer<'_>, mut event: Event) -> Result<()> {
        if self.purpose == Purpose::Witness {
            return Witness::keeps(event).map_or(Ok(()), |event| importer.apply(event));
        }
        if let Event::Revision(revision) = &mut event
            && importer.lacks_base(revision)?
        {
            let witness = match &mut self.witness {
                Some(witness) => witness,
                none => none.insert(Witness::new()?),
            };
            let mut content = witness.content(revision)?;
            if content.is_none() {
                Replay::new(self.logs, &witness.0, Purpose::Witness)?.run()?;
                content = witness.content(revision)?;
            }
            if let Some(content) = content {
                revision.content = content;
            }
        }
        importer.apply(event)
    }
}
