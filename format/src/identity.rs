//! The hashes that name editions and revisions. None of them depends on how bytes are stored.

use crate::{
    RevisionId, StoreId, WorkId,
    catalog::Details,
    records::Form,
    wire::{put_bytes, put_varint},
};

/// Never part of UTF-8, so it sets structure apart from text.
const ESCAPE: u8 = 0xff;
/// What follows it.
const GAP: u8 = 1;
const ELEMENT: u8 = 2;
const ORIGIN: u8 = 3;
const EDIT: u8 = 4;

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
            self.hasher.update(&[ESCAPE, GAP]).update(&std::mem::take(&mut self.gap).to_le_bytes());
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
        self.mark(ELEMENT, &[encoded.len() as u64]);
        self.hasher.update(encoded);
    }

    /// Adds an edition's origin. Its default, if any, comes before and its content after.
    pub fn origin(&mut self, origin: i64) {
        self.mark(ORIGIN, &[origin as u64]);
    }

    /// Starts an edit that keeps and deletes so many positions. What it inserts follows.
    pub fn edit(&mut self, keep: u64, delete: u64) {
        self.mark(EDIT, &[keep, delete]);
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
        let context = Context::new(self.work, self.origin, self.details);
        let input = &mut Vec::with_capacity(192);
        context.id((self.time, self.clock), (self.form, self.content), self.parents, input)
    }
}

/// The part of an id's input that a run of edits has in common: the work, the store and the details.
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Context(Vec<u8>);

impl Context {
    /// The bytes of the two ids, which come before the rest of the input.
    const IDS_LEN: usize = 32;

    /// The `origin` and `more_parents` of the details are local, and left out.
    pub fn new(work: WorkId, origin: StoreId, details: &Details) -> Self {
        let mut out = Vec::with_capacity(64);
        out.extend(work.0.iter().chain(&origin.0));
        let Details { author, message, branch, properties, sources, .. } = details;
        [author, message, branch].iter().for_each(|text| put_bytes(&mut out, text.as_bytes()));
        put_varint(&mut out, properties.len() as u64);
        for text in properties.iter().flat_map(|(key, value)| [key, value]) {
            put_bytes(&mut out, text.as_bytes());
        }
        for ids in [&details.read_clubs, &details.endorsements] {
            put_varint(&mut out, ids.len() as u64);
            ids.iter().for_each(|&id| put_varint(&mut out, id));
        }
        for source in sources {
            out.extend(source.work.0.iter().chain(&source.revision.0));
            [source.start, source.len, source.at].iter().for_each(|&n| put_varint(&mut out, n));
        }
        Self(out)
    }

    pub(crate) fn from_bytes(bytes: &[u8]) -> Self {
        Self(bytes.to_vec())
    }

    pub(crate) fn bytes(&self) -> &[u8] {
        &self.0
    }

    /// The id of a revision with this context. `input` is only room to work in.
    pub(crate) fn id(
        &self,
        (time, clock): (i64, i64),
        (form, content): (Form, [u8; 32]),
        parents: &[RevisionId],
        input: &mut Vec<u8>,
    ) -> RevisionId {
        let (ids, details) = self.0.split_at(Self::IDS_LEN.min(self.0.len()));
        input.clear();
        for field in [ids, &time.to_le_bytes(), &clock.to_le_bytes(), &[form as u8], &content] {
            input.extend_from_slice(field);
        }
        put_varint(input, parents.len() as u64);
        parents.iter().for_each(|parent| input.extend_from_slice(&parent.0));
        input.extend_from_slice(details);
        RevisionId(blake3::hash(input).into())
    }
}

/// What a [`ContentHasher`] gives for edits that keep, delete and insert text, but sooner. `input` is
/// only room to work in.
pub(crate) fn hash_text_edits<'a>(
    edits: impl Iterator<Item = (u64, u64, &'a [u8])>,
    input: &mut Vec<u8>,
) -> [u8; 32] {
    input.clear();
    input.extend([ESCAPE, ORIGIN, 0, 0, 0, 0, 0, 0, 0, 0]);
    for (keep, delete, inserted) in edits {
        for part in [&[ESCAPE, EDIT][..], &keep.to_le_bytes(), &delete.to_le_bytes(), inserted] {
            input.extend_from_slice(part);
        }
    }
    blake3::hash(input).into()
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
