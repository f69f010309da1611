//! What arrives and is purged here. It must not be written, yet a live revision that comes later may
//! build on it or hold it. So it waits in memory until its export or entry ends.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashMap;
use xudanu_format::{RevisionId, WorkId, records::Form};

use super::{
    event::{Event, RevisionContent, RevisionEvent},
    patch::Patch,
};
use crate::{
    Error, Result,
    catalog::{attachment::Attachment, lineage},
    edition::{
        hash::{self, edits_digest},
        load,
        piece_reader::PieceReader,
    },
    rope::shape::Shape,
    streams::view::View,
};

/// The most bytes of blobs that wait. A blob can be larger than memory.
pub(super) const BLOB_BYTES: usize = 1 << 30;

pub(super) struct SetAside {
    revisions: HashMap<(WorkId, RevisionId), RevisionEvent>,
    /// The events that store each.
    attachments: BTreeMap<Attachment, Vec<Event>>,
    /// The events so far of the blob that is coming by.
    partial: Vec<Event>,
    /// How many more bytes of blobs may wait.
    room: usize,
    /// The blobs for which there was no room.
    pub too_large: BTreeSet<Attachment>,
}

impl SetAside {
    pub fn new(room: usize) -> Self {
        Self {
            revisions: HashMap::default(),
            attachments: BTreeMap::new(),
            partial: Vec::new(),
            room,
            too_large: BTreeSet::new(),
        }
    }

    pub fn keep_revision(&mut self, event: RevisionEvent) {
        if !matches!(event.content, RevisionContent::Purged | RevisionContent::Lost) {
            self.revisions.entry((event.work, event.id)).or_insert(event);
        }
    }

    /// Keeps one of the events that store `attachment`.
    pub fn keep_attachment(&mut self, attachment: Attachment, event: Event) {
        if self.attachments.contains_key(&attachment) || self.too_large.contains(&attachment) {
            return;
        }
        let Some(room) = self.room.checked_sub(event.blob_bytes()) else {
            self.drop_partial();
            self.too_large.insert(attachment);
            return;
        };
        self.room = room;
        let is_last = !event.is_blob_part();
        self.partial.push(event);
        if is_last {
            self.attachments.insert(attachment, std::mem::take(&mut self.partial));
        }
    }

    /// Forgets the blob that is coming by.
    pub fn drop_partial(&mut self) {
        self.room += self.partial.drain(..).map(|part| part.blob_bytes()).sum::<usize>();
    }

    pub fn attachments(&self) -> Vec<Attachment> {
        self.attachments.keys().copied().collect()
    }

    /// The events that store an attachment; none if it has not come by.
    pub fn take(&mut self, attachment: Attachment) -> Option<Vec<Event>> {
        let events = self.attachments.remove(&attachment)?;
        self.room += events.iter().map(Event::blob_bytes).sum::<usize>();
        Some(events)
    }

    pub fn has_base_of(&self, event: &RevisionEvent) -> bool {
        event.base().is_some_and(|base| self.revisions.contains_key(&base))
    }

    /// A revision's content in a form that builds on nothing; none if a revision that it builds on
    /// is neither here nor in the store.
    pub fn rebase(&self, view: &View, event: &RevisionEvent) -> Result<Option<RevisionContent>> {
        let mut chain = vec![event];
        let mut shape = Shape::default();
        while let Some((work, id)) = chain.last().and_then(|last| last.base()) {
            if let Some(crum) = lineage::readable_by_id(view, work, id)? {
                shape = load::shape(view, crum.edition)?;
                break;
            }
            let Some(base) = self.revisions.get(&(work, id)) else { return Ok(None) };
            if chain.len() > self.revisions.len() {
                return Err(Error::invalid("a revision", format!("{id} builds on itself")));
            }
            chain.push(base);
        }
        let source = &mut PieceReader::new(view);
        for link in chain.into_iter().rev() {
            shape = apply_checked(link, shape, source)?;
        }
        let hash = hash::content_hash(&shape, source)?;
        Ok(Some(RevisionContent::Rebased { hash, patch: Patch::of(&shape.image(), source)? }))
    }
}

/// The edition that a revision makes of `base`. Its id is checked here, since that cannot be done
/// once its content is rebased.
fn apply_checked(
    event: &RevisionEvent,
    base: Shape,
    source: &mut PieceReader<'_>,
) -> Result<Shape> {
    let Some(patch) = event.content.patch() else {
        let digest = event.sources.first().map_or([0; 32], |source| source.revision.0);
        return event.check_id(digest).map(|()| base);
    };
    let (delta, shape) = patch.resolve(&base, source)?;
    match event.content {
        RevisionContent::Rebased { hash, .. } => {
            event.check_hash(hash, hash::content_hash(&shape, source)?)?
        }
        _ if event.form == Form::Whole => event.check_id(hash::content_hash(&shape, source)?.0)?,
        _ => event.check_id(edits_digest(&delta, source)?)?,
    }
    Ok(shape)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{BlobHash, exchange::event::Binary};

    fn keep_blob(set_aside: &mut SetAside, name: u8, parts: usize) -> Attachment {
        let hash = BlobHash([name; 32]);
        let part = Event::BlobBytes { hash, stamp: 1, bytes: Binary(vec![0; 10]) };
        for event in std::iter::repeat_n(part, parts).chain([Event::Blob { hash, stamp: 1 }]) {
            set_aside.keep_attachment(Attachment::Blob(hash), event);
        }
        Attachment::Blob(hash)
    }

    #[test]
    fn a_blob_waits_whole_or_not_at_all() {
        let set_aside = &mut SetAside::new(30);
        let large = keep_blob(set_aside, 1, 5);
        let small = keep_blob(set_aside, 2, 3);
        assert!(set_aside.take(large).is_none() && set_aside.too_large.contains(&large));
        assert_eq!(set_aside.take(small).map(|events| events.len()), Some(4));
        assert_eq!(set_aside.room, 30);
    }
}
