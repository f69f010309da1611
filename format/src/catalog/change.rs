//! The log of changes. Each entry sets one thing whole, so the latest entry for it is its state.
//!
//! A `stamp` settles concurrent changes in different stores: the higher one wins.

use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use crate::{
    BlobHash, EditionHash, FormatError, LinkId, MarkId, Result, RevisionId, StoreId, WorkId,
    wire::{Reader, is_default, put_bytes, put_map, read_map},
};

/// Declares a map whose fields are left out when they are empty, zero or false.
macro_rules! entry {
    ($(#[$meta:meta])* $name:ident { $($(#[$doc:meta])* $field:ident: $type:ty,)* }) => {
        $(#[$meta])*
        #[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
        #[serde(default)]
        pub struct $name {
            $($(#[$doc])* #[serde(skip_serializing_if = "is_default")] pub $field: $type,)*
        }
    };
}

entry! {
    /// A work's identity, name and access.
    WorkEntry {
        /// Its home.
        work: u32,
        /// Its id.
        id: WorkId,
        /// Its name.
        name: String,
        /// The stamp of its name.
        name_stamp: i64,
        /// The clubs that may read it, sorted; empty for everyone.
        read_clubs: Vec<u64>,
        /// Its endorsements, sorted.
        endorsements: Vec<u64>,
        /// The stamp of its clubs and endorsements.
        access_stamp: i64,
        /// Whether it was purged. Only `work` and `id` remain then.
        purged: bool,
    }
}

entry! {
    /// The works that bear a name. More than one may, after a deletion or replication.
    NameEntry {
        /// The name.
        name: String,
        /// Their homes.
        works: Vec<u32>,
    }
}

entry! {
    /// A work's heads. It is deleted while every leaf is buried.
    HeadsEntry {
        /// Its home.
        work: u32,
        /// The number of its revisions.
        count: u32,
        /// The open heads of the main line, the current one first.
        main: Vec<u32>,
        /// The revisions without children, on any branch.
        leaves: Vec<u32>,
        /// The leaves that a deletion has seen.
        buried: Vec<u32>,
        /// When the deletion that this entry records was made. Format 1 has only its commit's time.
        buried_ms: Option<i64>,
    }
}

entry! {
    /// Stands for a [`HeadsEntry`] whose lists are long: an earlier one, and then what each later
    /// revision of the work did to it.
    HeadsStepEntry {
        /// The home of the work.
        work: u32,
        /// The number of its revisions.
        count: u32,
        /// The current head of its main line.
        head: Option<u32>,
        /// Where the earlier entry lies in the log of changes.
        base_offset: u64,
        /// Its length.
        base_len: u64,
        /// The count of revisions at which the lists are due to be logged whole again.
        until: u32,
    }
}

entry! {
    /// A named branch.
    BranchEntry {
        /// The home of its work.
        work: u32,
        /// Its name.
        name: String,
        /// The stamp of its last creation or deletion.
        stamp: i64,
        /// The revision that it was created at; none if it was deleted.
        start: Option<u32>,
        /// Its open heads, the current one first; none if it does not exist.
        tips: Vec<u32>,
    }
}

entry! {
    /// A server record.
    RecordEntry {
        /// Its namespace.
        space: String,
        /// Its key.
        key: ByteBuf,
        /// Its stamp.
        stamp: i64,
        /// Its value; none if it was removed.
        value: Option<ByteBuf>,
    }
}

entry! {
    /// One end of a link: a span of a revision, in code points.
    EndEntry {
        /// The end's name.
        name: String,
        /// The work.
        work: WorkId,
        /// The revision.
        revision: RevisionId,
        /// Where the span starts.
        start: u64,
        /// Where it ends.
        end: u64,
        /// Whether the end is the whole work, whatever it comes to hold.
        whole: bool,
    }
}

entry! {
    /// A typed link.
    LinkEntry {
        /// Its id.
        id: LinkId,
        /// Its stamp.
        stamp: i64,
        /// Its type.
        kind: String,
        /// Its ends; none if it was removed.
        ends: Vec<EndEntry>,
        /// The workspace in which alone this holds.
        workspace: Option<MarkId>,
    }
}

entry! {
    /// A blob. Its bytes are those of a list of extents, which lies in its home's shape stream.
    BlobEntry {
        /// The BLAKE3 of its bytes.
        hash: BlobHash,
        /// Its home.
        home: u32,
        /// Its length.
        len: u64,
        /// The length of the list, which starts at offset 0.
        list_len: u64,
        /// Its stamp.
        stamp: i64,
        /// Whether it is gone.
        purged: bool,
        /// Whether damage took it, and not a purge.
        lost: bool,
    }
}

entry! {
    /// An edition that is stored without a work.
    StandaloneEntry {
        /// Its hash.
        hash: EditionHash,
        /// Its edition record.
        edition: u64,
        /// How deeply editions nest in it; 0 if none does.
        depth: u32,
        /// Its stamp.
        stamp: i64,
        /// Whether it is gone.
        purged: bool,
        /// Whether damage took it, and not a purge.
        lost: bool,
    }
}

entry! {
    /// Revisions that can no longer be read.
    GoneEntry {
        /// The home of their work.
        work: u32,
        /// Their numbers.
        revs: Vec<u32>,
        /// Whether damage took them, and not a purge.
        lost: bool,
    }
}

entry! {
    /// How far a store has pulled another's log. A commit that has one came from that remote.
    CursorEntry {
        /// The remote's id.
        remote: StoreId,
        /// The store whose log it is.
        writer: StoreId,
        /// The number of its entries that were applied.
        applied: u64,
        /// The digest of the last of those, which the next must name.
        digest: u64,
        /// The last entry of which anything was applied. Later commits may build on that.
        begun: u64,
    }
}

entry! {
    /// Says that the store is a replica of some works only.
    PartEntry {
        /// What the name of a work starts with when it joins.
        prefix: String,
        /// The works that were renamed into that, and have yet to be fetched.
        arriving: Vec<WorkId>,
    }
}

entry! {
    /// A tag or a workspace: a name for the store as it was after a commit.
    MarkEntry {
        /// Its id.
        id: MarkId,
        /// Whether it is a workspace, and not a tag.
        workspace: bool,
        /// Its name.
        name: String,
        /// The commit.
        lsn: u64,
        /// When it was made.
        time: i64,
        /// Whether it is gone. Nothing brings it back.
        removed: bool,
    }
}

entry! {
    /// What an imported history says of a work at some time. It changes nothing in the present.
    DatedEntry {
        /// The home of the work.
        work: u32,
        /// When it happened.
        time: i64,
        /// The name that the work had from then on; empty if it was deleted.
        name: String,
        /// Who did it.
        author: String,
        /// Why.
        message: String,
    }
}

macro_rules! changes {
    ($($number:literal => $variant:ident($entry:ident),)*) => {
        /// One entry of the log of changes.
        #[derive(Clone, Debug, PartialEq, Eq, Serialize)]
        #[serde(rename_all = "snake_case")]
        pub enum Change {
            $(#[doc = concat!("See [`", stringify!($entry), "`].")] $variant($entry),)*
        }

        impl Change {
            /// Appends the entry, with its length.
            pub fn encode(&self, out: &mut Vec<u8>) {
                let mut body = Vec::with_capacity(128);
                match self {
                    $(Self::$variant(entry) => {
                        body.push($number);
                        put_map(&mut body, entry);
                    })*
                }
                put_bytes(out, &body);
            }

            /// Reads one entry. A zero byte, which is what erasing leaves, gives none.
            pub fn decode(from: &mut Reader<'_>) -> Result<Option<Self>> {
                let Some((kind, map)) = from.bytes()?.split_first() else { return Ok(None) };
                match kind {
                    $($number => read_map(map).map(|entry| Some(Self::$variant(entry))),)*
                    other => Err(FormatError::Unsupported(format!("change kind {other}"))),
                }
            }
        }
    };
}

changes! {
    1 => Work(WorkEntry),
    2 => Name(NameEntry),
    3 => Heads(HeadsEntry),
    4 => Branch(BranchEntry),
    5 => Record(RecordEntry),
    6 => Link(LinkEntry),
    7 => Blob(BlobEntry),
    8 => Standalone(StandaloneEntry),
    9 => Gone(GoneEntry),
    10 => Cursor(CursorEntry),
    11 => HeadsStep(HeadsStepEntry),
    12 => Mark(MarkEntry),
    13 => Dated(DatedEntry),
    14 => Part(PartEntry),
}

impl HeadsEntry {
    /// The state that a crum with `sole_head` stands for.
    pub fn sole(work: u32, rev: u32) -> Self {
        let count = rev.saturating_add(1);
        Self { work, count, main: vec![rev], leaves: vec![rev], ..Self::default() }
    }

    /// Whether the work is deleted.
    pub fn is_deleted(&self) -> bool {
        // Both lists are written in order, which spares the search.
        !self.buried.is_empty()
            && (self.leaves == self.buried
                || self.leaves.iter().rev().all(|leaf| self.buried.contains(leaf)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_unknown_field_is_passed_over_and_an_unknown_kind_is_unsupported() {
        let decode = |kind: u8| {
            let mut body = vec![kind];
            put_map(&mut body, &std::collections::BTreeMap::from([("novel", 1), ("work", 7)]));
            let mut bytes = Vec::new();
            put_bytes(&mut bytes, &body);
            Change::decode(&mut Reader::new(&bytes))
        };
        assert_eq!(
            decode(9),
            Ok(Some(Change::Gone(GoneEntry { work: 7, ..GoneEntry::default() })))
        );
        assert!(matches!(decode(200), Err(FormatError::Unsupported(_))));
    }
}
