//! Which files of a folder are imported, and under which names.

use std::{
    collections::{BTreeMap, BTreeSet, HashSet},
    fs::{self, DirEntry, File},
    io::{self, Read},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, ensure};

use super::patterns::Patterns;
use crate::{input, job::Job, words};

/// How each of a store's files starts.
const MAGIC: [u8; 8] = *b"XUDANU\r\n";
/// How many names a note shows.
const SHOWN: usize = 3;

#[derive(Default)]
pub struct Listing {
    /// The files to import, by name.
    pub files: BTreeMap<String, PathBuf>,
    /// The files and folders that are there, and were skipped or left out.
    passed_over: HashSet<String>,
}

/// A folder whose entries are yet to be looked at.
struct Pending {
    prefix: String,
    path: PathBuf,
    entries: Vec<DirEntry>,
    /// What git ignores in it; none if that is all of it.
    ignored: Option<Patterns>,
}

struct Walk<'a> {
    job: &'a Job<'a>,
    store: Option<PathBuf>,
    excluded: Patterns,
    pending: Vec<Pending>,
    listing: Listing,
    /// What the options have left out.
    left_out: BTreeSet<String>,
    /// What is imported although git would ignore it.
    unignored: BTreeSet<String>,
}

fn entries(folder: &Path) -> io::Result<Vec<DirEntry>> {
    let mut entries: Vec<_> = fs::read_dir(folder)?.collect::<Result<_, _>>()?;
    entries.sort_by_key(DirEntry::file_name);
    Ok(entries)
}

/// Whether a folder is a store, a backup or a remote. Their files are no documents.
fn is_xudanus(folder: &Path) -> bool {
    let manifest = folder.join("MANIFEST");
    let mut start = [0; MAGIC.len()];
    let is_store = manifest.is_file()
        && File::open(manifest).and_then(|mut file| file.read_exact(&mut start)).is_ok()
        && start == MAGIC;
    is_store || (folder.join("xudanu-remote").is_file() && folder.join("logs").is_dir())
}

fn some_of(names: &BTreeSet<String>) -> String {
    let shown = Vec::from_iter(names.iter().take(SHOWN).map(String::as_str)).join(", ");
    match names.len().saturating_sub(SHOWN) {
        0 => shown,
        more => format!("{shown} and {}", words::count(more, "other")),
    }
}

impl Listing {
    pub fn of(root: &Path, job: &Job<'_>) -> Result<Self> {
        let store = job.destination.folder().and_then(|path| path.canonicalize().ok());
        ensure!(store.as_deref() != Some(root), "a store cannot be imported into itself");
        ensure!(
            !is_xudanus(root),
            "{} is a store, a backup or a remote; import its `xudanu export`, or `xudanu pull` from a remote",
            root.display()
        );
        let mut walk = Walk {
            job,
            store,
            excluded: Patterns::given(root, &job.options.exclude)?,
            pending: Vec::new(),
            listing: Self::default(),
            left_out: BTreeSet::new(),
            unignored: BTreeSet::new(),
        };
        walk.pending.push(Pending {
            prefix: String::new(),
            path: root.into(),
            entries: entries(root).with_context(|| format!("cannot read {}", root.display()))?,
            ignored: Some(walk.if_needed(Patterns::of_git_around(root))?),
        });
        while let Some(mut folder) = walk.pending.pop() {
            if let Some(ignored) = &mut folder.ignored {
                walk.if_needed(ignored.add_gitignore(&folder.path))?;
            }
            for entry in &folder.entries {
                job.check_cancelled()?;
                walk.visit(&folder, entry);
            }
        }
        if !walk.left_out.is_empty() {
            job.note(format_args!("left out {}", some_of(&walk.left_out)));
        }
        if !walk.unignored.is_empty() {
            job.note(format_args!(
                "importing what git ignores: {}; --gitignore leaves that out, and --exclude other files",
                some_of(&walk.unignored)
            ));
        }
        Ok(walk.listing)
    }

    /// Whether the folder has a file of this name, or may have one where nobody looked.
    pub fn may_have(&self, name: &str) -> bool {
        let folders = name.match_indices('/').map(|(at, _)| &name[..at]);
        self.files.contains_key(name)
            || folders.chain([name]).any(|part| self.passed_over.contains(part))
    }
}

impl Walk<'_> {
    /// Without `--gitignore`, git's patterns serve only a note, which is not worth failing for.
    fn if_needed<T: Default>(&self, read: Result<T>) -> Result<T> {
        if self.job.options.gitignore { read } else { Ok(read.unwrap_or_default()) }
    }

    fn visit(&mut self, folder: &Pending, entry: &DirEntry) {
        let path = entry.path();
        let own_name = input::name_of(entry.file_name().as_encoded_bytes());
        let name = format!("{}{own_name}", folder.prefix);
        let is_folder = entry.file_type().is_ok_and(|kind| kind.is_dir());
        let is_ignored = folder.ignored.as_ref().is_none_or(|git| git.matches(&path, is_folder));
        let shown = if is_folder { format!("{name}/") } else { name.clone() };
        if self.excluded.matches(&path, is_folder) || (is_ignored && self.job.options.gitignore) {
            self.left_out.insert(shown);
            self.listing.passed_over.insert(name);
            return;
        }
        let is_escaped = entry.file_name().to_str().is_none();
        let taken = if is_escaped && folder.path.join(&own_name).symlink_metadata().is_ok() {
            Err(input::ESCAPED_NAME_IS_TAKEN.into())
        } else {
            self.take(entry, &name, folder.ignored.as_ref().filter(|_| !is_ignored))
        };
        if let Err(why) = taken {
            self.job.skip(&name, why);
            self.listing.passed_over.insert(name);
            return;
        }
        if is_escaped {
            self.job.note(input::escaped_name_note(&name));
        }
        if is_ignored && folder.ignored.is_some() {
            self.unignored.insert(shown);
        }
    }

    /// Lists a file, or has a folder looked at later. An error is why it is skipped.
    fn take(
        &mut self,
        entry: &DirEntry,
        name: &str,
        ignored: Option<&Patterns>,
    ) -> Result<(), String> {
        let path = entry.path();
        match entry.file_type().map_err(|error| error.to_string())? {
            _ if self.store.as_ref() == Some(&path) => return Err("it is the store itself".into()),
            _ if entry.file_name() == ".git" => return Err("it is git's own".into()),
            kind if kind.is_symlink() => return Err("it is a symbolic link".into()),
            kind if kind.is_dir() && is_xudanus(&path) => {
                return Err("it is a store, a backup or a remote".into());
            }
            kind if kind.is_dir() => self.pending.push(Pending {
                prefix: format!("{name}/"),
                entries: entries(&path).map_err(|error| error.to_string())?,
                path,
                ignored: ignored.cloned(),
            }),
            kind if !kind.is_file() => return Err("it is not a regular file".into()),
            _ => {
                input::check_name(name).map_err(|error| error.to_string())?;
                self.listing.files.insert(name.into(), path);
            }
        }
        Ok(())
    }
}
