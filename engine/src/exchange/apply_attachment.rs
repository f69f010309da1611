//! What the events of attachments do to a draft.

use xudanu_format::{
    EditionHash,
    catalog::{BlobEntry, Change, StandaloneEntry},
};

use super::patch::Patch;
use crate::{
    Error, Result,
    audit::losses::UNREPORTED,
    catalog::{attachment::Attachment, lookup},
    edition::{hash, piece_reader::PieceReader},
    indexing::index,
    rope::shape::Shape,
    write::{
        draft::Draft,
        editions,
        purge::{self, PurgeStamp},
    },
};

pub(super) fn import_edition(
    draft: &mut Draft,
    entry: StandaloneEntry,
    content: &Patch,
) -> Result<()> {
    let (_, shape) = content.resolve(&Shape::default(), &mut PieceReader::over(None))?;
    if hash::content_hash(&shape, &mut PieceReader::over(None))? != entry.hash {
        let problem = format!("its content does not have the hash {}", entry.hash);
        return Err(Error::invalid("an edition", problem));
    }
    editions::add_standalone(draft, &shape, entry)
}

/// Applies another store's purge of an attachment. Returns whether it was spared, since something
/// here holds it.
pub(super) fn import_attachment_purge(
    draft: &mut Draft,
    attachment: Attachment,
    stamp: i64,
) -> Result<bool> {
    match (attachment.status(&draft.view)?, attachment) {
        (Some(known), _) if known.is_here && known.stamp <= stamp => {
            let stamp = PurgeStamp::Given(stamp);
            let spared = purge::purge_attachments(draft, [attachment].into(), 0, &[], stamp)?;
            return Ok(!spared.is_empty());
        }
        (Some(known), _) if known.stamp >= stamp => {}
        // Even what is not here gets an entry, since it may yet arrive from a store that has it.
        (_, Attachment::Blob(hash)) => draft.log(Change::Blob(BlobEntry {
            hash,
            stamp,
            purged: true,
            ..Default::default()
        }))?,
        (_, Attachment::Edition(hash)) => bar_edition(draft, hash, stamp)?,
    }
    Ok(false)
}

fn bar_edition(draft: &mut Draft, hash: EditionHash, stamp: i64) -> Result<()> {
    let edition =
        match lookup::entry::<StandaloneEntry>(&draft.view, &Attachment::Edition(hash).key())? {
            Some(old) => old.edition,
            None => draft.new_home().and_then(|home| editions::erased_edition(draft, home))?,
        };
    let entry = StandaloneEntry { hash, edition, stamp, purged: true, ..Default::default() };
    draft.log(Change::Standalone(entry))
}

/// Another store's loss counts only for what has never been here.
pub(super) fn note_loss(draft: &mut Draft, attachment: Attachment) -> Result<()> {
    if index::get(&draft.view, &attachment.key())?.is_some() {
        Ok(())
    } else {
        purge::list_as_lost(draft, attachment, UNREPORTED)
    }
}
