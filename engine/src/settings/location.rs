//! Where a store is.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

use xudanu_recovery::disk::{Disk, OsDisk};

use crate::{Error, Result};

/// A store's folder: the disk that reaches it, and the path that messages show.
#[derive(Clone, Debug)]
pub(crate) struct Location {
    pub disk: Arc<dyn Disk>,
    pub path: PathBuf,
}

impl Location {
    pub fn of(path: &Path) -> Self {
        Self { disk: Arc::new(OsDisk::new(path)), path: path.into() }
    }

    /// Fails if the path is a URL, which would otherwise pass for a folder such as `s3:`.
    pub fn refuse_url(&self) -> Result<()> {
        let path = self.path.to_string_lossy();
        let is_scheme = |scheme: &str| {
            scheme.starts_with(|first: char| first.is_ascii_alphabetic())
                && scheme
                    .chars()
                    .all(|letter| letter.is_ascii_alphanumeric() || "+-.".contains(letter))
        };
        match path.split_once("://") {
            Some((scheme, _)) if is_scheme(scheme) && !self.disk.is_remote() => {
                // The rest of it may hold a password.
                let problem = format!(
                    "{scheme}://… is a URL, and a folder is needed here; push, pull and clone take URLs"
                );
                Err(Error::invalid("the path", problem))
            }
            _ => Ok(()),
        }
    }
}
