//! The sorted section of a checkpoint: short runs of entries, each key stored as a change to the
//! one before.

use xudanu_format::wire::{Reader, put_bytes, put_varint};

use super::{
    Bytes,
    file::{Checked, Section, Unsound, end_section},
};

const RUN: usize = 8;

pub(super) fn encode(entries: impl Iterator<Item = (Bytes, Bytes)>, out: &mut Vec<u8>) {
    let (start, mut runs, mut last) = (out.len(), Vec::new(), Bytes::new());
    for (index, (key, value)) in entries.enumerate() {
        if index % RUN == 0 {
            runs.push(out.len());
            last.clear();
        }
        let shared = last.iter().zip(&key).take_while(|(a, b)| a == b).count();
        put_varint(out, shared as u64);
        put_bytes(out, &key[shared..]);
        put_bytes(out, &value);
        last = key;
    }
    end_section(start, &runs, out);
}

/// Walks a section in order.
pub(super) struct Cursor<'a> {
    section: Section<'a>,
    runs: usize,
    next_run: usize,
    run: Reader<'a>,
    key: Bytes,
}

impl<'a> Cursor<'a> {
    /// Starts within a run's length before `key`.
    pub fn near(section: Section<'a>, key: &[u8]) -> Checked<Self> {
        let runs = section.runs()?;
        let (mut low, mut high) = (0, runs);
        while high - low > 1 {
            let middle = low + (high - low) / 2;
            let mut first = Reader::new(section.run(middle, runs)?);
            first.u8()?;
            if first.bytes()? <= key { low = middle } else { high = middle }
        }
        Ok(Self { section, runs, next_run: low, run: Reader::new(&[]), key: Bytes::new() })
    }

    pub fn advance(&mut self) -> Checked<Option<(&Bytes, &'a [u8])>> {
        if self.run.is_empty() {
            if self.next_run == self.runs {
                return Ok(None);
            }
            self.run = Reader::new(self.section.run(self.next_run, self.runs)?);
            self.next_run += 1;
        }
        let shared: usize = self.run.narrow()?;
        if shared > self.key.len() {
            return Err(Unsound);
        }
        self.key.truncate(shared);
        self.key.extend_from_slice(self.run.bytes()?);
        Ok(Some((&self.key, self.run.bytes()?)))
    }
}

pub(super) fn get(section: Section<'_>, wanted: &[u8]) -> Checked<Option<Bytes>> {
    let mut cursor = Cursor::near(section, wanted)?;
    while let Some((key, value)) = cursor.advance()? {
        if **key >= *wanted {
            return Ok((**key == *wanted).then(|| Bytes::from_slice(value)));
        }
    }
    Ok(None)
}

/// Up to `limit` entries with `prefix`, from the key `from` on.
pub(super) fn scan(
    section: Section<'_>,
    prefix: &[u8],
    from: &[u8],
    limit: usize,
) -> Checked<Vec<(Bytes, Bytes)>> {
    let (mut cursor, mut found) = (Cursor::near(section, from)?, Vec::new());
    while found.len() < limit
        && let Some((key, value)) = cursor.advance()?
    {
        if **key >= *from {
            if !key.starts_with(prefix) {
                break;
            }
            found.push((Bytes::from_slice(key), Bytes::from_slice(value)));
        }
    }
    Ok(found)
}
