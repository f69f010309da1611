//! The engine and its peers, behind one interface.

mod bare;
#[cfg(feature = "peers")]
pub mod peers;
mod repository;
pub mod xudanu;

use std::path::Path;

use anyhow::{Context, Result};

pub use self::{bare::bare_writes, repository::Repository};
use crate::workload::Revision;

/// An open store of revisions.
pub trait Contender: Sync {
    /// Saves one revision durably.
    fn commit(&self, revision: &Revision) -> Result<()>;

    /// Saves many revisions, to be read afterwards.
    fn load(&self, revisions: &[Revision]) -> Result<()>;

    /// Puts the whole text of a revision, or of the head, in the caller's buffer. Each read sees
    /// the latest commit, so none keeps a snapshot from the one before.
    fn read(&self, work: &str, number: Option<u32>, into: &mut Vec<u8>) -> Result<()>;

    /// Counts that explain its speed.
    fn counts(&self) -> String {
        String::new()
    }

    /// Closes it, and returns the seconds of that which count against it. A peer's do not.
    fn close(self: Box<Self>) -> Result<f64> {
        Ok(0.0)
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Codec {
    Raw,
    Zstd,
}

type Open = fn(&Path, Codec) -> Result<Box<dyn Contender>>;

/// A kind of store, and how it is set up.
pub struct Entrant {
    pub name: &'static str,
    pub codec: Codec,
    open: Open,
}

impl Entrant {
    pub fn open(&self, folder: &Path) -> Result<Box<dyn Contender>> {
        (self.open)(folder, self.codec).with_context(|| format!("cannot open {}", self.name))
    }

    /// Opens a closed store again, and fails unless it holds these revisions.
    pub fn verify(&self, folder: &Path, revisions: &[Revision]) -> Result<()> {
        let store = self.open(folder)?;
        let mut text = Vec::new();
        for revision in revisions {
            let read = store.read(&revision.work, Some(revision.number), &mut text);
            read.and_then(|()| revision.check(&text)).context(self.name)?;
        }
        store.close().map(drop)
    }
}

/// The engine first, then the peers that are built in.
pub fn entrants() -> Vec<Entrant> {
    let all = [xudanu::ENTRANT].into_iter();
    #[cfg(feature = "peers")]
    let all = all.chain(peers::ENTRANTS);
    all.collect()
}

fn deliver(text: &[u8], into: &mut Vec<u8>) {
    into.clear();
    into.extend_from_slice(text);
}

#[cfg(test)]
mod tests {
    use crate::workload::History;

    #[test]
    fn verifying_notices_a_wrong_or_missing_revision() -> anyhow::Result<()> {
        for entrant in super::entrants() {
            let folder = tempfile::tempdir()?;
            let mut revisions = History::generate(0.005).revisions;
            let store = entrant.open(folder.path())?;
            store.load(&revisions[..10])?;
            store.close()?;
            entrant.verify(folder.path(), &revisions[..10])?;
            assert!(entrant.verify(folder.path(), &revisions).is_err());
            revisions[9].text.push('!');
            assert!(entrant.verify(folder.path(), &revisions[..10]).is_err());
        }
        Ok(())
    }
}
