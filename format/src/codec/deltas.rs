//! A shape stream as columns.
//!
//! Nothing in the stream says where a delta starts. So it is cut into *items* by what they look like:
//! edits, runs, and bytes that are neither. A wrong guess costs room, and never exactness.

use super::columns::{ColumnReader, Columns};
use crate::{
    Extent, FormatError, Result,
    error::require,
    wire::{Reader, put_varint},
};

/// The columns.
const ITEMS: usize = 0;
const FIRST_KEPT: usize = 1;
const LATER_KEPT: usize = 2;
const KEPT_EXTRAS: usize = 3;
const DELETED: usize = 4;
const DELETED_EXTRAS: usize = 5;
const COUNTS: usize = 6;
const HOMES: usize = 7;
const OFFSETS: usize = 8;
const LENS: usize = 9;
const LEN_EXTRAS: usize = 10;
const BYTES: usize = 11;

/// The kinds of item.
const BYTE: u64 = 0;
/// The two zeros that most deltas start with, and an edit up to its count of pieces.
const FIRST_EDIT: u64 = 1;
const LATER_EDIT: u64 = 2;
/// A run of the stream's own home that starts after all before it.
const NEXT_RUN: u64 = 3;
const OWN_RUN: u64 = 4;
const FOREIGN_RUN: u64 = 5;

/// The tag that a run starts with.
const RUN_TAG: u64 = 1;

/// What the items of one extent so far lead one to expect.
#[derive(Default)]
struct Expectation {
    /// Where the last first edit ended, with what it inserted.
    cursor: u64,
    is_in_first_edit: bool,
    kept_extras: [u64; 2],
    /// The end of the last run of this home, and the highest.
    last_end: u64,
    highest_end: u64,
}

impl Expectation {
    /// The extras of what a first edit keeps, if it deletes what was typed last.
    fn first_extras(&self, deleted_extra: u64) -> [u64; 2] {
        [self.kept_extras[0].wrapping_sub(deleted_extra), self.kept_extras[1]]
    }

    fn pass_edit(&mut self, is_first: bool, keep: u64, extras: [u64; 2]) {
        self.is_in_first_edit = is_first;
        if is_first {
            self.cursor = keep;
            self.kept_extras = extras;
        }
    }

    fn pass_run(&mut self, is_own: bool, [offset, len, extra]: [u64; 3]) {
        if self.is_in_first_edit {
            self.cursor = self.cursor.wrapping_add(len).wrapping_sub(extra);
            // A `zig` is twice the number that it stands for.
            self.kept_extras[0] = self.kept_extras[0].wrapping_add(extra.wrapping_mul(2));
        }
        if is_own {
            self.last_end = offset.wrapping_add(len);
            self.highest_end = self.highest_end.max(self.last_end);
        }
    }
}

/// The next numbers and what follows them, if each is written in the shortest way.
fn numbers<const N: usize>(bytes: &[u8]) -> Option<([u64; N], &[u8])> {
    let mut from = Reader::new(bytes);
    let mut numbers = [0; N];
    for number in &mut numbers {
        let before = from.rest().len();
        *number = from.varint().ok()?;
        let shortest = (u64::BITS - number.leading_zeros()).div_ceil(7).max(1);
        (before - from.rest().len() == shortest as usize).then_some(())?;
    }
    Some((numbers, from.rest()))
}

struct Encoder<'a> {
    columns: &'a mut Columns,
    home: u64,
    expected: Expectation,
    /// How many pieces the last edit has yet to get.
    pieces_due: u64,
}

impl Encoder<'_> {
    /// Each of these writes an item from the start of `bytes`, and returns the rest.
    fn put_edit<'b>(&mut self, bytes: &'b [u8], is_first: bool) -> Option<&'b [u8]> {
        let bytes = if is_first { bytes.strip_prefix(&[0, 0])? } else { bytes };
        let ([keep, kept_bytes, kept_chars, delete, deleted_bytes, deleted_chars, count], rest) =
            numbers(bytes)?;
        let is_likely = (keep > 0 || (is_first && kept_bytes == 0))
            && kept_chars == 0
            && deleted_chars == 0
            && (delete > 0 || (count > 0 && deleted_bytes == 0));
        // With elements, code points and positions differ. Then a run of pieces must follow.
        let has_elements = count > 0
            && rest.first().is_some_and(|&tag| tag <= 2)
            && (keep > 0 || delete > 0)
            && is_first;
        if !is_likely && !has_elements {
            return None;
        }
        let extras = [kept_bytes, kept_chars];
        let Self { columns, expected, .. } = self;
        columns.put(ITEMS, if is_first { FIRST_EDIT } else { LATER_EDIT });
        columns.put(DELETED, delete);
        [deleted_bytes, deleted_chars]
            .into_iter()
            .for_each(|extra| columns.put(DELETED_EXTRAS, extra));
        if is_first {
            columns.put_near(FIRST_KEPT, keep, expected.cursor.wrapping_sub(delete));
        } else {
            columns.put(LATER_KEPT, keep);
        }
        for (extra, before) in extras.into_iter().zip(expected.first_extras(deleted_bytes)) {
            columns.put_near(KEPT_EXTRAS, extra, if is_first { before } else { 0 });
        }
        columns.put(COUNTS, count);
        expected.pass_edit(is_first, keep, extras);
        self.pieces_due = count;
        Some(rest)
    }

    fn put_run<'b>(&mut self, bytes: &'b [u8]) -> Option<&'b [u8]> {
        let ([tag, home, offset, len, extra], rest) = numbers(bytes)?;
        if self.pieces_due == 0 || tag != RUN_TAG || home == 0 || extra >= len {
            return None;
        }
        let Self { columns, expected, .. } = self;
        if home != self.home {
            columns.put(ITEMS, FOREIGN_RUN);
            columns.put_near(HOMES, home, self.home);
            columns.put(OFFSETS, offset);
        } else if offset == expected.highest_end {
            columns.put(ITEMS, NEXT_RUN);
        } else {
            columns.put(ITEMS, OWN_RUN);
            columns.put_near(OFFSETS, offset, expected.last_end);
        }
        columns.put(LENS, len);
        columns.put(LEN_EXTRAS, extra);
        expected.pass_run(home == self.home, [offset, len, extra]);
        self.pieces_due -= 1;
        Some(rest)
    }
}

