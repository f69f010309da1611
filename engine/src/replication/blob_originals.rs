//! Taking in a blob that is partly a copy of others.
//!
//! Those are mostly in the store. One that is not, because it is purged here or belongs to a work
//! that a partial replica lacks, is built in memory from the logs, and is never written.

use std::collections::BTreeSet;

use xudanu_format::BlobHash;

use super::{logs::Logs, segment_reader::Item, witness::Witness};
use crate::{
    Error, Result,
    catalog::attachment::Attachment,
    exchange::{
        event::{BlobCopy, Event},
        export,
        import::Importer,
    },
    streams::view::View,
};

/// How an importer takes an event that stores an attachment.
pub(super) type Store<'s> = fn(&mut Importer<'s>, Event) -> Result<()>;

pub(super) struct Originals<'a> {
    logs: Logs<'a>,
    in_memory: Option<Witness>,
    /// The logs were read to their ends, and do not have these.
    hopeless: BTreeSet<BlobHash>,
    /// The blob that is passing, if a part of it could not be had.
    given_up: Option<BlobHash>,
}

fn view_with(importer: &mut Importer<'_>, hash: BlobHash) -> Result<Option<View>> {
    importer
        .draft()?
        .step(|draft| Ok(Attachment::Blob(hash).is_in(&draft.view)?.then(|| draft.view.clone())))
}

/// Gives the importer the bytes that `copy` stands for.
fn expand<'s>(
    source: &View,
    copy: BlobCopy,
    importer: &mut Importer<'s>,
    store: Store<'s>,
) -> Result<()> {
    let range = copy.offset..copy.offset.saturating_add(copy.len);
    export::blob_bytes(source, copy.from, range, &mut |bytes| {
        store(importer, Event::BlobBytes { hash: copy.hash, stamp: copy.stamp, bytes })
    })
}

impl<'a> Originals<'a> {
    pub fn new(logs: Logs<'a>) -> Self {
        Self { logs, in_memory: None, hopeless: BTreeSet::new(), given_up: None }
    }

    /// Passes an event on, with a copy turned into bytes. A blob whose original is nowhere to be had
    /// is left out, and counts as missing if a revision needs it.
    pub fn pass<'s>(
        &mut self,
        event: Event,
        importer: &mut Importer<'s>,
        store: Store<'s>,
    ) -> Result<()> {
        let blob = match event.stored_attachment() {
            Some((Attachment::Blob(hash), _)) => Some(hash),
            _ => None,
        };
        if blob.is_some() && blob == self.given_up {
            self.given_up.take_if(|_| !event.is_blob_part());
            return Ok(());
        }
        self.given_up = None;
        let Event::BlobCopy(copy) = event else { return store(importer, event) };
        let here = view_with(importer, copy.from)?;
        match here.map_or_else(|| self.build(copy.from), |view| Ok(Some(view)))? {
            Some(source) => expand(&source, copy, importer, store),
            None => {
                tracing::warn!(blob = %copy.hash, original = %copy.from, "the remote lacks a part of a blob");
                self.given_up = blob;
                importer.drop_unfinished_blob();
                Ok(())
            }
        }
    }

    /// A view of the store in memory, with this blob in it.
    fn build(&mut self, hash: BlobHash) -> Result<Option<View>> {
        let memory = match &mut self.in_memory {
            Some(memory) => memory,
            none => none.insert(Witness::new()?),
        };
        let mut importer = Importer::new(&memory.0)?;
        let mut wanted = BTreeSet::from([hash]);
        // An original can be a copy in its turn, which shows only when it is met.
        while view_with(&mut importer, hash)?.is_none() {
            if self.hopeless.contains(&hash) || !search(self.logs, &mut importer, &mut wanted)? {
                self.hopeless.insert(hash);
                return Ok(None);
            }
        }
        importer.commit_from(0)?;
        Ok(Some(memory.0.core.view()))
    }
}

/// Goes through all logs once, storing what it can of `wanted` and adding the originals that it
/// lacks. Returns whether that changed anything.
fn search(
    logs: Logs<'_>,
    importer: &mut Importer<'_>,
    wanted: &mut BTreeSet<BlobHash>,
) -> Result<bool> {
    let mut has_changed = false;
    logs.learn_of_rewrites()?;
    for writer in logs.writers()? {
        let mut read = 0;
        while let Some(entry) = logs.entry_after(writer, read)? {
            read += 1;
            let mut reader = logs.attachments_in(&entry)?;
            let mut is_whole = true;
            let mut take_all = || {
                while let Some(item) = reader.next(|owner| {
                    Ok(matches!(owner.attachment(), Some(Attachment::Blob(hash)) if wanted.contains(&hash)))
                })? {
                    let Item::Event(event) = item else { continue };
                    let Some((Attachment::Blob(hash), _)) = event.stored_attachment() else { continue };
                    match event {
                        _ if !wanted.contains(&hash) => {}
                        Event::BlobCopy(copy) => match view_with(importer, copy.from)? {
                            Some(source) => expand(&source, copy, importer, Importer::bring_back)?,
                            None => {
                                has_changed |= wanted.insert(copy.from);
                                is_whole = false;
                            }
                        },
                        Event::Blob { .. } if !std::mem::replace(&mut is_whole, true) => importer.drop_unfinished_blob(),
                        Event::Blob { .. } => {
                            importer.bring_back(event)?;
                            importer.commit_from(0)?;
                            has_changed |= wanted.remove(&hash);
                        }
                        _ => importer.bring_back(event)?,
                    }
                }
                Ok(())
            };
            match take_all() {
                Err(error @ (Error::BadObject { .. } | Error::Invalid { .. })) => {
                    tracing::warn!(%error, "passing over an entry");
                    importer.drop_unfinished_blob();
                }
                taken => taken?,
            }
        }
    }
    Ok(has_changed)
}
