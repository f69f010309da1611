//! Every change to the conversations, each within one transaction of the engine.

use serde_bytes::{ByteBuf, Bytes};
use xudanu_engine::{Error as StoreError, Transaction};

use super::records::{self, *};
use crate::{
    Error, Result, limits,
    metadata::Metadata,
    payload::{Hash, Payload},
};

/// A larger mould is a blob, so that the images in payloads stay out of the records.
const INLINE_MOULD_BYTES: usize = 2 << 10;

/// A turn to append.
pub struct Append {
    pub context: u64,
    /// 0 for the context's head.
    pub parent: u64,
    pub declared: Declared,
    pub payload: Payload,
    /// The hash of its idempotency key.
    pub key: Option<Hash>,
    pub tree: Option<Hash>,
}

pub struct Appended {
    pub turn: Turn,
    /// False if the idempotency key gave an earlier turn.
    pub is_new: bool,
    /// That of a new root.
    pub metadata: Option<Metadata>,
}

/// One step of a transaction. It reads the store as it was before the step.
pub struct Change<'t, 's> {
    tx: &'t mut Transaction<'s>,
    pub before: Records,
    pub totals: Totals,
    now_ms: u64,
}

/// Runs `step`, and saves the totals that it leaves. After an error, discard the transaction.
pub fn apply<T>(
    tx: &mut Transaction<'_>,
    now_ms: u64,
    step: impl FnOnce(&mut Change<'_, '_>) -> Result<T>,
) -> Result<T> {
    let before = Records(tx.snapshot());
    let totals = before.totals()?;
    let mut change = Change { tx, before, totals: totals.clone(), now_ms };
    let outcome = step(&mut change)?;
    if change.totals != totals {
        change.tx.put_record(STATE, TOTALS, &change.totals)?;
    }
    Ok(outcome)
}

fn next_id(last: u64) -> Result<u64> {
    last.checked_add(1).ok_or_else(|| Error::Invalid("all ids are used up".into()))
}

impl Change<'_, '_> {
    /// A new context whose head is `base`, or an empty one for 0. This is also a fork.
    pub fn create_context(&mut self, base: u64) -> Result<Context> {
        let id = next_id(self.totals.last_context)?;
        let now_ms = self.now_ms;
        let empty = Context { id, created_ms: now_ms, changed_ms: now_ms, ..Context::default() };
        let context = if base == 0 { empty } else { with_head(empty, &self.before.turn(base)?) };
        self.add_context(&context).map(|()| context)
    }

    pub fn add_context(&mut self, context: &Context) -> Result<()> {
        self.totals.last_context = self.totals.last_context.max(context.id);
        self.totals.contexts += u64::from(self.before.find_context(context.id)?.is_none());
        Ok(self.tx.put_record(CONTEXTS, context.id.to_be_bytes(), context)?)
    }

    pub fn append(&mut self, append: Append) -> Result<Appended> {
        let Append { context, parent, declared, payload, key, tree } = append;
        let context = self.before.context(context)?;
        let key = key.map(|key| [&context.id.to_be_bytes(), &key[..16]].concat());
        if let Some(key) = &key
            && let Some(turn) = self.turn_with_key(key)?
        {
            return Ok(Appended { turn, is_new: false, metadata: None });
        }

        let id = next_id(self.totals.last_turn)?;
        let base = match parent {
            0 => context.clone(),
            parent => with_head(context.clone(), &self.before.turn(parent)?),
        };
        let is_root = base.head == 0;
        let too_deep = Error::TooLarge { what: "a turn's depth", limit: u32::MAX as usize };
        let turn = Turn {
            id,
            parent: base.head,
            depth: if is_root { 0 } else { base.depth.checked_add(1).ok_or(too_deep)? },
            root: if is_root { id } else { base.root },
            context: context.id,
            time_ms: self.now_ms,
            declared,
            len: payload.len,
            hash: payload.hash,
        };
        self.add_turn(&turn, &payload)?;
        if let Some(tree) = tree {
            self.set_tree(id, tree)?;
        }
        if let Some(key) = key {
            self.tx.put_record(KEYS, key, &id)?;
        }
        let context = with_head(Context { changed_ms: self.now_ms, ..context }, &turn);
        self.tx.put_record(CONTEXTS, context.id.to_be_bytes(), &context)?;
        Ok(Appended { turn, is_new: true, metadata: payload.metadata.filter(|_| is_root) })
    }

    fn turn_with_key(&self, key: &[u8]) -> Result<Option<Turn>> {
        let Some(id) = self.before.0.record(KEYS, key)? else { return Ok(None) };
        let is_fresh =
            |turn: &Turn| self.now_ms.saturating_sub(turn.time_ms) < limits::IDEMPOTENCY_MS;
        Ok(self.before.find_turn(id)?.filter(is_fresh))
    }

    /// Saves a turn whose place is settled. No context changes.
    pub fn add_turn(&mut self, turn: &Turn, payload: &Payload) -> Result<()> {
        self.totals.last_turn = self.totals.last_turn.max(turn.id);
        self.totals.turns += 1;
        self.tx.put_record(TURNS, turn.id.to_be_bytes(), turn)?;
        if let Some(metadata) = payload.metadata.as_ref().filter(|_| turn.parent == 0) {
            self.tx.put_record(METADATA, turn.id.to_be_bytes(), metadata)?;
        }
        match self.before.stored_payload(payload.hash)? {
            None => {
                self.totals.payloads += 1;
                self.store_payload(turn, payload)
            }
            Some(stored) if self.before.assemble(payload.hash, &stored).is_ok() => {
                self.add_repeat(payload.hash, turn.id)
            }
            // The first copy is purged or damaged, so a turn that relied on it could not be read.
            Some(stored) => {
                self.add_repeat(payload.hash, stored.holder)?;
                self.store_payload(turn, payload)
            }
        }
    }

