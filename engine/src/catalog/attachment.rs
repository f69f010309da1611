//! Attachments: the blobs and stored editions that elements name, and what a store has of each.

use xudanu_format::{
    BlobHash, EditionHash,
    catalog::{BlobEntry, StandaloneEntry},
    content::{Element, PieceKind},
};

use super::lookup;
use crate::{
    Result, edition::piece_reader::PieceReader, indexing::keys, rope::delta::Delta,
    streams::view::View, tables::entries::Bytes,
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
    pub fn named_in(delta: &Delta, kinds: u16, reader: &mut PieceReader<'_>) -> Result<Vec<Self>> {
        let mut named = Vec::new();
        for piece in delta.pieces().filter(
            |piece| matches!(piece.kind, PieceKind::Element(in_piece) if in_piece & kinds != 0),
        ) {
            named.extend(Self::named_by(&reader.element(piece)?));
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
            Self::Blob(_) => (lookup::entry::<BlobEntry>(view, &self.key())?)
                .map(|entry| status(entry.stamp, entry.purged, entry.lost)),
            Self::Edition(_) => (lookup::entry::<StandaloneEntry>(view, &self.key())?)
                .map(|entry| status(entry.stamp, entry.purged, entry.lost)),
        })
    }

    pub fn is_in(self, view: &View) -> Result<bool> {
        Ok(self.status(view)?.is_some_and(|status| status.is_here))
    }

    /// Those that are purged or lost, each with whether it is lost.
    pub fn absent(view: &View) -> Result<Vec<(Self, bool)>> {
        let mut absent = Vec::new();
        for entry in lookup::entries::<BlobEntry>(view, keys::BLOBS) {
            let entry = entry?;
            absent.extend(entry.purged.then_some((Self::Blob(entry.hash), entry.lost)));
        }
        for entry in lookup::entries::<StandaloneEntry>(view, keys::STANDALONES) {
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
