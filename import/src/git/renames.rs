//! Pairing the files that a commit adds with those that it removes, as git does: equal content
//! first, then the most alike, down to half. Names break ties.

use std::{
    cmp::Reverse,
    collections::HashMap,
    hash::{DefaultHasher, Hash, Hasher},
    rc::Rc,
};

use anyhow::Result;
use gix::{ObjectId, Repository};

/// Beyond this many pairs in one commit, only equal content counts.
const MAX_PAIRS: usize = 1_000_000;
const MIN_PERCENT: usize = 50;
/// Long lines are compared in parts, so that one changed word does not spoil a paragraph.
const PART: usize = 64;

/// How many bytes a file has of each distinct line.
struct Profile {
    len: usize,
    parts: HashMap<u64, usize>,
}

impl Profile {
    fn of(repo: &Repository, blob: ObjectId) -> Result<Self> {
        let blob = repo.find_blob(blob)?;
        let mut parts = HashMap::new();
        for part in
            blob.data.split_inclusive(|&byte| byte == b'\n').flat_map(|line| line.chunks(PART))
        {
            let mut hasher = DefaultHasher::new();
            part.trim_ascii_end().hash(&mut hasher);
            *parts.entry(hasher.finish()).or_default() += part.len();
        }
        Ok(Self { len: blob.data.len(), parts })
    }

    fn percent_shared(&self, other: &Self) -> usize {
        let longer = self.len.max(other.len).max(1);
        if self.len.min(other.len) * 100 < longer * MIN_PERCENT {
            return 0;
        }
        let shared =
            self.parts.iter().filter_map(|(part, len)| Some(len.min(other.parts.get(part)?)));
        shared.sum::<usize>() * 100 / longer
    }
}

/// A path, with its content.
type File = (Rc<str>, ObjectId);

/// The last part of a file's path.
fn own_name(file: &File) -> &str {
    file.0.rsplit('/').next().unwrap_or_default()
}

/// The places of `files`, in the order of their paths.
fn by_path(files: &[File]) -> Vec<usize> {
    let mut places = Vec::from_iter(0..files.len());
    places.sort_by_key(|&place| &files[place].0);
    places
}

/// For each of `added`, the place in `removed` of the file that it was.
pub fn pair(repo: &Repository, removed: &[File], added: &[File]) -> Result<Vec<Option<usize>>> {
    let mut sources = vec![None; added.len()];
    let mut taken = Vec::from_iter(removed.iter().map(|(_, blob)| blob.is_empty_blob()));
    // Among files of equal content, those that keep their name come first.
    for name_of in [own_name as fn(&File) -> &str, |_| ""] {
        let mut unpaired = HashMap::<_, Vec<usize>>::new();
        for old in by_path(removed).into_iter().rev().filter(|&old| !taken[old]) {
            unpaired.entry((removed[old].1, name_of(&removed[old]))).or_default().push(old);
        }
        for new in by_path(added) {
            if sources[new].is_none()
                && let Some(old) =
                    unpaired.get_mut(&(added[new].1, name_of(&added[new]))).and_then(Vec::pop)
            {
                sources[new] = Some(old);
                taken[old] = true;
            }
        }
    }
    let olds = Vec::from_iter((0..removed.len()).filter(|&old| !taken[old]));
    let news = Vec::from_iter((0..added.len()).filter(|&new| sources[new].is_none()));
    if !(1..=MAX_PAIRS).contains(&olds.len().saturating_mul(news.len())) {
        return Ok(sources);
    }
    let profiles: Vec<_> =
        olds.iter().map(|&old| Profile::of(repo, removed[old].1)).collect::<Result<_>>()?;
    let mut likely = Vec::new();
    for new in news {
        let of_new = Profile::of(repo, added[new].1)?;
        for (&old, profile) in olds.iter().zip(&profiles) {
            let percent = of_new.percent_shared(profile);
            let is_named_otherwise = own_name(&removed[old]) != own_name(&added[new]);
            likely.extend((percent >= MIN_PERCENT).then_some((
                Reverse(percent),
                is_named_otherwise,
                new,
                old,
            )));
        }
    }
    likely.sort_unstable();
    for (.., new, old) in likely {
        if sources[new].is_none() && !taken[old] {
            sources[new] = Some(old);
            taken[old] = true;
        }
    }
    Ok(sources)
}
