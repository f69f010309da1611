//! The four fixed-size records. Record `n` of a log lies at `n` times its size.

use serde::{Deserialize, Serialize};

use crate::{
    EditionHash, Extent, FormatError, MAX_STREAM_LEN, Result, RevisionId, StoreId, Stream,
    StreamKind, checksum, error::require, wire::Reader,
};

/// A record of a log, ended by a CRC that is bound to its store, log and number.
pub trait Record: Sized {
    /// The log that holds it.
    const LOG: StreamKind;
    /// Its size in bytes, with the CRC.
    const SIZE: usize;

    /// Appends the fields.
    fn put_fields(&self, out: &mut Vec<u8>);

    /// Reads the fields.
    fn read_fields(from: &mut Reader<'_>) -> Result<Self>;

    /// Where record `number` lies.
    fn extent(number: u64) -> Extent {
        Self::LOG.log().extent(number.saturating_mul(Self::SIZE as u64), Self::SIZE as u64)
    }

    /// Appends this as record `number`.
    fn encode(&self, store: StoreId, number: u64, out: &mut Vec<u8>) {
        let start = out.len();
        self.put_fields(out);
        checksum::append(out, start, &store.0, (Self::LOG as u64) << 56 | number);
    }

    /// Checks and reads record `number`.
    fn decode(bytes: &[u8], store: StoreId, number: u64) -> Result<Self> {
        require(bytes.len() == Self::SIZE, "a record has the wrong size")?;
        let fields = checksum::strip(bytes, &store.0, (Self::LOG as u64) << 56 | number)?;
        Self::read_fields(&mut Reader::new(fields))
    }
}

/// A value with a fixed-size little-endian encoding.
pub(crate) trait Field: Sized {
    const LEN: usize;
    fn put(&self, out: &mut Vec<u8>);
    fn read(from: &mut Reader<'_>) -> Result<Self>;
}

macro_rules! field {
    ($type:ty, $len:expr, |$value:ident, $out:ident| $put:expr, |$from:ident| $read:expr) => {
        impl Field for $type {
            const LEN: usize = $len;
            #[inline]
            fn put(&self, $out: &mut Vec<u8>) {
                let $value = *self;
                $put
            }
            #[inline]
            fn read($from: &mut Reader<'_>) -> Result<Self> {
                $read
            }
        }
    };
}

macro_rules! integer_fields {
    ($($int:ident)*) => {$(
        field!($int, size_of::<$int>(), |v, out| out.extend_from_slice(&v.to_le_bytes()), |from| from.$int());
        // Zero means none, so that erased and absent fields are all zeros.
        field!(Option<$int>, size_of::<$int>(), |v, out| v.map_or(0, |n| n.wrapping_add(1)).put(out),
            |from| Ok(from.$int()?.checked_sub(1)));
    )*};
}

integer_fields!(u16 u32 u64 u128 i64);
field!(bool, 1, |v, out| out.push(v.into()), |from| Ok(from.u8()? != 0));
field!(RevisionId, 32, |v, out| out.extend_from_slice(&v.0), |from| from.array().map(Self));
field!(Option<EditionHash>, 32, |v, out| out.extend_from_slice(&v.unwrap_or_default().0), |from| {
    from.array().map(|hash| (hash != [0; 32]).then_some(EditionHash(hash)))
});

/// Declares a struct whose encoding is its fields in order.
macro_rules! fixed {
    ($(#[$meta:meta])* $name:ident { $($(#[$doc:meta])* $field:ident: $type:ty,)* }) => {
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
        $(#[$meta])*
        pub struct $name { $($(#[$doc])* pub $field: $type,)* }

        impl Field for $name {
            const LEN: usize = 0 $(+ <$type>::LEN)*;
            #[inline]
            fn put(&self, out: &mut Vec<u8>) {
                $(self.$field.put(out);)*
            }
            #[inline]
            fn read(from: &mut Reader<'_>) -> Result<Self> {
                Ok(Self { $($field: Field::read(from)?,)* })
            }
        }
    };
}

macro_rules! records {
    ($($name:ident in $log:ident: $size:literal;)*) => {$(
        const _: () = assert!($name::LEN + 4 == $size);

        impl Record for $name {
            const LOG: StreamKind = StreamKind::$log;
            const SIZE: usize = $size;
            #[inline]
            fn put_fields(&self, out: &mut Vec<u8>) {
                self.put(out);
            }
            #[inline]
            fn read_fields(from: &mut Reader<'_>) -> Result<Self> {
                Self::read(from)
            }
        }
    )*};
}

/// Declares a one-byte enum whose unknown values are refused by name.
macro_rules! byte_enum {
    ($(#[$meta:meta])* $name:ident, $what:literal { $($(#[$doc:meta])* $variant:ident = $byte:literal,)* }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
        #[serde(rename_all = "snake_case")]
        pub enum $name { $($(#[$doc])* $variant = $byte,)* }

        field!($name, 1, |v, out| out.push(v as u8), |from| match from.u8()? {
            $($byte => Ok(Self::$variant),)*
            other => Err(FormatError::Unsupported(format!("{} {other}", $what))),
        });
    };
}

records! {
    CommitRecord in Commits: 60;
    EditionRecord in Editions: 96;
    Crum in Crums: 117;
    Trace in Traces: 32;
}

byte_enum! {
    /// Whether a record still describes something.
    State, "record state" {
        /// It does.
        #[default]
        Live = 0,
        /// Compaction erased what it described.
        Erased = 1,
        /// Repair wrote it in the place of a destroyed record.
        Lost = 2,
    }
}

byte_enum! {
    /// How a revision came about. This decides how it merges and what its id covers.
    Form, "revision form" {
        /// Saved whole. The id covers the edition's hash.
        #[default]
        Whole = 0,
        /// Made by text splices. The id covers the edits.
        Spliced = 1,
        /// Made by other edits, a merge included. The id covers the edits.
        Edited = 2,
        /// The first revision of a fork. The id covers the source's id.
        Forked = 3,
    }
}

fixed! {
    /// How much a store holds after some commit.
    #[derive(Deserialize)]
    Totals {
        /// Commits, which is the last commit's LSN.
        lsn: u64,
        /// Edition records.
        editions: u64,
        /// Crums, and trace positions too.
        crums: u64,
        /// Bytes in the log of changes.
        changes: u64,
        /// Homes. They are numbered from 1.
        homes: u32,
        /// Operations that purged something or declared it lost.
        purges: u32,
    }
}

fixed! {
    /// One commit. Record `n` has LSN `n + 1`.
    CommitRecord {
        /// The store after it.
        totals: Totals,
        /// Milliseconds since 1970.
        time: i64,
        /// Random for each opening of the store, so two copies that diverge can be told apart.
        /// 0 in the place of a destroyed commit.
        writer: u64,
    }
}

fixed! {
    /// An edition, as a delta against another. The delta, then the shortcut, lie in its home's
    /// shape stream.
    EditionRecord {
        /// The start of the hash of the content and then zeros, if it was saved whole. Format 1
/// has all of it. See [`EditionRecord::has_hash`].
        hash: Option<EditionHash>,
        /// The home that stored it.
        home: u32,
        /// The edition that the delta applies to; none means the empty edition.
        base: Option<u64>,
        /// Where the delta lies.
        offset: u64,
        /// The length of the delta.
        delta_len: u32,
        /// The length of a second delta that skips many editions; 0 if there is none.
        shortcut_len: u32,
        /// The edition that the shortcut applies to; none makes it a full image.
        shortcut_base: Option<u64>,
        /// The number of editions since the last full image.
        depth: u32,
        /// The length of its text in bytes.
        bytes: u64,
        /// The length of its text in code points.
        chars: u64,
        /// One bit for each kind of element in it.
        kinds: u16,
        /// Whether its shape is still stored.
        state: State,
        /// Whether it is just a text: one code point at each position from 0, and no default.
        plain: bool,
    }
}

fixed! {
    /// A revision's node in the ancestry graph.
    Crum {
        /// The revision's id.
        id: RevisionId,
        /// The home of its work.
        work: u32,
        /// Its number in the work.
        rev: u32,
        /// Its edition record.
        edition: u64,
        /// The number of its first parent.
        first_parent: Option<u32>,
        /// The number of its second parent. Any more are in its details.
        second_parent: Option<u32>,
        /// Milliseconds since 1970, as given by the caller.
        time: i64,
        /// At least `time`, and above the clock of every parent. It orders concurrent revisions.
        clock: i64,
        /// The commit that added it.
        lsn: u64,
        /// The flags of this crum ORed with those of a run of crums before it.
        canopy: u128,
        /// Where its details lie. See [`Crum::details`].
        details_offset: u64,
        /// The length of its details.
        details_len: u32,
        /// How it came about.
        form: Form,
        /// Whether its content and details are still stored.
        state: State,
        /// Whether it became the work's only head, which then needs no change logged.
        sole_head: bool,
        /// Whether its edition is no longer stored as the edits that its id covers.
        rebased: bool,
        /// Whether it brings back a lost revision, and so replaces an earlier crum.
        restores: bool,
    }
}

fixed! {
    /// A revision's place in the DagWood. Trace `n` belongs to crum `n`.
    Trace {
        /// The home of the work; with `rev`, it names the revision should its crum be destroyed.
        work: u32,
        /// The revision's number.
        rev: u32,
        /// The DagWood branch, named by the number of its first revision.
        branch: u32,
        /// The position along that branch, from 0.
        step: u32,
        /// The latest revision of the branch, up to this one, that starts it or is a merge.
        join: u32,
        /// The number of first-parent steps to a revision without parents.
        depth: u32,
        /// The work's current head once this revision was added.
        head: u32,
    }
}

impl Totals {
    /// Whether nothing is smaller in `later`.
    pub fn precedes(&self, later: &Self) -> bool {
        self.lsn <= later.lsn
            && self.editions <= later.editions
            && self.crums <= later.crums
            && self.changes <= later.changes
            && self.homes <= later.homes
            && self.purges <= later.purges
    }

    /// The length in bytes of one of the logs; none for a stream that belongs to a home.
    pub fn log_len(&self, kind: StreamKind) -> Option<u64> {
        match kind {
            StreamKind::Commits => Some(CommitRecord::extent(self.lsn).offset),
            StreamKind::Editions => Some(EditionRecord::extent(self.editions).offset),
            StreamKind::Crums => Some(Crum::extent(self.crums).offset),
            StreamKind::Traces => Some(Trace::extent(self.crums).offset),
            StreamKind::Changes => Some(self.changes),
            StreamKind::Shape | StreamKind::Text | StreamKind::Blob => None,
        }
    }
}

impl EditionRecord {
    /// What a record keeps of a hash. That is enough to find an equal edition by, and to notice
    /// damage; the id of its revision covers the whole hash.
    pub fn shorten(mut hash: EditionHash) -> EditionHash {
        hash.0[8..].fill(0);
        hash
    }

    /// Whether it has this hash, or the start of it.
    pub fn has_hash(&self, hash: EditionHash) -> bool {
        self.hash == Some(hash) || self.hash == Some(Self::shorten(hash))
    }

    /// Where the delta against `base` lies.
    pub fn delta(&self) -> Extent {
        StreamKind::Shape.of(self.home).extent(self.offset, self.delta_len.into())
    }

    /// The longest step back that this record offers: where that delta lies, and its base.
    pub fn longest_step(&self) -> (Extent, Option<u64>) {
        let delta = self.delta();
        match self.shortcut_len {
            0 => (delta, self.base),
            len => (delta.stream.extent(delta.end(), len.into()), self.shortcut_base),
        }
    }
}

/// The stream with the details of all revisions, in the order of their commits. A commit's author
/// and message then lie side by side with their copies, and compress to one.
pub const DETAILS: Stream = StreamKind::Shape.of(0);

impl Crum {
    /// Added to an offset in [`DETAILS`]. Any lower offset is in the shape stream of the crum's work,
    /// where format 1 has details.
    pub const IN_DETAILS: u64 = MAX_STREAM_LEN;

    /// Where its details lie.
    pub fn details(&self) -> Extent {
        let len = self.details_len.into();
        match self.details_offset.checked_sub(Self::IN_DETAILS) {
            Some(offset) => DETAILS.extent(offset, len),
            None => StreamKind::Shape.of(self.work).extent(self.details_offset, len),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_record_reads_back_only_in_its_own_store_and_place() {
        let store = StoreId([1; 16]);
        // Revision 0 as a parent must not be taken for no parent.
        let crum = Crum {
            first_parent: Some(0),
            time: -1,
            canopy: u128::MAX,
            form: Form::Forked,
            ..Crum::default()
        };
        let mut bytes = Vec::new();
        crum.encode(store, 5, &mut bytes);
        assert_eq!(Crum::decode(&bytes, store, 5), Ok(crum));
        assert!(Crum::decode(&bytes, store, 6).is_err());
        assert!(Crum::decode(&bytes, StoreId([2; 16]), 5).is_err());
        assert!(Crum::decode(&[0; Crum::SIZE], store, 5).is_err());
    }
}
