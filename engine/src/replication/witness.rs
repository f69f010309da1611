//! What to do when another writer has edited a revision that is purged or lost here, or
//! that a partial replica lacks.
//!
//! Its edit comes as a patch, and the text that it applies to must not enter the store again. So the
//! logs are replayed into a store in memory that forgets nothing, and only the result is taken.

use std::sync::Arc;

use xudanu_recovery::disk::OverlayDisk;

use crate::{
    Result,
    exchange::{
        event::{Event, RevisionContent, RevisionEvent},
        export_revision,
    },
    runtime::open_store::OpenStore,
    settings::options::Options,
};

pub(super) struct Witness(pub OpenStore);

impl Witness {
    pub fn new() -> Result<Self> {
        let options = Options::new().background(false).cache_bytes(32 << 20);
        let options = Options { disk: Some(Arc::new(OverlayDisk::default())), ..options };
        OpenStore::open(options.locate("memory".as_ref()), &options).map(Self)
    }

    /// What a witness makes of an event: it needs only revisions, and honours no purge.
    pub fn keeps(event: Event) -> Option<Event> {
        match event {
            Event::Revision(mut revision) => {
                // Another log may still have its content, which only a lost revision takes.
                if matches!(revision.content, RevisionContent::Purged) {
                    revision.content = RevisionContent::Lost;
                }
                Some(Event::Revision(revision))
            }
            Event::Work(_) => Some(event),
            _ => None,
        }
    }

    /// A revision's content in a form that builds on nothing, if the witness has it so far.
    pub fn content(&self, revision: &RevisionEvent) -> Result<Option<RevisionContent>> {
        export_revision::content_by_id(&self.0.core.view(), revision.work, revision.id)
    }
}
