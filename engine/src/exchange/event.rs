//! The events: all that one store can tell another.

use std::collections::BTreeMap;

use base64::{Engine, engine::general_purpose::STANDARD};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use xudanu_format::{
    BlobHash, EditionHash, RevisionId, StoreId, WorkId,
    catalog::{Details, LinkEntry, Source, WorkEntry},
    identity::Identity,
    records::Form,
};

use super::patch::{Patch, is_default};
use crate::{Error, Result, catalog::attachment::Attachment};
use xudanu_format::catalog::MarkEntry;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Event {
    Work(WorkEvent),
    Revision(Box<RevisionEvent>),
    /// A deletion, with the revisions without children that it saw.
    Delete {
        work: WorkId,
        seen: Vec<RevisionId>,
        #[serde(default)]
        time_ms: Option<i64>,
    },
    /// A tag or a workspace, or its removal. Only a repair of its own store uses its `lsn`.
    Mark(MarkEntry),
    /// What an imported history says of a work. An empty name stands for a deletion.
    Dated {
        work: WorkId,
        time_ms: i64,
        name: String,
        author: String,
        message: String,
    },
    Branch {
        work: WorkId,
        name: String,
        stamp: i64,
        start: Option<RevisionId>,
    },
    Record {
        namespace: String,
        key: Binary,
        stamp: i64,
        value: Option<Binary>,
    },
    Link(LinkEntry),
    /// The next bytes of the blob that the next `Blob` ends. They name it, so that a store that has
    /// purged it need not write them.
    BlobBytes {
        hash: BlobHash,
        stamp: i64,
        bytes: Binary,
    },
    /// The same, where they are those of another blob. Only a remote has these.
    BlobCopy(BlobCopy),
    Blob {
        hash: BlobHash,
        stamp: i64,
    },
    Edition {
        hash: EditionHash,
        depth: u32,
        stamp: i64,
        content: Patch,
    },
    PurgeRevisions {
        work: WorkId,
        revisions: Vec<RevisionId>,
    },
    PurgeWork {
        number: u32,
        work: WorkId,
    },
    PurgeBlob {
        hash: BlobHash,
        stamp: i64,
    },
    PurgeEdition {
        hash: EditionHash,
        stamp: i64,
    },
    /// Revisions may refer to it, but damage has taken it.
    LostBlob {
        hash: BlobHash,
    },
    LostEdition {
        hash: EditionHash,
    },
}

/// The next `len` bytes of the blob `hash`, which start at `at`, are those from `offset` of `from`.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct BlobCopy {
    pub hash: BlobHash,
    pub stamp: i64,
    pub at: u64,
    pub from: BlobHash,
    pub offset: u64,
    pub len: u64,
}

/// The name and access of a work.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct WorkEvent {
    /// Its home in the store that the event is from. Only a repair of that store uses it.
    pub number: u32,
    pub id: WorkId,
    name: String,
    name_stamp: i64,
    read_clubs: Vec<u64>,
    endorsements: Vec<u64>,
    access_stamp: i64,
}

impl From<WorkEntry> for Event {
    fn from(entry: WorkEntry) -> Self {
        let WorkEntry {
            work: number,
            id,
            name,
            name_stamp,
            read_clubs,
            endorsements,
            access_stamp,
            ..
        } = entry;
        Self::Work(WorkEvent {
            number,
            id,
            name,
            name_stamp,
            read_clubs,
            endorsements,
            access_stamp,
        })
    }
}

impl WorkEvent {
    /// The work as this store would list it, but for its home.
    pub fn into_entry(self) -> WorkEntry {
        let Self { id, name, name_stamp, mut read_clubs, mut endorsements, access_stamp, .. } =
            self;
        // The event comes from outside, and readers search these lists.
        read_clubs.sort_unstable();
        endorsements.sort_unstable();
        WorkEntry {
            work: 0,
            id,
            name,
            name_stamp,
            read_clubs,
            endorsements,
            access_stamp,
            purged: false,
        }
    }
}

impl Event {
    /// The attachment that it stores, whole or in part, and its stamp.
    pub fn stored_attachment(&self) -> Option<(Attachment, i64)> {
        match *self {
            Self::BlobBytes { hash, stamp, .. }
            | Self::BlobCopy(BlobCopy { hash, stamp, .. })
            | Self::Blob { hash, stamp } => Some((Attachment::Blob(hash), stamp)),
            Self::Edition { hash, stamp, .. } => Some((Attachment::Edition(hash), stamp)),
            _ => None,
        }
    }

    /// The work whose history it adds to, and which a store must have to apply it.
    #[cfg(feature = "replication")]
    pub fn history_of(&self) -> Option<WorkId> {
        match self {
            Self::Revision(revision) => Some(revision.work),
            Self::Delete { work, .. }
            | Self::Dated { work, .. }
            | Self::Branch { work, .. }
            | Self::PurgeRevisions { work, .. } => Some(*work),
            _ => None,
        }
    }