/// None if most of `raw` is no edits or runs, as in the stream of details.
pub(super) fn encode(extents: &[Extent], mut raw: &[u8]) -> Option<Columns> {
    if extents.first()?.stream.home == 0 {
        return None;
    }
    let mut columns = Columns::default();
    let mut budget = raw.len() / 2;
    for extent in extents {
        let mut bytes = raw.split_off(..extent.len as usize)?;
        let mut encoder = Encoder {
            columns: &mut columns,
            home: extent.stream.home.into(),
            expected: Expectation::default(),
            // An extent may start amid the pieces of an edit.
            pieces_due: if extent.offset > 0 { u64::MAX } else { 0 },
        };
        while let Some((&byte, after_byte)) = bytes.split_first() {
            let item = (encoder.put_run(bytes))
                .or_else(|| encoder.put_edit(bytes, true))
                .or_else(|| encoder.put_edit(bytes, false));
            if item.is_none() {
                budget = budget.checked_sub(1)?;
                encoder.columns.put(ITEMS, BYTE);
                encoder.columns.put_slice(BYTES, &[byte]);
            }
            bytes = item.unwrap_or(after_byte);
        }
    }
    Some(columns)
}

pub(super) fn decode(extents: &[Extent], mut columns: ColumnReader<'_>) -> Result<Vec<u8>> {
    let mut raw = Vec::with_capacity(extents.iter().map(|extent| extent.len as usize).sum());
    for extent in extents {
        let end = raw.len() + extent.len as usize;
        let mut expected = Expectation::default();
        while raw.len() < end {
            match columns.get(ITEMS)? {
                BYTE => raw.extend_from_slice(columns.get_slice(BYTES, 1)?),
                item @ (FIRST_EDIT | LATER_EDIT) => {
                    get_edit(&mut columns, item == FIRST_EDIT, &mut expected, &mut raw)?
                }
                item => get_run(
                    &mut columns,
                    (item, extent.stream.home.into()),
                    &mut expected,
                    &mut raw,
                )?,
            }
        }
        require(raw.len() == end, "an item runs past its extent")?;
    }
    Ok(raw)
}

#[inline(always)]
fn get_edit(
    columns: &mut ColumnReader<'_>,
    is_first: bool,
    expected: &mut Expectation,
    raw: &mut Vec<u8>,
) -> Result<()> {
    let delete = columns.get(DELETED)?;
    let deleted_extras = [columns.get(DELETED_EXTRAS)?, columns.get(DELETED_EXTRAS)?];
    let (keep, before) = if is_first {
        raw.extend([0, 0]);
        (
            columns.get_near(FIRST_KEPT, expected.cursor.wrapping_sub(delete))?,
            expected.first_extras(deleted_extras[0]),
        )
    } else {
        (columns.get(LATER_KEPT)?, [0; 2])
    };
    let extras =
        [columns.get_near(KEPT_EXTRAS, before[0])?, columns.get_near(KEPT_EXTRAS, before[1])?];
    let count = columns.get(COUNTS)?;
    for number in [keep, extras[0], extras[1], delete, deleted_extras[0], deleted_extras[1], count]
    {
        put_varint(raw, number);
    }
    expected.pass_edit(is_first, keep, extras);
    Ok(())
}

#[inline(always)]
fn get_run(
    columns: &mut ColumnReader<'_>,
    (item, own): (u64, u64),
    expected: &mut Expectation,
    raw: &mut Vec<u8>,
) -> Result<()> {
    let (home, offset) = match item {
        NEXT_RUN => (own, expected.highest_end),
        OWN_RUN => (own, columns.get_near(OFFSETS, expected.last_end)?),
        FOREIGN_RUN => (columns.get_near(HOMES, own)?, columns.get(OFFSETS)?),
        _ => return Err(FormatError::Malformed("a block has an unknown item")),
    };
    let len = columns.get(LENS)?;
    let extra = columns.get(LEN_EXTRAS)?;
    for number in [RUN_TAG, home, offset, len, extra] {
        put_varint(raw, number);
    }
    expected.pass_run(item != FOREIGN_RUN, [offset, len, extra]);
    Ok(())
}
