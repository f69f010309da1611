//! Attachments: the blobs and stored editions that elements name, and what a store has of each.

use xudanu_format::{
    BlobHash, EditionHash,
    catalog::{BlobEntry, StandaloneEntry},
    content::{Element, PieceKind},
};

use crate::{
    Result,
    edition::{Delta, REFERENCE_KINDS, Source},
    error::unless_damaged,
    index::{Bytes, keys},
    search::{Holding, Target},
    storage::View,
};

/// Something stored apart that an element can name.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Attachment {
    Blob(BlobHash),
    Edition(EditionHash),
}

/// The last that was done to an attachment.
#[derive(Clone, Copy)]
pub(crate) struct Status {
    pub stamp: i64,
    /// Whether it was stored, and not purged or lost.
    pub is_here: bool,
    /// Whether damage took it.
    pub is_lost: bool,
}

impl Attachment {
    /// What an element cannot be read without. An overlay's blob need not be stored.
    pub fn needed_by(element: &Element) -> Option<Self> {
        match *element.unlabelled() {
            Element::Blob { hash, .. } => Some(Self::Blob(hash)),
            Element::Edition(hash) => Some(Self::Edition(hash)),
            _ => None,
        }
    }

    /// What an element names, whether or not it needs that.
    pub fn named_by(element: &Element) -> Option<Self> {
        match element.unlabelled() {
            Element::Overlay { base, .. } => Some(Self::Blob(*base)),
            other => Self::needed_by(other),
        }
    }

    /// What the elements of these kinds in a delta name.
    pub fn named_in(delta: &Delta, kinds: u16, source: &mut Source<'_>) -> Result<Vec<Self>> {
        let mut named = Vec::new();
        for piece in delta
            .pieces()
            .filter(|piece| matches!(piece.kind, PieceKind::Element(own) if own & kinds != 0))
        {
            named.extend(Self::named_by(&source.element(piece)?));
        }
        Ok(named)
    }

    /// The key of its entry in the index.
    pub fn key(self) -> Bytes {
        match self {
            Self::Blob(hash) => keys::blob(hash),
            Self::Edition(hash) => keys::standalone(hash),
        }
    }

    /// None if the store has never heard of it.
    pub fn status(self, view: &View) -> Result<Option<Status>> {
        let status = |stamp, purged: bool, is_lost| Status { stamp, is_here: !purged, is_lost };
        Ok(match self {
            Self::Blob(_) => (view.entry::<BlobEntry>(&self.key())?)
                .map(|entry| status(entry.stamp, entry.purged, entry.lost)),
            Self::Edition(_) => (view.entry::<StandaloneEntry>(&self.key())?)
                .map(|entry| status(entry.stamp, entry.purged, entry.lost)),
        })
    }

    pub fn is_in(self, view: &View) -> Result<bool> {
        Ok(self.status(view)?.is_some_and(|status| status.is_here))
    }

    /// The live revisions and stored editions that name it.
    pub fn holders(self, view: &View) -> Result<Vec<Holding>> {
        view.holdings(Target::Mention(match self {
            Self::Blob(hash) => hash.0,
            Self::Edition(hash) => Element::Edition(hash).fingerprint().0,
        }))
    }

    /// Whether it is not here, though a live revision or stored edition cannot be read without it.
    pub fn is_missing(self, view: &View) -> Result<bool> {
        if self.is_in(view)? {
            return Ok(false);
        }
        let is_needed = || {
            for holder in self.holders(view)? {
                let edition = match holder {
                    Holding::Revision(crum) => crum.edition,
                    Holding::Standalone(hash) => view.standalone(hash)?.edition,
                };
                let image = view.shape(edition)?.image();
                if Self::named_in(&image, REFERENCE_KINDS, &mut Source::new(view))?.contains(&self)
                {
                    return Ok(true);
                }
            }
            Ok(false)
        };
        // Damage is for a repair to deal with, and must not stop an exchange.
        Ok(unless_damaged(is_needed())?.unwrap_or(false))
    }

    /// Those that are purged or lost, each with whether it is lost.
    pub fn absent(view: &View) -> Result<Vec<(Self, bool)>> {
        let mut absent = Vec::new();
        for entry in view.entries::<BlobEntry>(keys::BLOBS) {
            let entry = entry?;
            absent.extend(entry.purged.then_some((Self::Blob(entry.hash), entry.lost)));
        }
        for entry in view.entries::<StandaloneEntry>(keys::STANDALONES) {
            let entry = entry?;
            absent.extend(entry.purged.then_some((Self::Edition(entry.hash), entry.lost)));
        }
        Ok(absent)
    }
}

impl std::fmt::Display for Attachment {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Blob(hash) => write!(f, "blob {hash}"),
            Self::Edition(hash) => write!(f, "stored edition {hash}"),
        }
    }
}
