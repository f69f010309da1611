//! The logs at a remote: whose they are, where they end, and appending to one.

use std::sync::Arc;

use xudanu_format::{StoreId, records::CommitRecord};
use xudanu_recovery::{Context, disk::Disk};

use super::{
    entry::{Descriptor, Entry, Mark, Rewrite, Segment},
    erased::Erased,
    outline::Folder,
    remote::Remote,
    segment_reader::{Fetch, SegmentReader},
};
use crate::{
    Error, Result,
    storage::{
        objects::Objects,
        small::{OBJECT_BYTES, create_sealed, read_sealed, seal},
    },
    streams::view::View,
};

const DESCRIPTOR: &str = "xudanu-remote";
/// No log gets this long, so a search for its end stops even if the storage says yes to anything.
const MAX_ENTRIES: u64 = 1 << 48;

/// A remote that is known to exist.
#[derive(Clone, Copy)]
pub(super) struct Logs<'r> {
    pub remote: &'r Remote,
    pub objects: &'r Objects,
    pub id: StoreId,
}

pub(super) fn entry_name(writer: StoreId, sequence: u64) -> String {
    format!("logs/{writer}/{sequence:016}")
}

/// Made with a place's first backup, so that a first push can tell whether it has the same key.
const BACKUP_MARK: &str = "xudanu-backup";

/// Checks that a first backup has the key of any remote in the same place, and leaves its mark.
pub(crate) fn mark_backup(objects: &Objects) -> Result<()> {
    read_sealed::<Descriptor>(objects, DESCRIPTOR)?;
    read_sealed::<()>(objects, BACKUP_MARK)?;
    create_sealed(objects, BACKUP_MARK, &()).map(drop)
}

/// The stores that have a log. This listing does not grow with history.
fn writers(objects: &Objects) -> Result<Vec<StoreId>> {
    writers_in(objects, "logs")
}

fn writers_in(objects: &Objects, folder: &str) -> Result<Vec<StoreId>> {
    Ok(objects.list(folder)?.0.iter().filter_map(|name| name.parse().ok()).collect())
}

fn erasure_name(number: u64) -> String {
    format!("erasures/{number:016}")
}

const REWRITES: &str = "rewrites";

fn rewrite_name(entry: &Entry, erasure: u64) -> String {
    format!("{REWRITES}/{}-{}-{erasure}", entry.writer, entry.sequence)
}

/// Starts the name of the object that says that an erasure has written all its rewrites.
const COMPLETE: &str = "complete-";

/// The entry and the erasure in the last part of a [`rewrite_name`].
fn parse_rewrite(name: &str) -> Option<((StoreId, u64), u64)> {
    let (writer, numbers) = name.split_once('-')?;
    let (sequence, erasure) = numbers.split_once('-')?;
    Some(((writer.parse().ok()?, sequence.parse().ok()?), erasure.parse().ok()?))
}

impl<'r> Logs<'r> {
    fn find(remote: &'r Remote) -> Result<Option<Self>> {
        let objects = &remote.objects;
        let mut found = read_sealed(objects, DESCRIPTOR)?;
        // Logs without it are damage, and a new id would disown them. All may just have been made.
        if found.is_none() && !writers(objects)?.is_empty() {
            let missing = || objects.bad(DESCRIPTOR, "it is missing");
            found = Some(read_sealed(objects, DESCRIPTOR)?.ok_or_else(missing)?);
        }
        Ok(found.map(|(Descriptor { id }, _)| Self { remote, objects, id }))
    }

    pub fn open(remote: &'r Remote) -> Result<Self> {
        Self::find(remote)?.ok_or_else(|| Error::NoRemote { url: remote.url().into() })
    }

    /// Returns the bytes that it wrote too.
    pub fn open_or_create(remote: &'r Remote, disk: &dyn Disk) -> Result<(Self, u64)> {
        if let Some(logs) = Self::find(remote)? {
            return Ok((logs, 0));
        }
        read_sealed::<()>(&remote.objects, BACKUP_MARK)?;
        let random = || disk.random().during("make", "a random id");
        let mut id = StoreId::default();
        id.0.copy_from_slice([random()?, random()?].as_flattened());
        let (bytes, _) = seal(&Descriptor { id })?;
        let written = remote.objects.stored_len(bytes.len() as u64);
        // Whoever wins, all take the id that is there afterwards.
        remote.objects.create(DESCRIPTOR, bytes, OBJECT_BYTES).wait()?;
        Ok((Self::open(remote)?, written))
    }

