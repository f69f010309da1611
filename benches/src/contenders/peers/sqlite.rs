//! SQLite: WAL, synchronous=FULL, prepared statements and mapped reads.

use std::{
    path::Path,
    sync::{Mutex, MutexGuard, PoisonError},
};

use anyhow::{Context, Result, ensure};
use rusqlite::Connection;

use super::CACHE_BYTES;
use crate::{
    contenders::{Codec, Contender},
    workload::Revision,
};

const SCHEMA: &str = "CREATE TABLE IF NOT EXISTS revisions (
    work TEXT NOT NULL, number INTEGER NOT NULL, text BLOB NOT NULL, PRIMARY KEY (work, number))";
const INSERT: &str = "INSERT INTO revisions VALUES (?1, ?2, ?3)";
const BY_NUMBER: &str = "SELECT text FROM revisions WHERE work = ?1 AND number = ?2";
const HEAD: &str = "SELECT text FROM revisions WHERE work = ?1 ORDER BY number DESC LIMIT 1";

struct Sqlite {
    /// Writers queue here, which is faster than sleeping in SQLite's busy handler.
    connection: Mutex<Connection>,
    codec: Codec,
}

pub fn connect(folder: &Path) -> Result<Connection> {
    let connection = Connection::open(folder.join("sqlite.db"))?;
    let mode: String = connection.query_row("PRAGMA journal_mode = WAL", [], |row| row.get(0))?;
    ensure!(mode == "wal", "SQLite cannot use a WAL here");
    connection.pragma_update(None, "synchronous", "FULL")?;
    connection.pragma_update(None, "cache_size", -(CACHE_BYTES as i64 >> 10))?;
    connection.pragma_update(None, "mmap_size", 1i64 << 30)?;
    Ok(connection)
}

pub fn open(folder: &Path, codec: Codec) -> Result<Box<dyn Contender>> {
    let connection = connect(folder)?;
    connection.execute_batch(SCHEMA)?;
    Ok(Box::new(Sqlite { connection: Mutex::new(connection), codec }))
}

impl Sqlite {
    fn lock(&self) -> MutexGuard<'_, Connection> {
        self.connection.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Contender for Sqlite {
    fn commit(&self, revision: &Revision) -> Result<()> {
        let value = self.codec.encode(&revision.text)?;
        self.lock().prepare_cached(INSERT)?.execute((&revision.work, revision.number, &*value))?;
        Ok(())
    }

    fn load(&self, revisions: &[Revision]) -> Result<()> {
        self.lock().execute_batch("BEGIN")?;
        revisions.iter().try_for_each(|revision| self.commit(revision))?;
        Ok(self.lock().execute_batch("COMMIT")?)
    }

    fn read(&self, work: &str, number: Option<u32>, into: &mut Vec<u8>) -> Result<()> {
        let connection = self.lock();
        let mut select = connection.prepare_cached(number.map_or(HEAD, |_| BY_NUMBER))?;
        let mut rows = match number {
            Some(number) => select.query((work, number))?,
            None => select.query([work])?,
        };
        self.codec.decode(rows.next()?.context("no such revision")?.get_ref(0)?.as_blob()?, into)
    }
}
