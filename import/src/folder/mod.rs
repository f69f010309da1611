//! A folder: each file that is new or has changed becomes a revision of the work named by its path.

mod files;
mod gone;
mod ledger;
mod listing;
mod patterns;

use anyhow::{Context, Result};

use self::{files::Importer, ledger::Ledger, listing::Listing};
use crate::{
    input::{self, Incoming},
    job::Job,
};

pub fn import(job: &Job<'_>) -> Result<()> {
    let root = &job.options.source;
    let root = root.canonicalize().with_context(|| format!("cannot read {}", root.display()))?;
    let listing = Listing::of(&root, job)?;
    let ledger = Ledger::of(&root);
    job.fill(|store| {
        let mut importer = Importer::new(store, &ledger, &listing, job);
        for (done, (name, path)) in listing.files.iter().enumerate() {
            job.progress("importing", done as u64, listing.files.len() as u64)?;
            let read = input::open(path)
                .and_then(|(from, len)| Ok(Incoming::read(from, len, job.decoding)?));
            match read {
                Ok(incoming) => importer.add(name, path, incoming).with_context(|| name.clone())?,
                Err(error) => job.skip(name, error.root_cause()),
            }
        }
        if job.options.delete { gone::delete(store, &ledger, &listing, job) } else { Ok(()) }
    })
}
