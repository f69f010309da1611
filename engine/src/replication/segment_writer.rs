//! A stream of events, each after its length, cut into segments of bounded size.
//!
//! A cut can fall anywhere, so an event may be far larger than a segment.

use std::collections::BTreeMap;

use xudanu_format::{BlobHash, WorkId};

use super::{
    entry::Segment,
    outline::{self, EVENT_BYTES, Folder, Owner, RAW_BYTES},
};
use crate::{
    Error, Result,
    catalog::{attachment::Attachment, lookup},
    exchange::event::Event,
    settings::limits,
    storage::objects::{LARGE, Objects, Uploads},
    streams::view::View,
};

/// With this many bytes, a segment ends with the commit.
const ENOUGH_BYTES: usize = RAW_BYTES / 2;
/// The most that an owner, without its name, and a run add to an outline.
const OWNER_BYTES: usize = 96;
const RUN_BYTES: usize = 12;
/// A segment is cut while it still has room for those, with the longest name.
const FULL_BYTES: usize = RAW_BYTES - 2 * limits::NAME_BYTES as usize;

pub(super) struct SegmentWriter<'r> {
    objects: &'r Objects,
    view: &'r View,
    folder: Folder,
    erasures: u64,
    /// The owners so far, each with its number in `runs` and its bytes.
    owners: BTreeMap<Owner, (u32, Vec<u8>)>,
    runs: Vec<(u32, u32)>,
    /// At least the size of the events so far, and of their outline.
    filled: usize,
    /// The work of the last event, to spare a look-up for each keystroke.
    last_work: Option<(WorkId, Owner)>,
    pub uploads: Uploads<'r>,
    pub segments: Vec<Segment>,
    pub events: u64,
}

impl<'r> SegmentWriter<'r> {
    pub fn new(objects: &'r Objects, view: &'r View, folder: Folder, erasures: u64) -> Self {
        Self {
            objects,
            view,
            folder,
            erasures,
            owners: BTreeMap::new(),
            runs: Vec::new(),
            filled: 0,
            last_work: None,
            uploads: Uploads::new(objects),
            segments: Vec::new(),
            events: 0,
        }
    }

    fn owner_of(&mut self, event: &Event) -> Result<Owner> {
        let id = match (event.stored_attachment(), event.history_of()) {
            (Some((Attachment::Blob(hash), _)), _) => return Ok(Owner::Blob(hash)),
            (Some((Attachment::Edition(hash), _)), _) => return Ok(Owner::Edition(hash)),
            (None, None) => return Ok(Owner::Store),
            (None, Some(id)) => id,
        };
        if let Some((_, owner)) = self.last_work.as_ref().filter(|last| last.0 == id) {
            return Ok(owner.clone());
        }
        let work = lookup::work_by_id(self.view, id)?.unwrap_or_default();
        let name = work.in_workspace().map_or(&*work.name, |(_, name)| name);
        Ok(self.last_work.insert((id, Owner::Work(name.into(), id))).1.clone())
    }

    pub fn write(&mut self, event: &Event) -> Result<()> {
        let owner = self.owner_of(event)?;
        let mut bytes = vec![0; 4];
        rmp_serde::encode::write_named(&mut bytes, event)
            .map_err(|error| Error::invalid("an event", error))?;
        let len = bytes.len() - 4;
        limits::check("the size of an event in bytes", len, EVENT_BYTES)?;
        bytes[..4].copy_from_slice(&(len as u32).to_le_bytes());
        let mut rest = &bytes[..];
        while !rest.is_empty() {
            if self.filled >= FULL_BYTES {
                self.cut(false)?;
            }
            let (now, later) = rest.split_at(rest.len().min(FULL_BYTES - self.filled));
            self.add(owner.clone(), now);
            rest = later;
        }
        self.events += 1;
        Ok(())
    }

    fn add(&mut self, owner: Owner, bytes: &[u8]) {
        let name_len = if let Owner::Work(name, _) = &owner { name.len() } else { 0 };
        let next = self.owners.len() as u32;
        let (number, own) = self.owners.entry(owner).or_insert((next, Vec::new()));
        self.filled += bytes.len() + if *number == next { OWNER_BYTES + name_len } else { 0 };
        own.extend_from_slice(bytes);
        match self.runs.last_mut() {
            Some((last, len)) if last == number => *len += bytes.len() as u32,
            _ => {
                self.runs.push((*number, bytes.len() as u32));
                self.filled += RUN_BYTES;
            }
        }
    }

    /// Notes the end of a commit. Returns whether a segment ends there.
    pub fn end_commit(&mut self) -> Result<bool> {
        let is_open = self.segments.last().is_some_and(|last| !last.ends_commit);
        let cuts = is_open || self.filled >= ENOUGH_BYTES;
        if cuts { self.cut(true).map(|()| true) } else { Ok(false) }
    }

    fn cut(&mut self, ends_commit: bool) -> Result<()> {
        let mut places = vec![0; self.owners.len()];
        let mut owners = Vec::new();
        for (owner, (number, bytes)) in std::mem::take(&mut self.owners) {
            places[number as usize] = owners.len() as u32;
            owners.push((owner, bytes));
        }
        let runs = self.runs.drain(..).map(|(number, len)| (places[number as usize], len));
        let (bytes, outline) = outline::pack(owners, runs.collect())?;
        self.filled = 0;
        let segment = Segment {
            hash: BlobHash(blake3::hash(&bytes[..outline]).into()),
            outline: outline as u32,
            len: bytes.len() as u32,
            erasures: self.erasures,
            ends_commit,
        };
        let name = self.folder.name(self.objects, &segment);
        self.segments.push(segment);
        // An image mostly has the segments of the one before, and a push those of one that failed.
        let len = bytes.len() as u64;
        let is_worth_asking = len >= LARGE || matches!(self.folder, Folder::Image(_));
        if is_worth_asking && self.objects.size(&name)? == Some(self.objects.stored_len(len)) {
            return Ok(());
        }
        self.uploads.send(name, bytes)
    }

    /// Returns once every segment is at the remote.
    pub fn finish(&mut self) -> Result<()> {
        if self.filled > 0 {
            self.cut(true)?;
        }
        self.uploads.settle(0)
    }
}
