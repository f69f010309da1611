//! Publishing commits.

use xudanu_format::records::{CommitRecord, Crum, State};

use super::{
    blob_changes::{BlobChanges, Known},
    cursors,
    entry::{Entry, Need, Segment},
    erased::{Erased, Redactor},
    logs::Logs,
    outline::{self, Folder},
    part::Part,
    remote::Remote,
    segment_writer::SegmentWriter,
};
use crate::{
    Result,
    exchange::{
        event::{Event, RevisionContent},
        export::Exporter,
    },
    runtime::{open, open_store::OpenStore, sync},
    streams::view::View,
};

/// An entry ends at the first commit after this many segments, so a long push keeps its progress.
const ENTRY_SEGMENTS: usize = 16;
/// The fewest entries between two images.
const IMAGE_ENTRIES: u64 = 128;
/// An image means reading the whole store, so each entry pays for this many bytes of that.
const IMAGE_BYTES_PER_ENTRY: u64 = 16 << 10;

/// What a push published.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Pushed {
    /// Commits that the remote did not have.
    pub commits: u64,
    /// The bytes of the objects that were sent.
    pub bytes: u64,
    /// The store's last commit that the remote now has, with all before it.
    pub lsn: u64,
}

/// See [`crate::Store::push`].
pub(crate) fn push(store: &OpenStore, remote: &Remote) -> Result<Pushed> {
    let (logs, bytes) = Logs::open_or_create(remote, store.core.shared.disk())?;
    let mut pushed = Pushed { bytes, ..Pushed::default() };
    loop {
        let last = logs.last(store.id())?;
        // Taken second, so that it has whatever another pusher of this copy has published.
        let view = durable_view(store)?;
        let push = Push { logs, view: &view, pushed: &mut pushed };
        if push.run(last)? {
            return Ok(Pushed { lsn: view.totals.lsn, ..pushed });
        }
    }
}

/// A crash would give the number of a commit that is not durable to another.
fn durable_view(store: &OpenStore) -> Result<View> {
    open::refresh(&store.core)?;
    let view = sync::flush(&store.core)?;
    sync::make_durable(&store.core, &view).map(|()| view)
}

struct Push<'a> {
    logs: Logs<'a>,
    view: &'a View,
    pushed: &'a mut Pushed,
}

