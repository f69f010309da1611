//! redb, with immediate durability.

use std::{path::Path, slice};

use anyhow::{Context, Result};
use redb::{Database, Durability, ReadableDatabase, ReadableTable, TableDefinition};

use super::CACHE_BYTES;
use crate::{
    contenders::{Codec, Contender},
    workload::Revision,
};

/// Names as bytes, which compare without being checked for UTF-8.
const REVISIONS: TableDefinition<(&[u8], u32), &[u8]> = TableDefinition::new("revisions");

struct Redb {
    database: Database,
    codec: Codec,
}

pub fn open(folder: &Path, codec: Codec) -> Result<Box<dyn Contender>> {
    let database = Database::builder().set_cache_size(CACHE_BYTES).create(folder.join("redb"))?;
    Ok(Box::new(Redb { database, codec }))
}

impl Contender for Redb {
    fn commit(&self, revision: &Revision) -> Result<()> {
        self.load(slice::from_ref(revision))
    }

    fn load(&self, revisions: &[Revision]) -> Result<()> {
        // Compressed before the write lock is taken.
        let values = revisions.iter().map(|revision| self.codec.encode(&revision.text));
        let values = values.collect::<Result<Vec<_>>>()?;
        let mut tx = self.database.begin_write()?;
        tx.set_durability(Durability::Immediate)?;
        let mut table = tx.open_table(REVISIONS)?;
        for (revision, value) in revisions.iter().zip(&values) {
            table.insert((revision.work.as_bytes(), revision.number), &**value)?;
        }
        drop(table);
        Ok(tx.commit()?)
    }

    fn read(&self, work: &str, number: Option<u32>, into: &mut Vec<u8>) -> Result<()> {
        let table = self.database.begin_read()?.open_table(REVISIONS)?;
        let work = work.as_bytes();
        let value = match number {
            Some(number) => table.get((work, number))?,
            None => {
                let last = table.range((work, 0)..=(work, u32::MAX))?.next_back();
                last.transpose()?.map(|(_, value)| value)
            }
        };
        self.codec.decode(value.context("no such revision")?.value(), into)
    }
}
