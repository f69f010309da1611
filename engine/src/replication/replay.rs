//! Applying logs to a store, each entry after those that it needs.

use std::collections::{BTreeMap, BTreeSet};

use xudanu_format::{StoreId, WorkId, catalog::CursorEntry};

use super::{
    cursors,
    entry::{Entry, Need},
    fetch::Fetcher,
    logs::{Logs, entry_name},
    outline::Folder,
    part::{Part, Selection},
    segment_reader::{Item, SegmentReader},
    witness::Witness,
};
use crate::{
    Error, Result,
    catalog::attachment::Attachment,
    exchange::{
        event::{Event, RevisionContent, RevisionEvent},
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
    /// The others' logs from their starts, as far as a partial replica has pulled them, for the
    /// works that have been renamed into it.
    Arrivals,
    /// Every log, for a [`Witness`].
    Witness,
}

pub(super) struct Replay<'a> {
    logs: Logs<'a>,
    store: &'a OpenStore,
    purpose: Purpose,
    selection: Selection,
    /// The works outside a [`Selection::Works`] that its revisions are forked from.
    sources: BTreeSet<WorkId>,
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
            selection: Selection::All,
            sources: BTreeSet::new(),
            places,
            own_checked: 0,
            witness: None,
            fetcher: Fetcher::new(logs),
            unnamed: BTreeSet::new(),
            imported,
            shortfall: Shortfall::default(),
        })
    }

    /// Reads the logs from their starts, for some works only.
    fn of_works(
        logs: Logs<'a>,
        store: &'a OpenStore,
        purpose: Purpose,
        works: BTreeSet<WorkId>,
    ) -> Result<Self> {
        Ok(Self {
            selection: Selection::Works(works),
            places: BTreeMap::new(),
            ..Self::new(logs, store, purpose)?
        })
    }

    fn place(&self, writer: StoreId) -> (u64, u64) {
        self.places.get(&writer).copied().unwrap_or_default()
    }

    fn skips(&self, writer: StoreId) -> bool {
        matches!(self.purpose, Purpose::Pull | Purpose::Arrivals) && writer == self.store.id()
    }

    /// Applies all that is new, and makes it durable.
    pub fn run(&mut self) -> Result<Imported> {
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
        self.fetch_arrivals()?;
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

    /// Fetches the history of the works that have been renamed into a partial replica. It goes no
    /// further than the pull has, since a push tells the others only of that.
    fn fetch_arrivals(&mut self) -> Result<()> {
        let part = Part::of(&self.store.core.view())?;
        let Some(mut part) = part.filter(|part| !part.arriving.is_empty()) else { return Ok(()) };
        let works = std::mem::take(&mut part.arriving);
        let mut replay = Replay::of_works(self.logs, self.store, Purpose::Arrivals, works.clone())?;
        for (&writer, &(pulled, _)) in &self.places {
            while !replay.skips(writer) && replay.place(writer).0 < pulled {
                replay.apply_with_needs(self.logs.entry(writer, replay.place(writer).0 + 1)?)?;
            }
        }
        self.imported.works += replay.imported.works;
        self.imported.revisions += replay.imported.revisions;
        self.shortfall.append(&mut replay.shortfall);

        let mut tx = self.store.transaction()?;
        // Another pull may have added some meanwhile.
        let mut part = Part::of(&tx.draft.view)?.unwrap_or(part);
        part.arriving = &part.arriving - &works;
        part.save(&mut tx.draft)?;
        tx.commit_deferred().map(drop)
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
        self.shortfall.append(&mut importer.shortfall);
        // A cursor marks the commit as pulled, so that it is not pushed back.
        if let Some(cursor) = cursors::cursors(&view, self.logs.id)?.pop() {
            cursors::advance_cursor(importer.draft()?, cursor)?;
        }
        importer.commit_from(0)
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
                    match self.apply(entry, false) {
                        // An erasure may have put other segments in the place of its own.
                        Err(Error::BadObject { .. }) if self.logs.learn_of_rewrites()? => continue,
                        applied => applied?,
                    }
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
        let unnamed = self.unnamed.clone();
        let mut importer = Importer::new(store)?;
        let is_own = writer == store.id();
        if is_own {
            importer.origin = Origin::Own { unnamed: &unnamed };
        }
        if !matches!(self.selection, Selection::Works(_)) {
            let part = Part::of(&store.core.view())?.filter(|_| !is_own);
            self.selection = part.map_or(Selection::All, Selection::Part);
        }
        self.fetcher.near = Some((writer, sequence));
        let fetch = self.selection.fetch();
        let mut reader = match image {
            true => {
                SegmentReader::new(logs.objects, Folder::Image(writer), entry.image.clone(), fetch)
            }
            false => logs.events(entry, fetch)?,
        };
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
        let segments = reader.segments_left() as u64;
        while let Some(item) = reader.next(|owner| match &self.selection {
            // No transaction is begun for this, since it would be open while a segment arrives.
            Selection::All => Ok(true),
            some => some.wants(importer.draft()?, owner),
        })? {
            let (ends_commit, is_large) = match item {
                Item::Event(event) => {
                    self.apply_event(&mut importer, event).map_err(|error| reader.blame(error))?;
                    (importer.is_marked, false)
                }
                Item::Pause { ends_commit } => {
                    store.core.shared.report(
                        "pulling",
                        segments - reader.segments_left() as u64,
                        segments,
                    );
                    (ends_commit, importer.draft()?.bytes() >= COMMIT_BYTES)
                }
            };
            if ends_commit {
                self.fetch_lacking(&mut importer)?;
            }
            if ends_commit || is_large {
                log(&mut importer, &begun)?;
                importer.commit_from(0)?;
            }
        }
        self.fetch_lacking(&mut importer)?;
        self.fetcher.explain_orphans(&mut importer, writer, sequence)?;
        importer.settle_attachments()?;
        self.shortfall.append(&mut importer.shortfall);
        let whole = Need { applied: sequence, digest, ..begun };
        let reached = Vec::from_iter(entry.needs.iter().filter(|_| image).chain([&whole]));
        reached.iter().try_for_each(|need| log(&mut importer, need))?;
        importer.commit_from(0)?;
        store.core.shared.report("pulling", segments, segments);
        self.places.extend(reached.iter().map(|need| (need.writer, (need.applied, need.digest))));
        self.imported.works += importer.imported.works;
        self.imported.revisions += importer.imported.revisions;
        Ok(())
    }

    fn apply_event(&mut self, importer: &mut Importer<'_>, event: Event) -> Result<()> {
        if !self.selection.admits(importer.draft()?, &event)? {
            return Ok(());
        }
        if self.purpose == Purpose::Witness {
            if let (Selection::Works(works), Event::Revision(revision)) = (&self.selection, &event)
            {
                self.sources
                    .extend(revision.base().map(|base| base.0).filter(|it| !works.contains(it)));
            }
            return Witness::keeps(event).map_or(Ok(()), |event| importer.apply(event));
        }
        let Some(work) =
            event.history_of().filter(|_| matches!(self.selection, Selection::Part(_)))
        else {
            return self.store_event(importer, event);
        };
        match (self.store_event(importer, event), &mut self.selection) {
            // A work can be known here without all its history, as after an import. Fetching it anew
            // mends that, or else fails for the true reason.
            (Err(Error::Invalid { .. }), Selection::Part(part)) => {
                part.arriving.insert(work);
                part.save(importer.draft()?)
            }
            (stored, _) => stored,
        }
    }

    fn store_event(&mut self, importer: &mut Importer<'_>, mut event: Event) -> Result<()> {
        if let Event::Revision(revision) = &mut event
            && importer.lacks_base(revision)?
            && let Some(content) = self.ask_witness(revision)?
        {
            revision.content = content;
        }
        self.fetcher.originals.pass(event, importer, Importer::apply)
    }

    /// The content of a revision that builds on one that is not here.
    fn ask_witness(&mut self, revision: &RevisionEvent) -> Result<Option<RevisionContent>> {
        let witness = match &mut self.witness {
            Some(witness) => witness,
            none => none.insert(Witness::new()?),
        };
        if let Some(content) = witness.content(revision)? {
            return Ok(Some(content));
        }
        if Part::of(&self.store.core.view())?.is_none() {
            Replay::new(self.logs, &witness.0, Purpose::Witness)?.run()?;
            return witness.content(revision);
        }
        // A partial replica fetches only the work, and those that it turns out to be forked from.
        let mut works = BTreeSet::from([revision.work]);
        works.extend(revision.base().map(|base| base.0));
        loop {
            let mut replay =
                Replay::of_works(self.logs, &witness.0, Purpose::Witness, works.clone())?;
            replay.run()?;
            if replay.sources.is_empty() {
                return witness.content(revision);
            }
            works.append(&mut replay.sources);
        }
    }
}
