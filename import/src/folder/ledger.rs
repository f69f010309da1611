//! The server records that say what each file of a folder was when it was last imported.

use std::path::Path;

use anyhow::Result;
use serde::{Deserialize, Serialize};
use unicode_normalization::UnicodeNormalization;
use xudanu_engine::{Revision, RevisionId, Snapshot, Transaction, Work, WorkId};

/// Holds a [`LastImport`] for each file, under a hash of its name and then one of its folder's
/// path. They are hashes because a purge does not reach them.
const FILES: &str = "folder-import/files";

/// The revision that a file was when it was last imported.
#[derive(Serialize, Deserialize)]
pub struct LastImport {
    pub work: WorkId,
    rev: u32,
    id: RevisionId,
    /// Whether an import has since found the file gone.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub gone: bool,
}

impl LastImport {
    /// The work, whatever it is called now, and the revision; none if the work was purged.
    pub fn find(&self, snapshot: &Snapshot) -> Result<Option<(Work, Revision)>> {
        let Some(work) = snapshot.work_by_id(self.work)? else { return Ok(None) };
        // A replica may have numbered the revisions otherwise.
        let likely = Some(self.rev).filter(|&rev| rev < work.revisions);
        for rev in likely.into_iter().chain(0..work.revisions) {
            let revision = snapshot.revision((&work.name, rev))?;
            if revision.id == self.id {
                return Ok(Some((work, revision)));
            }
        }
        Ok(None)
    }
}

fn short_hash(bytes: &[u8]) -> Vec<u8> {
    blake3::hash(bytes).as_bytes()[..16].into()
}

/// A name, and then its other forms with composed and with decomposed accents.
pub fn spellings(name: &str) -> Vec<String> {
    let others = [String::from_iter(name.nfc()), String::from_iter(name.nfd())];
    [name.to_owned()].into_iter().chain(others.into_iter().filter(|other| other != name)).collect()
}

/// The records of one folder.
pub struct Ledger {
    /// The hash of its path.
    folder: Vec<u8>,
}

impl Ledger {
    pub fn of(root: &Path) -> Self {
        Self { folder: short_hash(root.as_os_str().as_encoded_bytes()) }
    }

    pub fn key(&self, name: &str) -> Vec<u8> {
        [&short_hash(name.as_bytes())[..], &self.folder].concat()
    }

    /// Records that the file `name` is this revision.
    pub fn remember(&self, tx: &mut Transaction<'_>, name: &str, at: (&str, u32)) -> Result<()> {
        let revision = tx.snapshot().revision(at)?;
        let last = LastImport {
            work: revision.work_id,
            rev: revision.number,
            id: revision.id,
            gone: false,
        };
        Ok(tx.put_record(FILES, self.key(name), &last)?)
    }

    pub fn mark_gone(tx: &mut Transaction<'_>, key: &[u8], last: LastImport) -> Result<()> {
        Ok(tx.put_record(FILES, key, &LastImport { gone: true, ..last })?)
    }

    pub fn get(&self, snapshot: &Snapshot, name: &str) -> Result<Option<LastImport>> {
        Ok(snapshot.record(FILES, self.key(name))?)
    }

    /// All of them, with their keys.
    pub fn all(&self, snapshot: &Snapshot) -> Result<Vec<(Vec<u8>, LastImport)>> {
        let mut all = Vec::new();
        for record in snapshot.records::<LastImport>(FILES, b"", None)? {
            let (key, last) = record?;
            all.extend(key.ends_with(&self.folder).then(|| (key.to_vec(), last)));
        }
        Ok(all)
    }

    /// The last import into `work` of a file of its name, from any folder.
    pub fn of_any_folder(snapshot: &Snapshot, work: &Work) -> Result<Option<LastImport>> {
        let mut imports = Vec::new();
        for record in
            snapshot.records::<LastImport>(FILES, &short_hash(work.name.as_bytes()), None)?
        {
            imports.extend(Some(record?.1).filter(|last| last.work == work.id));
        }
        Ok(imports.into_iter().max_by_key(|last| last.rev))
    }
}
