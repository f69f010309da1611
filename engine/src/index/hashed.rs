//! A hashed table of a checkpoint: buckets by the top bits of the hash, each a sorted list of
//! varint differences and values. That is about four bytes an entry.

use xudanu_format::wire::{Reader, put_varint};

use super::file::{Checked, Section, end_section};

/// What a bucket holds on average.
const BUCKET: usize = 16;

fn bucket_of(hash: u32, buckets: usize) -> usize {
    ((u64::from(hash) * buckets as u64) >> 32) as usize
}

fn first_hash(bucket: usize, buckets: usize) -> u64 {
    ((bucket as u64) << 32) / buckets as u64
}

pub(super) fn encode(entries: &[(u32, u64)], out: &mut Vec<u8>) {
    let (start, buckets) = (out.len(), (entries.len() / BUCKET).max(1));
    let (mut runs, mut last) = (Vec::with_capacity(buckets), 0);
    for &(hash, value) in entries {
        while runs.len() <= bucket_of(hash, buckets) {
            last = first_hash(runs.len(), buckets);
            runs.push(out.len());
        }
        put_varint(out, u64::from(hash) - last);
        put_varint(out, value);
        last = hash.into();
    }
    runs.resize(buckets, out.len());
    end_section(start, &runs, out);
}

/// Passes a bucket's entries to `take` for as long as it returns true.
fn walk(
    section: Section<'_>,
    bucket: usize,
    buckets: usize,
    mut take: impl FnMut(u32, u64) -> bool,
) -> Checked<()> {
    let (mut from, mut hash) =
        (Reader::new(section.run(bucket, buckets)?), first_hash(bucket, buckets));
    while !from.is_empty() {
        hash = hash.wrapping_add(from.varint()?);
        if !take(hash as u32, from.varint()?) {
            break;
        }
    }
    Ok(())
}

/// Up to `limit` values of `wanted`.
pub(super) fn get(section: Section<'_>, wanted: u32, limit: usize) -> Checked<Vec<u64>> {
    let (buckets, mut found) = (section.runs()?, Vec::new());
    walk(section, bucket_of(wanted, buckets), buckets, |hash, value| {
        if hash == wanted {
            found.push(value);
        }
        hash <= wanted && found.len() < limit
    })?;
    Ok(found)
}

pub(super) fn all(section: Section<'_>) -> Checked<Vec<(u32, u64)>> {
    let buckets = section.runs()?;
    let mut found = Vec::with_capacity((buckets + 1) * BUCKET);
    for bucket in 0..buckets {
        walk(section, bucket, buckets, |hash, value| {
            found.push((hash, value));
            true
        })?;
    }
    Ok(found)
}
