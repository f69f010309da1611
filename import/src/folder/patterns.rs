//! The patterns that leave files out: the user's, and those by which git ignores files.

use std::{fs, path::Path, rc::Rc};

use anyhow::{Context, Result};
use ignore::gitignore::{Gitignore, GitignoreBuilder};

use crate::input::{self, Decoding};

/// Lists of patterns, of which a later one overrules the earlier.
#[derive(Clone, Default)]
pub struct Patterns(Vec<Rc<Gitignore>>);

impl Patterns {
    pub fn given(root: &Path, patterns: &[String]) -> Result<Self> {
        let mut list = GitignoreBuilder::new(root);
        list.allow_unclosed_class(false);
        for pattern in patterns {
            // A shell completes a name to `./drafts`. And `#*#` is meant as a pattern, not a comment.
            let line = match pattern.strip_prefix("./") {
                Some(from_root) => format!("/{from_root}"),
                None if pattern.starts_with('#') => format!("\\{pattern}"),
                None => pattern.clone(),
            };
            list.add_line(None, &line).with_context(|| format!("cannot exclude {pattern:?}"))?;
        }
        Ok(Self(vec![list.build()?.into()]))
    }

    /// What git ignores in `root` by the files outside it: the user's own list, the repository's
    /// `info/exclude`, and the `.gitignore` files above.
    pub fn of_git_around(root: &Path) -> Result<Self> {
        let Some(top) = root.ancestors().find(|folder| folder.join(".git").exists()) else {
            return Ok(Self::default());
        };
        let mut patterns = Self::default();
        if let Some(own) = ignore::gitignore::gitconfig_excludes_path() {
            patterns.add_file(top, &own)?;
        }
        // In a linked worktree `.git` is a file that leads to the repository.
        let repository = gix::open_opts(top, gix::open::Options::isolated());
        let git_folder = repository.map_or(top.join(".git"), |repo| repo.common_dir().into());
        patterns.add_file(top, &git_folder.join("info/exclude"))?;
        let above =
            Vec::from_iter(root.ancestors().skip(1).take_while(|folder| folder.starts_with(top)));
        above.into_iter().rev().try_for_each(|folder| patterns.add_gitignore(folder))?;
        Ok(patterns)
    }

    pub fn add_gitignore(&mut self, folder: &Path) -> Result<()> {
        self.add_file(folder, &folder.join(".gitignore"))
    }

    fn add_file(&mut self, base: &Path, file: &Path) -> Result<()> {
        if !file.is_file() {
            return Ok(());
        }
        let unreadable = || format!("cannot read the patterns in {}", file.display());
        let bytes = fs::read(file).with_context(unreadable)?;
        let (text, _) = input::decode(&bytes, Decoding::default()).with_context(unreadable)?;
        let mut list = GitignoreBuilder::new(base);
        for line in text.lines() {
            // Like git, this passes over a pattern that makes no sense.
            list.add_line(None, line).ok();
        }
        self.0.push(list.build().with_context(unreadable)?.into());
        Ok(())
    }

    pub fn matches(&self, path: &Path, is_folder: bool) -> bool {
        let mut verdicts = self.0.iter().rev().map(|list| list.matched(path, is_folder));
        verdicts.find(|verdict| !verdict.is_none()).is_some_and(|verdict| verdict.is_ignore())
    }
}
