//! fjall, with an fdatasync of its journal for each commit.

use std::{path::Path, slice};

use anyhow::{Context, Result};
use fjall::{CompressionType, Database, Keyspace, KeyspaceCreateOptions, PersistMode};

use super::CACHE_BYTES;
use crate::{
    contenders::{Codec, Contender},
    workload::Revision,
};

struct Fjall {
    revisions: Keyspace,
    /// Each work's last number: in an LSM tree two point reads beat a backward scan.
    heads: Keyspace,
    database: Database,
    codec: Codec,
}

pub fn open(folder: &Path, codec: Codec) -> Result<Box<dyn Contender>> {
    let mut builder = Database::builder(folder).cache_size(CACHE_BYTES as u64);
    if codec == Codec::Zstd {
        builder = builder.journal_compression(CompressionType::None);
    }
    let database = builder.open()?;
    let keyspace = |name: &str| database.keyspace(name, KeyspaceCreateOptions::default);
    let revisions = keyspace("revisions")?;
    let heads = keyspace("heads")?;
    Ok(Box::new(Fjall { revisions, heads, database, codec }))
}

fn key(work: &str, number: &[u8]) -> Vec<u8> {
    [work.as_bytes(), &[0], number].concat()
}

impl Contender for Fjall {
    fn commit(&self, revision: &Revision) -> Result<()> {
        self.load(slice::from_ref(revision))
    }

    fn load(&self, revisions: &[Revision]) -> Result<()> {
        for Revision { work, number, text, .. } in revisions {
            let mut batch = self.database.batch();
            let number = number.to_be_bytes();
            batch.insert(&self.revisions, key(work, &number), &*self.codec.encode(text)?);
            batch.insert(&self.heads, work.as_bytes(), &number[..]);
            batch.commit()?;
        }
        // Apart from the batch, so that one thread's sync can carry the writes of others.
        Ok(self.database.persist(PersistMode::SyncData)?)
    }

    fn read(&self, work: &str, number: Option<u32>, into: &mut Vec<u8>) -> Result<()> {
        let key = match number {
            Some(number) => key(work, &number.to_be_bytes()),
            None => key(work, &self.heads.get(work)?.context("no such work")?),
        };
        self.codec.decode(&self.revisions.get(key)?.context("no such revision")?, into)
    }
}