    fn add_repeat(&mut self, hash: Hash, turn: u64) -> Result<()> {
        Ok(self.tx.put_record(REPEATS, [&hash[..], &turn.to_be_bytes()].concat(), &())?)
    }

    fn store_payload(&mut self, turn: &Turn, payload: &Payload) -> Result<()> {
        let has_text = !payload.text.is_empty();
        if has_text {
            let name = records::text_name(turn.id);
            self.tx.revise(&name).expect_head(None).put(&payload.text)?;
        }
        let mould = if payload.mould.len() > INLINE_MOULD_BYTES {
            Mould::Blob(self.tx.put_blob(&payload.mould[..])?.hash.0)
        } else {
            Mould::Inline(ByteBuf::from(&payload.mould[..]))
        };
        let stored = StoredPayload { holder: turn.id, len: payload.len, has_text, mould };
        Ok(self.tx.put_record(PAYLOADS, payload.hash, &stored)?)
    }

    /// Stores a blob, unless it is there and can be read. Returns whether its bytes are new. A payload
    /// with the same bytes does not stand in for it, since that can be purged.
    pub fn put_blob(&mut self, bytes: &[u8], hash: Hash) -> Result<bool> {
        if self.before.has_blob(hash) {
            return Ok(false);
        }
        let is_new = self.before.content(hash, |_| Ok(())).is_err();
        self.totals.blobs += u64::from(is_new);
        self.totals.blob_bytes += self.tx.put_blob(bytes)?.size;
        Ok(is_new)
    }

    pub fn attach_tree(&mut self, turn: u64, tree: Hash) -> Result<()> {
        self.before.turn(turn)?;
        self.set_tree(turn, tree)
    }

    /// Only the root of the tree must be there, since clients send trees before their files.
    fn set_tree(&mut self, turn: u64, tree: Hash) -> Result<()> {
        match self.before.0.blob(xudanu_engine::BlobHash(tree)) {
            Err(StoreError::NoSuchBlob { .. }) if self.before.stored_payload(tree)?.is_some() => {}
            Err(StoreError::NoSuchBlob { .. }) => {
                return Err(Error::NotFound(format!("fs root tree blob {}", hex::encode(tree))));
            }
            blob => drop(blob?),
        }
        self.totals.trees += u64::from(self.before.own_tree(turn)?.is_none());
        Ok(self.tx.put_record(TREES, turn.to_be_bytes(), Bytes::new(&tree))?)
    }

    pub fn add_bundle(&mut self, number: u64, json: &[u8]) -> Result<()> {
        Ok(self.tx.put_record(BUNDLES, number.to_be_bytes(), Bytes::new(json))?)
    }

    /// Raises the last ids to the highest in use. They are lower only if a repair lost the latest
    /// totals, and then the next append would take the place of a turn that survived.
    pub fn catch_up_ids(&mut self) -> Result<()> {
        let snapshot = &self.before.0;
        let Totals { last_context, last_turn, .. } = &mut self.totals;
        for (namespace, last) in [(CONTEXTS, last_context), (TURNS, &mut *last_turn)] {
            let after = last.to_be_bytes();
            for record in snapshot.records::<serde::de::IgnoredAny>(namespace, "", Some(&after))? {
                *last = id_in(&record?.0);
            }
        }
        for work in snapshot.works_with_deleted(TEXTS, Some(&text_name(*last_turn))) {
            *last_turn = holder_of(&work?.name).unwrap_or(0).max(*last_turn);
        }
        Ok(())
    }
}

pub fn with_head(context: Context, head: &Turn) -> Context {
    Context { head: head.id, depth: head.depth, root: head.root, ..context }
}

#[cfg(test)]
mod tests {
    use xudanu_engine::Store;

    use super::*;
    use crate::payload::hash_of;

    fn append(store: &Store, now_ms: u64, key: &[u8]) -> u64 {
        let payload = Payload::split(b"text", hash_of(b"text")).unwrap();
        let declared = Declared { type_id: "t".into(), version: 1, encoding: 1 };
        let key = Some(hash_of(key));
        let append = Append { context: 1, parent: 0, declared, payload, key, tree: None };
        let ticket = store.try_submit(move |tx| apply(tx, now_ms, |change| change.append(append)));
        ticket.wait().unwrap().0.turn.id
    }

    fn with_a_context(folder: &tempfile::TempDir) -> Store {
        let store = Store::open(folder).unwrap();
        store.try_submit(|tx| apply(tx, 0, |change| change.create_context(0))).wait().unwrap();
        store
    }

    #[test]
    fn a_key_holds_for_a_day() {
        let folder = tempfile::tempdir().unwrap();
        let store = with_a_context(&folder);
        assert_eq!(append(&store, 1000, b"key"), 1);
        assert_eq!(append(&store, 999 + limits::IDEMPOTENCY_MS, b"key"), 1);
        assert_eq!(append(&store, 0, b"key"), 1, "the clock was set back");
        assert_eq!(append(&store, 1000 + limits::IDEMPOTENCY_MS, b"key"), 2);
    }

    #[test]
    fn ids_are_not_reused_when_the_totals_are_lost() {
        let folder = tempfile::tempdir().unwrap();
        let store = with_a_context(&folder);
        assert_eq!([append(&store, 0, b"a"), append(&store, 0, b"b")], [1, 2]);
        store.submit(|tx| tx.remove_record(STATE, TOTALS)).wait().unwrap();
        store.try_submit(|tx| apply(tx, 0, |change| change.catch_up_ids())).wait().unwrap();
        assert_eq!(append(&store, 0, b"c"), 3);
        assert_eq!(Records(store.snapshot()).totals().unwrap().last_context, 1);
    }
}