    pub fn writers(self) -> Result<Vec<StoreId>> {
        writers(self.objects)
    }

    fn read(self, writer: StoreId, sequence: u64) -> Result<Option<Entry>> {
        let name = entry_name(writer, sequence);
        let Some((entry, digest)) = read_sealed::<Entry>(self.objects, &name)? else {
            return Ok(None);
        };
        if (entry.remote, entry.writer, entry.sequence) != (self.id, writer, sequence) {
            return Err(self.objects.bad(&name, "it belongs in another place"));
        }
        let is_far = |number: u64| number >= MAX_ENTRIES;
        if (entry.last.lsn == 0 && !entry.segments.is_empty())
            || entry.image_at > sequence
            || entry.needs.iter().any(|need| need.applied > need.begun || is_far(need.begun))
        {
            return Err(self.objects.bad(&name, "its numbers contradict each other"));
        }
        Ok(Some(Entry { digest, ..entry }))
    }

    /// An entry that must be there.
    pub fn entry(self, writer: StoreId, sequence: u64) -> Result<Entry> {
        let missing = || self.objects.bad(&entry_name(writer, sequence), "it is missing");
        self.read(writer, sequence)?.ok_or_else(missing)
    }

    /// The entry after the first `count`; none at the end of the log.
    pub fn entry_after(self, writer: StoreId, count: u64) -> Result<Option<Entry>> {
        match self.read(writer, count + 1)? {
            // A hole must not pass for the end. Both may just have been added, so look again.
            None if self.objects.exists(&entry_name(writer, count + 2))? => {
                self.entry(writer, count + 1).map(Some)
            }
            entry => Ok(entry),
        }
    }

    /// The last entry of a log, in a number of probes that is logarithmic in its length.
    pub fn last(self, writer: StoreId) -> Result<Option<Entry>> {
        let exists = |sequence: u64| self.objects.exists(&entry_name(writer, sequence));
        let hint = self.remote.ends.lock().get(&writer).copied();
        let mut last = hint.map(|hint| self.read(writer, hint)).transpose()?.flatten();
        while let Some(next) =
            self.entry_after(writer, last.as_ref().map_or(0, |at| at.sequence))?
        {
            let mut end = next.sequence;
            let mut step = 1;
            while step < MAX_ENTRIES && exists(end + step)? {
                end += step;
                step *= 2;
            }
            while step > 1 {
                step /= 2;
                end += if exists(end + step)? { step } else { 0 };
            }
            last = Some(if end == next.sequence { next } else { self.entry(writer, end)? });
        }
        self.remote.ends.lock().extend(last.as_ref().map(|last| (writer, last.sequence)));
        Ok(last)
    }

    /// Publishes an entry and sets its digest. Returns its size; none if another took its place.
    pub fn append(self, entry: &mut Entry) -> Result<Option<u64>> {
        let bytes;
        (bytes, entry.digest) = seal(entry)?;
        let name = entry_name(entry.writer, entry.sequence);
        let len = self.objects.stored_len(bytes.len() as u64);
        let is_ours = self.objects.create(&name, bytes, OBJECT_BYTES).wait()?;
        self.remote.ends.lock().insert(entry.writer, entry.sequence);
        Ok(is_ours.then_some(len))
    }

    /// The writers, and the stores whose first push has left segments but no entry.
    pub fn writers_with_segments(self) -> Result<Vec<StoreId>> {
        let mut writers = self.writers()?;
        writers.extend(writers_in(self.objects, "segments")?);
        writers.sort_unstable();
        writers.dedup();
        Ok(writers)
    }

    /// The number of erasures, of which there are at least `known`.
    pub fn count_erasures(self, mut known: u64) -> Result<u64> {
        while self.objects.exists(&erasure_name(known + 1))? {
            known += 1;
        }
        Ok(known)
    }

