//! What holds a blob or a stored edition.

use xudanu_format::content::Element;

use super::{
    backfollow::{self, Holding},
    target::Target,
};
use crate::{
    Result,
    catalog::{attachment::Attachment, lookup},
    edition::{load, piece_reader::PieceReader},
    error::unless_damaged,
    rope::piece::REFERENCE_KINDS,
    streams::view::View,
};

/// The live revisions and stored editions that name it.
pub(crate) fn holders(attachment: Attachment, view: &View) -> Result<Vec<Holding>> {
    backfollow::holdings(
        view,
        Target::Mention(match attachment {
            Attachment::Blob(hash) => hash.0,
            Attachment::Edition(hash) => Element::Edition(hash).fingerprint().0,
        }),
    )
}

/// Whether it is not here, though a live revision or stored edition cannot be read without it.
pub(crate) fn is_missing(attachment: Attachment, view: &View) -> Result<bool> {
    if attachment.is_in(view)? {
        return Ok(false);
    }
    let is_needed = || {
        for holder in holders(attachment, view)? {
            let edition = match holder {
                Holding::Revision(crum) => crum.edition,
                Holding::Standalone(hash) => lookup::standalone(view, hash)?.edition,
            };
            let image = load::shape(view, edition)?.image();
            if Attachment::named_in(&image, REFERENCE_KINDS, &mut PieceReader::new(view))?
                .contains(&attachment)
            {
                return Ok(true);
            }
        }
        Ok(false)
    };
    // Damage is for a repair to deal with, and must not stop an exchange.
    Ok(unless_damaged(is_needed())?.unwrap_or(false))
}
