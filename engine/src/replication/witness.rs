//! What to do when another writer has edited a revision that is purged or lost here.
//!
//! Its edit comes as a patch, and the text that it applies to must not enter the store again. So the
//! logs are replayed into a store in memory that forgets nothing, and only the result is taken.

use std::sync::Arc;

use xudanu_recovery::disk::OverlayDisk;

use super::{
    logs::Logs,
    replay::{Purpose, Replay},
};
use crate::{
    Options, Result, Store,
    exchange::{Content, Event, RevisionEvent},
};

pub(super) struct Witness(Store);

impl Witness {
    pub fn new() -> Result<Self> {
        let options = Options::new().background(false).cache_bytes(32 << 20);
        let options = Options { disk: Some(Arc::new(OverlayDisk::default())), ..options };
        options.open("memory").map(Self)
    }

    /// What a witness makes of an event: it needs only revisions, and honours no purge.
    pub fn keeps(event: Event) -> Option<Event> {
        match event {
            Event::Revision(mut revision) => {
                // Another log may still have its content, which only a lost revision takes.
                if matches!(revision.content, Content::Purged) {
                    revision.content = Content::Lost;
                }
                Some(Event::Revision(revision))
            }
            Event::Work { .. } => Some(event),
            _ => None,
        }
    }

    /// Gives a revision content that builds on nothing, if the logs have what that takes.
    pub fn rebase(&self, logs: Logs<'_>, revision: &mut RevisionEvent) -> Result<()> {
        let content = || self.0.core.view().content_by_id(revision.work, revision.id);
        let found = match content()? {
            None => Replay::new(logs, &self.0, Purpose::Witness)?.run().and_then(|_| content())?,
            found => found,
        };
        if let Some(content) = found {
            revision.content = content;
        }
        Ok(())
    }
}
