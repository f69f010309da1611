//! Files in Git LFS. A commit has only a pointer to each; the content lies beside git's objects, if
//! it was fetched.

use std::{
    collections::HashMap,
    fs::{self, File},
    io::{self, Read},
    path::PathBuf,
};

use anyhow::Result;
use gix::{ObjectId, Repository};
use sha2::{Digest, Sha256};
use xudanu_engine::{Blob, Store};

use crate::{
    input::{self, Content, Incoming},
    job::Job,
    words,
};

/// No pointer is longer.
const POINTER_BYTES: u64 = 1024;
const VERSIONS: [&str; 2] =
    ["version https://git-lfs.github.com/spec/v1", "version https://hawser.github.com/spec/v1"];
/// A commit's files beyond this much are stored ahead of it, since a transaction is held in memory.
const IN_TRANSACTION: u64 = 16 << 20;

pub struct Pointer {
    sha256: String,
    size: u64,
}

impl Pointer {
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let text = (bytes.len() as u64 <= POINTER_BYTES).then(|| str::from_utf8(bytes))?.ok()?;
        text.lines().next().filter(|first| VERSIONS.contains(first))?;
        let field = |start: &str| text.lines().find_map(|line| line.strip_prefix(start));
        let is_hash =
            |hex: &&str| hex.len() == 64 && hex.bytes().all(|byte| byte.is_ascii_hexdigit());
        Some(Self {
            sha256: field("oid sha256:").filter(is_hash)?.into(),
            size: field("size ")?.parse().ok()?,
        })
    }
}

pub struct Lfs {
    objects: PathBuf,
    /// The blobs that were stored ahead, by their hashes.
    stored: HashMap<String, Blob>,
}

impl Lfs {
    pub fn of(repo: &Repository) -> Self {
        let configured = repo.config_snapshot().trusted_path("lfs.storage").ok().flatten();
        let storage = repo.common_dir().join(configured.unwrap_or("lfs".into()));
        Self { objects: storage.join("objects"), stored: HashMap::new() }
    }

    /// The file that has a pointer's content; none if it is absent or damaged.
    fn file(&self, pointer: &Pointer, job: &Job<'_>) -> Result<Option<PathBuf>> {
        let hash = &pointer.sha256;
        let path = self.objects.join(&hash[..2]).join(&hash[2..4]).join(hash);
        if !path.metadata().is_ok_and(|file| file.is_file() && file.len() == pointer.size) {
            return Ok(None);
        }
        let mut from = job.cancellable(input::open_file(&path)?);
        let mut hasher = Sha256::new();
        let mut buffer = vec![0; 64 << 10];
        loop {
            match from.read(&mut buffer) {
                Ok(0) => return Ok((words::hex(&hasher.finalize()) == *hash).then_some(path)),
                Ok(len) => hasher.update(&buffer[..len]),
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error.into()),
            }
        }
    }

    /// What a pointer stands for, if the repository has it.
    pub fn content(&self, pointer: &Pointer, job: &Job<'_>) -> Result<Option<Content>> {
        if let Some(&blob) = self.stored.get(&pointer.sha256) {
            return Ok(Some(Content::Stored(blob)));
        }
        let Some(path) = self.file(pointer, job)? else { return Ok(None) };
        Ok(Some(Content::of(fs::read(path)?, job.decoding)))
    }

    /// Streams the binary files that a commit brings into the store, if they are large. No
    /// transaction may be open.
    pub fn store_ahead(
        &mut self,
        repo: &Repository,
        store: &Store,
        blobs: impl Iterator<Item = ObjectId>,
        job: &Job<'_>,
    ) -> Result<()> {
        self.stored.clear();
        if !self.objects.is_dir() {
            return Ok(());
        }
        let mut total = 0u64;
        for blob in blobs {
            if repo.find_header(blob)?.size() > POINTER_BYTES {
                continue;
            }
            let Some(pointer) = Pointer::parse(&repo.find_blob(blob)?.data) else { continue };
            total = total.saturating_add(pointer.size);
            if total > IN_TRANSACTION
                && let Some(path) = self.file(&pointer, job)?
            {
                let file = Box::new(File::open(path)?);
                let stored = match Incoming::read(file, Some(pointer.size), job.decoding)? {
                    Incoming::Stream(from) => store.put_blob(job.cancellable(from))?,
                    Incoming::Whole(Content::Binary(bytes)) => store.put_blob(&bytes[..])?,
                    Incoming::Whole(_) => continue,
                };
                self.stored.insert(pointer.sha256, stored);
            }
        }
        Ok(())
    }
}
