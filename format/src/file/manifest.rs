use serde::{Deserialize, Serialize};

use super::{FileKind, Header};
use crate::{
    FileId, FormatError, Result, StoreId, checksum,
    error::require,
    records::Totals,
    wire::{is_default, put_map, read_map},
};

/// A sealed file, as the manifest lists it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct PackEntry {
    /// Its id.
    pub id: FileId,
    /// The LSN of its first commit.
    pub first: u64,
    /// The store after its last commit.
    pub totals: Totals,
    /// The length of the file.
    pub len: u64,
    /// The number of stream bytes in it, before compression.
    pub raw_len: u64,
}

/// A tail, as the manifest lists it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TailEntry {
    /// Its id.
    pub id: FileId,
    /// The LSN of its first commit.
    pub first: u64,
    /// The LSN of its last commit, once it is closed; `first - 1` if it has none.
    #[serde(default, skip_serializing_if = "is_default")]
    pub last: Option<u64>,
}

/// The list of a store's files: packs, then tails, covering the LSNs from 1 without a gap.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Manifest {
    /// The store. It lies in the header.
    #[serde(skip)]
    pub store: StoreId,
    /// Features that a reader must know. Version 1 defines none.
    #[serde(default, skip_serializing_if = "is_default")]
    pub requires: Vec<String>,
    /// The sealed files, oldest first.
    pub packs: Vec<PackEntry>,
    /// The tails, oldest first. Only the last can be open.
    pub tails: Vec<TailEntry>,
    /// Set while a backup or repair adds files, which mean nothing until they are listed.
    #[serde(default, skip_serializing_if = "is_default")]
    pub staging: bool,
    /// Packs that are safe to remove if they are there: those that the listed ones have replaced,
    /// and those that are being staged.
    #[serde(default, skip_serializing_if = "is_default")]
    pub disposable: Vec<FileId>,
}

impl Manifest {
    /// The encoding.
    pub fn encode(&self) -> Vec<u8> {
        let header =
            Header { kind: FileKind::Manifest, store: self.store, file: FileId::default() };
        let mut out = header.encode();
        put_map(&mut out, self);
        checksum::append(&mut out, Header::SIZE, &self.store.0, 0);
        out
    }

    /// Reads a manifest that fills `bytes`.
    pub fn decode(bytes: &[u8]) -> Result<Self> {
        let store = Header::decode(bytes, FileKind::Manifest)?.store;
        let body = checksum::strip(bytes.get(Header::SIZE..).unwrap_or_default(), &store.0, 0)?;
        let manifest = Self { store, ..read_map(body)? };
        if let Some(feature) = manifest.requires.first() {
            return Err(FormatError::Unsupported(format!("the feature {feature:?}")));
        }
        require(manifest.is_gapless(), "the listed files do not follow one another")?;
        Ok(manifest)
    }

    /// The store after its last sealed commit.
    pub fn sealed(&self) -> Totals {
        self.packs.last().map_or(Totals::default(), |pack| pack.totals)
    }

    /// Whether the first file starts at LSN 1, each other starts just after the one before it, and
    /// no total shrinks from pack to pack. Nothing can follow an open tail.
    fn is_gapless(&self) -> bool {
        let packs = self.packs.iter().map(|pack| (pack.first, Some(pack.totals.lsn)));
        let mut ranges = packs.chain(self.tails.iter().map(|tail| (tail.first, tail.last)));
        let mut next = Some(1);
        let grows = self.packs.is_sorted_by(|older, newer| older.totals.precedes(&newer.totals));
        grows
            && ranges.all(|(first, last)| {
                let follows = next == Some(first);
                next = last.and_then(|last| last.checked_add(1));
                follows && (last.is_none() || next >= Some(first))
            })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_manifest_is_refused_unless_its_files_cover_each_commit_once() {
        let decodes = |packs: &[(u64, u64)], tails: &[(u64, Option<u64>)]| {
            let id = FileId([1; 8]);
            let pack = |&(first, lsn): &(u64, u64)| PackEntry {
                id,
                first,
                totals: Totals { lsn, ..Totals::default() },
                len: 0,
                raw_len: 0,
            };
            let manifest = Manifest {
                packs: packs.iter().map(pack).collect(),
                tails: tails.iter().map(|&(first, last)| TailEntry { id, first, last }).collect(),
                ..Manifest::default()
            };
            Manifest::decode(&manifest.encode()) == Ok(manifest)
        };
        assert!(decodes(&[(1, 4), (5, 5)], &[(6, Some(8)), (9, Some(8)), (9, None)]));
        assert!(!decodes(&[(2, 4)], &[]), "the start is missing");
        assert!(!decodes(&[(1, 4)], &[(6, None)]), "a gap");
        assert!(!decodes(&[(1, 4), (4, 5)], &[]), "an overlap");
        assert!(!decodes(&[], &[(1, None), (2, None)]), "a tail after an open one");
        assert!(!decodes(&[(1, 4)], &[(5, Some(3))]), "a tail that goes backwards");
    }
}