    /// Whether more events of the same blob follow it.
    pub fn is_blob_part(&self) -> bool {
        matches!(self, Self::BlobBytes { .. } | Self::BlobCopy(_))
    }

    /// How many bytes of a blob it carries.
    pub fn blob_bytes(&self) -> usize {
        if let Self::BlobBytes { bytes, .. } = self { bytes.0.len() } else { 0 }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct RevisionEvent {
    pub work: WorkId,
    /// Its number and its crum's, in the store that the event is from. Only a repair of that store
    /// uses them.
    pub number: u32,
    pub crum: u64,
    pub id: RevisionId,
    pub origin: StoreId,
    pub parents: Vec<RevisionId>,
    pub time_ms: i64,
    pub clock: i64,
    pub form: Form,
    #[serde(default, skip_serializing_if = "is_default")]
    pub author: String,
    #[serde(default, skip_serializing_if = "is_default")]
    pub message: String,
    #[serde(default, skip_serializing_if = "is_default")]
    pub properties: BTreeMap<String, String>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub branch: String,
    #[serde(default, skip_serializing_if = "is_default")]
    pub read_clubs: Vec<u64>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub endorsements: Vec<u64>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub sources: Vec<Source>,
    pub content: RevisionContent,
}

impl RevisionEvent {
    /// The revision that its content builds on.
    pub fn base(&self) -> Option<(WorkId, RevisionId)> {
        match self.content {
            RevisionContent::Patch(_) => self.parents.first().map(|&parent| (self.work, parent)),
            RevisionContent::Fork => {
                self.sources.first().map(|source| (source.work, source.revision))
            }
            _ => None,
        }
    }

    /// The same with only what a store keeps of a purged revision.
    #[cfg(feature = "replication")]
    pub fn purged(self) -> Self {
        Self {
            author: String::new(),
            message: String::new(),
            properties: BTreeMap::new(),
            endorsements: Vec::new(),
            sources: Vec::new(),
            content: RevisionContent::Purged,
            ..self
        }
    }

    /// Its details, without those that differ from store to store.
    pub fn details(&self) -> Details {
        Details {
            author: self.author.clone(),
            message: self.message.clone(),
            properties: self.properties.clone(),
            branch: self.branch.clone(),
            read_clubs: self.read_clubs.clone(),
            endorsements: self.endorsements.clone(),
            sources: self.sources.clone(),
            origin: None,
            more_parents: Vec::new(),
        }
    }

    /// Checks its id, given what that covers of its content.
    pub fn check_id(&self, digest: [u8; 32]) -> Result<()> {
        let identity = Identity {
            work: self.work,
            origin: self.origin,
            parents: &self.parents,
            time: self.time_ms,
            clock: self.clock,
            form: self.form,
            content: digest,
            details: &self.details(),
        };
        if identity.id() == self.id {
            return Ok(());
        }
        Err(Error::invalid("a revision", format!("its content does not have the id {}", self.id)))
    }

    /// Checks the hash that rebased content claims.
    pub fn check_hash(&self, claimed: EditionHash, found: EditionHash) -> Result<()> {
        if claimed == found {
            return Ok(());
        }
        let problem = format!("the content of {} does not have its hash", self.id);
        Err(Error::invalid("a revision", problem))
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum RevisionContent {
    /// Edits to the first parent.
    Patch(Patch),
    /// Edits to the empty edition.
    Whole(Patch),
    /// That of the first source.
    Fork,
    /// Edits to the empty edition, where what the id covers is purged or lost. The hash of the
    /// edition is checked in the place of the id.
    Rebased {
        hash: EditionHash,
        patch: Patch,
    },
    Purged,
    Lost,
}

impl RevisionContent {
    pub fn patch(&self) -> Option<&Patch> {
        match self {
            Self::Patch(patch) | Self::Whole(patch) | Self::Rebased { patch, .. } => Some(patch),
            Self::Fork | Self::Purged | Self::Lost => None,
        }
    }
}

/// Bytes, which JSON gets as base64.
#[derive(Clone, Debug)]
pub(crate) struct Binary(pub Vec<u8>);

impl Serialize for Binary {
    fn serialize<S: Serializer>(&self, to: S) -> std::result::Result<S::Ok, S::Error> {
        if to.is_human_readable() {
            to.serialize_str(&STANDARD.encode(&self.0))
        } else {
            to.serialize_bytes(&self.0)
        }
    }
}

impl<'de> Deserialize<'de> for Binary {
    fn deserialize<D: Deserializer<'de>>(from: D) -> std::result::Result<Self, D::Error> {
        if from.is_human_readable() {
            STANDARD.decode(String::deserialize(from)?).map(Self).map_err(de::Error::custom)
        } else {
            serde_bytes::deserialize(from).map(Self)
        }
    }
}
