//! How conversations lie in a store, and reading them from one snapshot.
//!
//! This is a format: stores that a release wrote must stay readable. Numbers in keys are 8 bytes,
//! big-endian, so that records sort by them.

use std::io::Read;

use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_bytes::ByteBuf;
use xudanu_engine::{BlobHash, BlobReader, Error as StoreError, Snapshot};

use crate::{
    Error, Result,
    metadata::Metadata,
    payload::{self, Hash},
};

/// Under [`TOTALS`], the [`Totals`]. Under [`IMPORTING`], the fingerprint of the folder whose import
/// is unfinished.
pub const STATE: &str = "cxdb/state";
pub const TOTALS: &str = "totals";
pub const IMPORTING: &str = "importing";
/// By id: a [`Context`].
pub const CONTEXTS: &str = "cxdb/contexts";
/// By id: a [`Turn`].
pub const TURNS: &str = "cxdb/turns";
/// By hash: a [`StoredPayload`].
pub const PAYLOADS: &str = "cxdb/payloads";
/// By hash and turn: nothing. It lists the turns that have a payload, beside its holder.
pub const REPEATS: &str = "cxdb/repeats";
/// By the id of a root turn: its [`Metadata`], if it has any.
pub const METADATA: &str = "cxdb/metadata";
/// By turn: the hash of the tree that is attached to it.
pub const TREES: &str = "cxdb/trees";
/// By context and the first 16 bytes of the hash of an idempotency key: the turn's id.
pub const KEYS: &str = "cxdb/keys";
/// By the order of their arrival, from 0: the JSON of the registry's bundles.
pub const BUNDLES: &str = "cxdb/bundles";
/// What the names of the works with payloads' texts start with.
pub const TEXTS: &str = "turn/";

/// The work that has the text of a payload. Names are padded, so that they sort as their ids do.
pub fn text_name(holder: u64) -> String {
    format!("{TEXTS}{holder:012}")
}

pub fn holder_of(name: &str) -> Option<u64> {
    name.strip_prefix(TEXTS)?.parse().ok()
}

