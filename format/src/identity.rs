//! The hashes that name editions and revisions. None of them depends on how bytes are stored.

use crate::{
    RevisionId, StoreId, WorkId,
    catalog::Details,
    records::Form,
    wire::{put_bytes, put_varint},
};

/// Never part of UTF-8, so it sets structure apart from text.
const ESCAPE: u8 = 0xff;

/// Hashes content, however it is cut into pieces. For a plain text the result is the BLAKE3 of its
/// UTF-8.
#[derive(Clone, Debug, Default)]
pub struct ContentHasher {
    hasher: blake3::Hasher,
    /// Empty positions that are not hashed yet, since more may follow.
    gap: u64,
}

impl ContentHasher {
    fn flush_gap(&mut self) {
        if self.gap > 0 {
            self.hasher.update(&[ESCAPE, 1]).update(&std::mem::take(&mut self.gap).to_le_bytes());
        }
    }

    /// Adds the escape byte, a tag and some numbers.
    fn mark(&mut self, tag: u8, numbers: &[u64]) {
        self.flush_gap();
        self.hasher.update(&[ESCAPE, tag]);
        for number in numbers {
            self.hasher.update(&number.to_le_bytes());
        }
    }

    /// Adds characters.
    pub fn run(&mut self, utf8: &[u8]) {
        self.flush_gap();
        self.hasher.update(utf8);
    }

    /// Adds empty positions.
    pub fn gap(&mut self, width: u64) {
        self.gap = self.gap.saturating_add(width);
    }

    /// Adds an encoded element.
    pub fn element(&mut self, encoded: &[u8]) {
        self.mark(2, &[encoded.len() as u64]);
        self.hasher.update(encoded);
    }

    /// Adds an edition's origin. Its default, if any, comes before and its content after.
    pub fn origin(&mut self, origin: i64) {
        self.mark(3, &[origin as u64]);
    }

    /// Starts an edit that keeps and deletes so many positions. What it inserts follows.
    pub fn edit(&mut self, keep: u64, delete: u64) {
        self.mark(4, &[keep, delete]);
    }

    /// The hash.
    pub fn finish(mut self) -> [u8; 32] {
        self.flush_gap();
        self.hasher.finalize().into()
    }
}

/// All that a revision's id covers.
#[derive(Clone, Copy, Debug)]
pub struct Identity<'a> {
    /// Its work.
    pub work: WorkId,
    /// The store that made it.
    pub origin: StoreId,
    /// Its parents, in order.
    pub parents: &'a [RevisionId],
    /// Its time.
    pub time: i64,
    /// Its clock.
    pub clock: i64,
    /// How it came about.
    pub form: Form,
    /// What `form` says: the hash of its edition or its edits, or its source's id.
    pub content: [u8; 32],
    /// Its details. Their `origin` and `more_parents` are local, and left out.
    pub details: &'a Details,
}

impl Identity<'_> {
    /// The id.
    pub fn id(&self) -> RevisionId {
        let mut out = Vec::with_capacity(192);
        let time = self.time.to_le_bytes();
        let clock = self.clock.to_le_bytes();
        for field in
            [&self.work.0[..], &self.origin.0, &time, &clock, &[self.form as u8], &self.content]
        {
            out.extend_from_slice(field);
        }
        put_varint(&mut out, self.parents.len() as u64);
        self.parents.iter().for_each(|parent| out.extend(parent.0));
        let Details { author, message, branch, properties, sources, .. } = self.details;
        [author, message, branch].iter().for_each(|text| put_bytes(&mut out, text.as_bytes()));
        put_varint(&mut out, properties.len() as u64);
        for text in properties.iter().flat_map(|(key, value)| [key, value]) {
            put_bytes(&mut out, text.as_bytes());
        }
        for ids in [&self.details.read_clubs, &self.details.endorsements] {
            put_varint(&mut out, ids.len() as u64);
            ids.iter().for_each(|&id| put_varint(&mut out, id));
        }
        for source in sources {
            out.extend(source.work.0.iter().chain(&source.revision.0));
            [source.start, source.len, source.at].iter().for_each(|&n| put_varint(&mut out, n));
        }
        RevisionId(blake3::hash(&out).into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_id_covers_each_detail_but_the_local_ones() {
        let id_with = |change: fn(&mut Details)| {
            let mut details = Details::default();
            change(&mut details);
            let identity = Identity {
                work: WorkId([1; 16]),
                origin: StoreId([2; 16]),
                parents: &[],
                time: 3,
                clock: 4,
                form: Form::Whole,
                content: [5; 32],
                details: &details,
            };
            identity.id()
        };
        // The same value in different fields must give different ids.
        let changes: [fn(&mut Details); 9] = [
            |_| {},
            |details| details.author = "a".into(),
            |details| details.message = "a".into(),
            |details| details.branch = "a".into(),
            |details| details.properties = [("a".into(), "".into())].into(),
            |details| details.properties = [("".into(), "a".into())].into(),
            |details| details.read_clubs = vec![0],
            |details| details.endorsements = vec![0],
            |details| details.sources = vec![Default::default()],
        ];
        assert_eq!(std::collections::BTreeSet::from(changes.map(id_with)).len(), changes.len());
        assert_eq!(id_with(|details| details.more_parents = vec![1]), id_with(|_| {}));
        assert_eq!(id_with(|details| details.origin = Some(StoreId([9; 16]))), id_with(|_| {}));
    }
}
