//! vsdb's `VerMap`: a map with branches. It syncs when it makes, commits or merges one.

use std::path::Path;

use anyhow::Result;
use vsdb::{VerMap, VsdbOptions};

use crate::{measure::timed, workload::Revision};

pub struct Branches(VerMap<String, String>);

impl Branches {
    /// A process can do this once, since vsdb has one folder for all its maps.
    pub fn create(folder: &Path, works: &[Revision]) -> Result<Self> {
        vsdb::vsdb_configure(VsdbOptions::new(folder))?;
        let mut map = Self(VerMap::new());
        map.commit(map.0.main_branch(), works)?;
        Ok(map)
    }

    fn commit(&mut self, branch: vsdb::BranchId, revisions: &[Revision]) -> Result<()> {
        for revision in revisions {
            self.0.insert(branch, &revision.work, &revision.text)?;
        }
        Ok(self.0.commit(branch).map(drop)?)
    }

    /// The seconds to branch, commit `drafts` there and merge, without those to commit `meanwhile`.
    pub fn land(&mut self, name: &str, drafts: &[Revision], meanwhile: &[Revision]) -> Result<f64> {
        let main = self.0.main_branch();
        let (branch, drafting) = timed(|| {
            let branch = self.0.create_branch(name, main)?;
            self.commit(branch, drafts).map(|()| branch)
        })?;
        self.commit(main, meanwhile)?;
        let (_, merging) = timed(|| self.0.merge(branch, main))?;
        self.0.delete_branch(branch)?;
        for revision in drafts.iter().chain(meanwhile) {
            revision.check(self.0.get(main, &revision.work)?.unwrap_or_default().as_bytes())?;
        }
        Ok(drafting + merging)
    }
}
