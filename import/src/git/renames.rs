//! Pairing the files that a commit adds with those that it removes, as git does: equal content
//! first, then the most alike, down to half.

use std::{
    cmp::Reverse,
    collections::HashMap,
    hash::{DefaultHasher, Hash, Hasher},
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

/// For each of `added`, the place in `removed` of the file that it was.
pub fn pair(
    repo: &Repository,
    removed: &[ObjectId],
    added: &[ObjectId],
) -> Result<Vec<Option<usize>>> {
    let mut unpaired = HashMap::<ObjectId, Vec<usize>>::new();
    for (place, blob) in removed.iter().enumerate().rev().filter(|(_, blob)| !blob.is_empty_blob())
    {
        unpaired.entry(*blob).or_default().push(place);
    }
    let mut sources = Vec::from_iter(added.iter().map(|blob| unpaired.get_mut(blob)?.pop()));
    let olds = Vec::from_iter(unpaired.into_values().flatten());
    let news = Vec::from_iter((0..added.len()).filter(|&new| sources[new].is_none()));
    if !(1..=MAX_PAIRS).contains(&olds.len().saturating_mul(news.len())) {
        return Ok(sources);
    }
    let profiles: Vec<_> =
        olds.iter().map(|&old| Profile::of(repo, removed[old])).collect::<Result<_>>()?;
    let mut likely = Vec::new();
    for new in news {
        let of_new = Profile::of(repo, added[new])?;
        for (&old, profile) in olds.iter().zip(&profiles) {
            let percent = of_new.percent_shared(profile);
            likely.extend((percent >= MIN_PERCENT).then_some((Reverse(percent), new, old)));
        }
    }
    likely.sort_unstable();
    let mut taken = vec![false; removed.len()];
    for (_, new, old) in likely {
        if sources[new].is_none() && !taken[old] {
            sources[new] = Some(old);
            taken[old] = true;
        }
    }
    Ok(sources)
}
