//! SQLite's FTS5 with trigrams.

use std::path::Path;

use anyhow::Result;
use rusqlite::Connection;

use super::sqlite::connect;
use crate::workload::Revision;

pub struct Trigrams(Connection);

impl Trigrams {
    /// Indexes the texts, and merges the index into the one segment that is fastest to search.
    pub fn build(folder: &Path, heads: &[&Revision], case_matters: bool) -> Result<Self> {
        let db = connect(folder)?;
        let tokenizer = format!("trigram case_sensitive {}", u8::from(case_matters));
        db.execute_batch(&format!(
            "BEGIN; CREATE VIRTUAL TABLE heads USING fts5(text, tokenize = '{tokenizer}')"
        ))?;
        for (row, head) in (0u32..).zip(heads) {
            let mut insert =
                db.prepare_cached("INSERT INTO heads (rowid, text) VALUES (?1, ?2)")?;
            insert.execute((row, &head.text))?;
        }
        db.execute_batch("INSERT INTO heads (heads) VALUES ('optimize'); COMMIT; VACUUM")?;
        // Closing empties the WAL into the database.
        drop(db);
        Ok(Self(connect(folder)?))
    }

    /// Which of the texts hold the passage. It is not asked where.
    pub fn find(&self, passage: &str) -> Result<Vec<u32>> {
        let phrase = format!("\"{}\"", passage.replace('"', "\"\""));
        let mut select =
            self.0.prepare_cached("SELECT rowid FROM heads WHERE heads MATCH ?1 ORDER BY rowid")?;
        Ok(select.query_map([phrase], |row| row.get(0))?.collect::<Result<_, _>>()?)
    }
}
