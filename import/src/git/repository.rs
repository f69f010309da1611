//! Opening a repository, and reading its references.

use std::{collections::HashMap, fs, path::Path, process::Command};

use anyhow::{Context, Result, bail, ensure};
use gix::{ObjectId, Repository};
use xudanu_engine::limits;

/// For the trees that one commit after another is compared with.
const OBJECT_CACHE_BYTES: usize = 32 << 20;

pub fn is_repository(folder: &Path) -> bool {
    folder.join(".git").exists()
        || (folder.join("HEAD").is_file()
            && ["objects", "refs"].iter().all(|part| folder.join(part).is_dir()))
}

fn options() -> gix::open::Options {
    // In another user's repository gix would refuse any object of over 16 MiB. Nothing larger than
    // this limit could be stored.
    let limit = format!("gitoxide.objects.allocLimitIfReducedTrust={}", limits::TRANSACTION_BYTES);
    gix::open::Options::isolated().config_overrides([limit])
}

pub fn open(folder: &Path) -> Result<Repository> {
    let mut repo = gix::open_opts(folder, options()).with_context(|| {
        format!(
            "cannot open {} with git's history; --folder takes just its files",
            folder.display()
        )
    })?;
    repo.object_cache_size(OBJECT_CACHE_BYTES);
    Ok(repo)
}

/// Adds the cause and the cure to an error, if that is of an object that a partial clone lacks.
pub fn explain(repo: &Repository, error: anyhow::Error) -> anyhow::Error {
    let lacks_object = error.downcast_ref::<gix::Error>().is_some_and(gix::Error::is_not_found);
    let packs =
        fs::read_dir(repo.common_dir().join("objects/pack")).into_iter().flatten().flatten();
    let is_partial =
        packs.map(|file| file.path()).any(|path| path.extension() == Some("promisor".as_ref()));
    if !(lacks_object && is_partial) {
        return error;
    }
    error.context(
        "the repository is a partial clone, which lacks some of its history; \
         run `git fetch --refetch --no-filter` in it, and import it again",
    )
}

#[derive(Default)]
pub struct Refs {
    head: Option<ObjectId>,
    pub branches: Vec<(String, ObjectId)>,
    /// The objects that `git replace` has put others in the place of.
    pub replaced: HashMap<ObjectId, ObjectId>,
}

impl Refs {
    pub fn read(repo: &Repository) -> Result<Self> {
        if repo.common_dir().join("reftable/tables.list").is_file() {
            return Self::from_git(repo)
                .context("its references are in a reftable, which only the git program reads");
        }
        let references = repo.references()?;
        let tip = |named: gix::Reference<'_>| {
            Some((named.name().shorten().to_string(), named.try_id()?.detach()))
        };
        Ok(Self {
            head: repo.head()?.try_into_peeled_id()?.map(gix::Id::detach),
            branches: references.local_branches()?.flatten().filter_map(tip).collect(),
            replaced: repo.objects.store_ref().replacements().collect(),
        })
    }

    fn from_git(repo: &Repository) -> Result<Self> {
        let mut git = Command::new("git");
        // Git finds the repository itself, so that it applies its rule for those of other users.
        git.current_dir(repo.workdir().unwrap_or(repo.git_dir()));
        for elsewhere in ["GIT_DIR", "GIT_COMMON_DIR", "GIT_OBJECT_DIRECTORY", "GIT_WORK_TREE"] {
            git.env_remove(elsewhere);
        }
        git.env("GIT_NO_LAZY_FETCH", "1").args(["show-ref", "--head"]);
        let output = git.output().context("cannot run git")?;
        // It exits with 1 if there are no references.
        ensure!(
            matches!(output.status.code(), Some(0 | 1)),
            "git failed: {}",
            String::from_utf8_lossy(&output.stderr).trim()
        );
        let mut refs = Self::default();
        for line in String::from_utf8_lossy(&output.stdout).lines() {
            let (id, name) =
                line.split_once(' ').with_context(|| format!("git printed {line:?}"))?;
            let id = ObjectId::from_hex(id.as_bytes())?;
            if name == "HEAD" {
                refs.head = Some(id);
            } else if let Some(branch) = name.strip_prefix("refs/heads/") {
                refs.branches.push((branch.into(), id));
            } else if let Some(old) = name.strip_prefix("refs/replace/") {
                refs.replaced.extend(ObjectId::from_hex(old.as_bytes()).ok().map(|old| (old, id)));
            }
        }
        Ok(refs)
    }

    /// The commit to import; none in a repository that has no commits.
    pub fn head(&self) -> Result<Option<ObjectId>> {
        Ok(match (self.head, &self.branches[..]) {
            (Some(head), _) => Some(head),
            // A bare repository's HEAD often names a default branch that was never pushed.
            (None, [(_, only)]) => Some(*only),
            (None, []) => None,
            (None, _) => bail!("HEAD names a branch that does not exist; check one out"),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Only root could make a repository that another user owns, so this has gix treat it as one.
    #[test]
    fn a_large_file_is_read_in_the_repository_of_another_user() {
        let folder = tempfile::tempdir().unwrap();
        let blob =
            gix::init_bare(folder.path()).unwrap().write_blob(vec![0; 17 << 20]).unwrap().detach();
        let reads = |options: gix::open::Options| {
            let foreign = options.with_enforced_trust(gix::sec::Trust::Reduced);
            gix::open_opts(folder.path(), foreign).unwrap().find_blob(blob).is_ok()
        };
        assert!(!reads(gix::open::Options::isolated()));
        assert!(reads(options()));
    }
}