/// The number that ends a key.
pub fn id_in(key: &[u8]) -> u64 {
    u64::from_be_bytes(key.last_chunk().copied().unwrap_or_default())
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Totals {
    pub last_context: u64,
    pub last_turn: u64,
    pub contexts: u64,
    pub turns: u64,
    /// Different payloads.
    pub payloads: u64,
    /// Blobs that were put by themselves, and their bytes.
    pub blobs: u64,
    pub blob_bytes: u64,
    /// Turns that have a tree of their own.
    pub trees: u64,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Context {
    pub id: u64,
    /// The newest turn, or 0 while there is none.
    pub head: u64,
    pub depth: u32,
    /// The head's first ancestor, which has the metadata.
    pub root: u64,
    pub created_ms: u64,
    pub changed_ms: u64,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Turn {
    pub id: u64,
    /// 0 for a root.
    pub parent: u64,
    pub depth: u32,
    pub root: u64,
    /// Where it was appended.
    pub context: u64,
    pub time_ms: u64,
    pub declared: Declared,
    pub len: u32,
    #[serde(with = "serde_bytes")]
    pub hash: Hash,
}

/// What a client says that a payload is.
#[derive(Clone, Serialize, Deserialize)]
pub struct Declared {
    pub type_id: String,
    pub version: u32,
    pub encoding: u32,
}

#[derive(Serialize, Deserialize)]
pub struct StoredPayload {
    /// The turn that brought it, after which its text is named.
    pub holder: u64,
    pub len: u32,
    pub has_text: bool,
    pub mould: Mould,
}

#[derive(Serialize, Deserialize)]
pub enum Mould {
    Inline(ByteBuf),
    Blob(#[serde(with = "serde_bytes")] Hash),
}

/// The conversations as of one commit.
pub struct Records(pub Snapshot);

impl Records {
    fn by_id<T: DeserializeOwned>(&self, namespace: &str, id: u64) -> Result<Option<T>> {
        Ok(self.0.record(namespace, id.to_be_bytes())?)
    }

    pub fn totals(&self) -> Result<Totals> {
        Ok(self.0.record(STATE, TOTALS)?.unwrap_or_default())
    }

    pub fn is_importing(&self) -> Result<bool> {
        Ok(self.unfinished_import()?.is_some())
    }

    pub fn unfinished_import(&self) -> Result<Option<String>> {
        Ok(self.0.record(STATE, IMPORTING)?)
    }

    pub fn find_context(&self, id: u64) -> Result<Option<Context>> {
        self.by_id(CONTEXTS, id)
    }

    pub fn context(&self, id: u64) -> Result<Context> {
        self.find_context(id)?.ok_or_else(|| Error::NotFound(format!("context {id}")))
    }

    pub fn contexts(&self) -> Result<impl Iterator<Item = Result<Context>> + use<>> {
        Ok(self.0.records(CONTEXTS, "", None)?.map(|record| Ok(record?.1)))
    }

    pub fn find_turn(&self, id: u64) -> Result<Option<Turn>> {
        self.by_id(TURNS, id)
    }

    pub fn turn(&self, id: u64) -> Result<Turn> {
        self.find_turn(id)?.ok_or(Error::NoSuchTurn(id))
    }

    pub fn metadata(&self, context: &Context) -> Result<Metadata> {
        Ok(self.by_id(METADATA, context.root)?.unwrap_or_default())
    }

    /// The tree that is attached to this very turn.
    pub fn own_tree(&self, turn: u64) -> Result<Option<Hash>> {
        Ok(self.by_id(TREES, turn)?.map(serde_bytes::ByteArray::into_array))
    }

    /// The other turns that have this payload.
    pub fn repeats(&self, hash: Hash) -> Result<impl Iterator<Item = Result<u64>> + use<>> {
        Ok(self.0.records::<()>(REPEATS, hash, None)?.map(|record| Ok(id_in(&record?.0))))
    }

    pub fn bundles(&self) -> Result<impl Iterator<Item = Result<(u64, Vec<u8>)>> + use<>> {
        let bundles = self.0.records::<ByteBuf>(BUNDLES, "", None)?;
        Ok(bundles.map(|record| Ok(record.map(|(key, json)| (id_in(&key), json.into_vec()))?)))
    }

    pub fn stored_payload(&self, hash: Hash) -> Result<Option<StoredPayload>> {
        Ok(self.0.record(PAYLOADS, hash)?)
    }

    /// Puts a payload together again, and checks it against its hash.
    pub fn assemble(&self, hash: Hash, stored: &StoredPayload) -> Result<Vec<u8>> {
        let text = stored.has_text.then(|| self.0.text((&*text_name(stored.holder), 0)));
        let text = text.transpose()?.unwrap_or_default();
        let bytes = match &stored.mould {
            Mould::Inline(mould) => payload::join(mould, &text),
            Mould::Blob(mould) => payload::join(&read_all(self.0.blob(BlobHash(*mould))?)?, &text),
        };
        bytes.filter(|bytes| payload::hash_of(bytes) == hash).ok_or_else(|| {
            Error::Inconsistent(format!("the text of turn {} is not its own", stored.holder))
        })
    }

    /// Whether a blob was put by itself, and can be read.
    pub fn has_blob(&self, hash: Hash) -> bool {
        self.0.blob(BlobHash(hash)).is_ok_and(|blob| read_all(blob).is_ok())
    }

    /// The bytes of a payload or a blob. `admit` learns their size first, and can refuse them.
    pub fn content(&self, hash: Hash, admit: impl FnOnce(usize) -> Result<()>) -> Result<Vec<u8>> {
        match self.0.blob(BlobHash(hash)) {
            Err(StoreError::NoSuchBlob { .. }) => {
                let stored = self.stored_payload(hash)?;
                let stored =
                    stored.ok_or_else(|| Error::NotFound(format!("blob {}", hex::encode(hash))))?;
                admit(stored.len as usize)?;
                self.assemble(hash, &stored)
            }
            blob => {
                let blob = blob?;
                admit(usize::try_from(blob.size()).unwrap_or(usize::MAX))?;
                read_all(blob)
            }
        }
    }
}

fn read_all(mut blob: BlobReader) -> Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(blob.size() as usize);
    match blob.read_to_end(&mut bytes).map_err(std::io::Error::downcast::<StoreError>) {
        Ok(_) => Ok(bytes),
        Err(Ok(error)) => Err(error.into()),
        Err(Err(error)) => Err(Error::Inconsistent(error.to_string())),
    }
}