impl Push<'_> {
    /// Appends after `last`. Returns false if somebody else did so first.
    fn run(mut self, mut last: Option<Entry>) -> Result<bool> {
        let logs = self.logs;
        let view = self.view;
        let writer = self.view.shared().id;
        let mut done = match &last {
            Some(last) if logs.check_own(last, view)? => last.last.lsn,
            // Events can be applied twice, so where it is unknown what was pushed, all is.
            _ => 0,
        };
        // A pure replica has no log, and need not ask for the erasures.
        if last.is_none() && cursors::all_came_from(view, logs.id)? {
            return Ok(true);
        }
        let needs = Vec::from_iter(cursors::cursors(view, logs.id)?.into_iter().map(Need::from));
        let mut exporter = Exporter::after(view, done)?;
        while done < view.totals.lsn {
            let mut entry = Entry::after(logs.id, writer, last.as_ref());
            entry.erasures = self.erasures_for(&entry)?;
            let erased = logs.erased(entry.erasures)?;
            let has_log = last.as_ref().is_some_and(|last| last.last.lsn > 0);
            entry.first_lsn = done + 1;
            let commits;
            (done, commits, entry.segments) =
                self.send_commits(&mut exporter, done, has_log, &erased)?;
            if commits == 0 {
                break;
            }
            entry.last = view.record::<CommitRecord>(done - 1)?.into();
            entry.needs.clone_from(&needs);
            let is_due =
                done == view.totals.lsn && entry.sequence - entry.image_at >= self.image_interval();
            // A clone would take the image of some works for one of all.
            if is_due && Part::of(view)?.is_none() {
                entry.image_at = entry.sequence;
                entry.image = self.send_image(&erased)?;
            }
            // Any erasure from now on sees this log's segments, and so tells it.
            if self.erasures_for(&entry)? > entry.erasures {
                return Ok(false);
            }
            let Some(bytes) = logs.append(&mut entry)? else {
                return self.withdraw_image(&entry).map(|()| false);
            };
            self.pushed.bytes += bytes;
            self.pushed.commits += commits;
            last = Some(entry);
        }
        Ok(true)
    }

    /// The count of erasures that an entry must heed. An erasure tells every log of itself, but for one
    /// that is begun at that very time. So only a first entry has to ask.
    fn erasures_for(&self, entry: &Entry) -> Result<u64> {
        match entry.sequence {
            1 => self.logs.count_erasures(entry.erasures),
            _ => Ok(entry.erasures),
        }
    }

    /// Deletes the image of an entry that an erasure has overtaken, since it may have been sent
    /// after the erasure had deleted the others.
    fn withdraw_image(&self, entry: &Entry) -> Result<()> {
        let objects = self.logs.objects;
        if !entry.image.is_empty() && self.logs.count_erasures(entry.erasures)? > entry.erasures {
            let names = entry.image.iter().map(|segment| outline::file_name(objects, segment));
            if let Err(error) = objects.delete(&Folder::Image(entry.writer).path(), names.collect())
            {
                tracing::warn!(%error, "an image may hold purged content until the next erasure");
            }
        }
        Ok(())
    }

    /// Sends an entry's worth of commits after `lsn`. Returns the last that it looked at, how many
    /// had events, and their segments.
    fn send_commits(
        &mut self,
        exporter: &mut Exporter<'_>,
        mut lsn: u64,
        has_log: bool,
        erased: &Erased,
    ) -> Result<(u64, u64, Vec<Segment>)> {
        let view = self.view;
        let mut commits = 0;
        let known = Known { up_to: lsn, from: Some(self.logs.id) };
        let mut out = Outgoing::new(self.logs, view, Folder::Log(view.shared().id), erased, known);
        while lsn < view.totals.lsn {
            lsn += 1;
            view.shared().report("pushing", lsn, view.totals.lsn);
            let before = out.stream.events;
            if !cursors::came_from(view, self.logs.id, lsn)? {
                exporter.commit(lsn, &mut |event| out.write(event))?;
            } else if has_log {
                // A pulled purge may have taken a blob that this store had pushed, and the revision
                // that it had not. Then nobody else knows what the blob was for.
                exporter.attachment_purges(lsn, &mut |event| out.write(event))?;
            }
            commits += u64::from(out.stream.events > before);
            if out.stream.events > before
                && out.stream.end_commit()?
                && out.stream.segments.len() >= ENTRY_SEGMENTS
            {
                break;
            }
        }
        out.stream.finish()?;
        self.pushed.bytes += out.stream.uploads.sent_bytes;
        Ok((lsn, commits, out.stream.segments))
    }

    fn image_interval(&self) -> u64 {
        let packs = self.view.layers.sealed.iter().map(|layer| layer.pack.entry().len);
        let by_size = IMAGE_ENTRIES.max(packs.sum::<u64>() / IMAGE_BYTES_PER_ENTRY);
        self.logs.remote.image_interval.map_or(by_size, u64::from)
    }

    /// Sends the whole store. One that has lost a revision sends nothing that counts, since a clone
    /// would take the loss from the image where the logs may have the content. Nor does one that
    /// has replaced a made-up id, by which the others' logs may still name the revision.
    fn send_image(&mut self, erased: &Erased) -> Result<Vec<Segment>> {
        let view = self.view;
        let mut exporter = Exporter::new(self.view);
        let mut lacks = false;
        for number in (0..view.totals.crums).take_while(|_| view.totals.purges > 0) {
            if view.record::<Crum>(number)?.state == State::Lost {
                return Ok(Vec::new());
            }
        }
        let mut out = Outgoing::new(
            self.logs,
            view,
            Folder::Image(view.shared().id),
            erased,
            Known::default(),
        );
        for lsn in 1..=view.totals.lsn {
            view.shared().report("pushing an image", lsn, view.totals.lsn);
            exporter.commit(lsn, &mut |event| {
                lacks |=
                    matches!(&event, Event::Revision(revision) if matches!(revision.content, RevisionContent::Lost));
                out.write(event)
            })?;
            out.stream.end_commit()?;
            if lacks {
                break;
            }
        }
        out.stream.finish()?;
        self.pushed.bytes += out.stream.uploads.sent_bytes;
        Ok(if lacks { Vec::new() } else { out.stream.segments })
    }
}

/// The way of an event to the remote: without what is erased there, and without the parts of blobs
/// that are there already.
struct Outgoing<'a> {
    redactor: Redactor<'a>,
    blobs: BlobChanges<'a>,
    stream: SegmentWriter<'a>,
}

impl<'a> Outgoing<'a> {
    fn new(
        logs: Logs<'a>,
        view: &'a View,
        folder: Folder,
        erased: &'a Erased,
        known: Known,
    ) -> Self {
        Self {
            redactor: Redactor::new(view, erased),
            blobs: BlobChanges::new(view, erased, known),
            stream: SegmentWriter::new(logs.objects, view, folder, erased.number),
        }
    }

    fn write(&mut self, event: Event) -> Result<()> {
        let Self { redactor, blobs, stream } = self;
        redactor.pass(event, &mut |event| blobs.pass(event, &mut |event| stream.write(&event)))
    }
}