    /// What the first `count` erasures list.
    pub fn erased(self, count: u64) -> Result<Arc<Erased>> {
        let (remote, last) = self.remote.erased.lock().clone();
        if count == 0 || (remote, last.number) == (self.id, count) {
            return Ok(if count == 0 { Arc::default() } else { last });
        }
        let name = erasure_name(count);
        let erased =
            read_sealed::<Erased>(self.objects, &name)?.filter(|(it, _)| it.number == count);
        let erased = Arc::new(erased.ok_or_else(|| self.objects.bad(&name, "it is missing"))?.0);
        *self.remote.erased.lock() = (self.id, erased.clone());
        Ok(erased)
    }

    /// Returns false if another erasure has taken its number.
    pub fn add_erasure(self, erased: &Erased) -> Result<bool> {
        create_sealed(self.objects, &erasure_name(erased.number), erased)
    }

    /// Looks which entries are rewritten. Returns whether that is news.
    ///
    /// An erasure's rewrites count all together or not at all. One of them may lack a revision that
    /// an entry has as the base of a patch until it is rewritten too.
    pub fn learn_of_rewrites(self) -> Result<bool> {
        let is_erased = self.objects.exists(&erasure_name(1))?;
        let listed = if is_erased { self.objects.list(REWRITES)?.1 } else { Vec::new() };
        let mut rewrites = Vec::from_iter(listed.iter().filter_map(|it| parse_rewrite(&it.name)));
        let number_in = |name: &str| name.strip_prefix(COMPLETE)?.parse().ok();
        let complete: Vec<u64> = listed.iter().filter_map(|it| number_in(&it.name)).collect();
        rewrites.retain(|(_, erasure)| complete.contains(erasure));
        // Of those of one entry, the map keeps the last.
        rewrites.sort_unstable();
        let rewrites = rewrites.into_iter().collect();
        let mut known = self.remote.rewrites.lock();
        Ok(std::mem::replace(&mut *known, rewrites) != *known)
    }

    pub fn add_rewrite(self, entry: &Entry, erasure: u64, segments: Vec<Segment>) -> Result<()> {
        // Two erasures with one list have one number. Whichever rewrite is there is read back.
        create_sealed(
            self.objects,
            &rewrite_name(entry, erasure),
            &Rewrite { digest: entry.digest, segments },
        )?;
        Ok(())
    }

    /// Puts all the rewrites of an erasure in force.
    pub fn complete_rewrites(self, erasure: u64) -> Result<()> {
        create_sealed(self.objects, &format!("{REWRITES}/{COMPLETE}{erasure}"), &erasure)?;
        self.learn_of_rewrites().map(drop)
    }

    /// An entry's segments, or those that are known to have taken their place.
    pub fn segments(self, entry: &Entry) -> Result<Vec<Segment>> {
        let erasure = self.remote.rewrites.lock().get(&(entry.writer, entry.sequence)).copied();
        let Some(erasure) = erasure else { return Ok(entry.segments.clone()) };
        let name = rewrite_name(entry, erasure);
        match read_sealed::<Rewrite>(self.objects, &name)? {
            Some((rewrite, _)) if rewrite.digest == entry.digest => Ok(rewrite.segments),
            _ => Err(self.objects.bad(&name, "it is missing, or belongs to another entry")),
        }
    }

    pub fn events(self, entry: &Entry, fetch: Fetch) -> Result<SegmentReader<'r>> {
        Ok(SegmentReader::new(
            self.objects,
            Folder::Log(entry.writer),
            self.segments(entry)?,
            fetch,
        ))
    }

    /// [`Self::events`], for a reader that wants a few attachments.
    pub fn attachments_in(self, entry: &Entry) -> Result<SegmentReader<'r>> {
        self.events(entry, Fetch::Wanted { prefix: None })
    }

    /// Checks that an entry of a store's own log was made by this copy of it. Returns false if
    /// damage has destroyed the commit that would tell.
    pub fn check_own(self, entry: &Entry, view: &View) -> Result<bool> {
        let lsn = entry.last.lsn;
        let here = view.totals.lsn;
        let problem = if lsn == 0 {
            return Ok(true);
        } else if lsn > here {
            format!("it has pushed commit {lsn}, and this copy ends at commit {here}")
        } else {
            match Mark::from(view.record::<CommitRecord>(lsn - 1)?) {
                here if here == entry.last => return Ok(true),
                Mark { opening: 0, .. } => return Ok(false),
                _ => format!("its commit {lsn} is not this copy's"),
            }
        };
        Err(Error::Diverged { url: self.remote.url().into(), problem })
    }
}
