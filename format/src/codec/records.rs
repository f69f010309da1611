//! Fixed-size records as columns, one for each field, and without their CRCs.

use foldhash::HashMap;

use super::{
    Aids,
    columns::{ColumnReader, Columns},
    predictions::{Earlier, Fields, Predicted},
    recipes::{RecipeReader, RecipeWriter},
};
use crate::{
    Extent, FormatError, Result, StoreId, StreamKind, checksum,
    error::require,
    records::{CommitRecord, Crum, EditionRecord, Form, Record, Trace},
    wire::Reader,
};

const HASH_LEN: usize = 32;
/// The column that has, for each hash, how many of its bytes are in the noise. The rest are zeros.
const HASH_LENS: usize = 17;
/// In that column: the id follows from a recipe.
const BY_RECIPE: u64 = 33;

/// Whether a record of a log is one of those that typing leaves, which take next to no room.
pub fn is_keystroke(kind: StreamKind, record: &[u8]) -> bool {
    match kind {
        StreamKind::Editions => record.starts_with(&[0; HASH_LEN]),
        StreamKind::Crums => {
            Crum::read_fields(&mut Reader::new(record)).is_ok_and(|crum| crum.form != Form::Whole)
        }
        _ => false,
    }
}

/// The records so far.
#[derive(Default)]
struct History {
    previous: Fields,
    /// The last record of each other work or home, and one more than its number.
    others: HashMap<u64, (Fields, u64)>,
    after_previous: u64,
}

impl History {
    /// For a record whose first field is `owner`.
    #[inline(always)]
    fn earlier(&self, owner: u64) -> Earlier<'_> {
        let (same, after_same) = if owner == self.previous[0] {
            (&self.previous, self.after_previous)
        } else {
            self.others.get(&owner).map_or((&[0; _], 0), |(fields, after)| (fields, *after))
        };
        Earlier { previous: &self.previous, same, after_same }
    }

    #[inline(always)]
    fn push<R: Record>(&mut self, fields: Fields, number: u64) {
        if fields[0] != self.previous[0] && R::LOG != StreamKind::Commits {
            self.others.insert(self.previous[0], (self.previous, self.after_previous));
        }
        self.previous = fields;
        self.after_previous = number + 1;
    }
}

/// The number of the first record, if the block is one run of whole records.
fn first_number<R: Record>(extents: &[Extent]) -> Option<u64> {
    let [Extent { offset, len, .. }] = *extents else { return None };
    let size = R::SIZE as u64;
    (offset.is_multiple_of(size) && len.is_multiple_of(size)).then_some(offset / size)
}

fn crc_place<R: Record>(number: u64) -> u64 {
    (R::LOG as u64) << 56 | number
}

/// None unless `raw` is whole records with the right CRCs.
pub(super) fn encode(extents: &[Extent], raw: &[u8], aids: Aids<'_>) -> Option<Columns> {
    match extents.first()?.stream.kind {
        StreamKind::Commits => encode_as::<CommitRecord>(extents, raw, aids),
        StreamKind::Editions => encode_as::<EditionRecord>(extents, raw, aids),
        StreamKind::Crums => encode_as::<Crum>(extents, raw, aids),
        StreamKind::Traces => encode_as::<Trace>(extents, raw, aids),
        _ => None,
    }
}

fn encode_as<R: Predicted>(extents: &[Extent], raw: &[u8], aids: Aids<'_>) -> Option<Columns> {
    let first = first_number::<R>(extents)?;
    let mut columns = Columns::default();
    columns.noise.extend(aids.store.0);
    let mut recipes = match aids.recipes {
        Some(recipes) if R::LOG == StreamKind::Crums => Some(RecipeWriter::new(recipes, raw)?),
        _ => None,
    };
    let mut history = History::default();
    for (number, record) in (first..).zip(raw.chunks(R::SIZE)) {
        let body = checksum::strip(record, &aids.store.0, crc_place::<R>(number)).ok()?;
        let from = &mut Reader::new(body);
        if R::HAS_HASH {
            let hash = from.array::<HASH_LEN>().ok()?;
            if recipes.as_mut().is_some_and(|recipes| recipes.put_next(&mut columns)) {
                columns.put(HASH_LENS, BY_RECIPE);
            } else {
                let len = hash.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1);
                columns.put(HASH_LENS, len as u64);
                columns.noise.extend(hash.iter().take(len));
            }
        }
        let mut fields = Fields::default();
        for (field, &width) in fields.iter_mut().zip(R::WIDTHS) {
            let bytes = from.take(width as u64).ok()?;
            *field = bytes.iter().rfold(0, |value, &byte| value << 8 | u64::from(byte));
        }
        let earlier = history.earlier(fields[0]);
        for (index, &field) in fields.iter().enumerate().take(R::WIDTHS.len()) {
            columns.put_near(index, field, R::expected(index, &fields, &earlier));
        }
        history.push::<R>(fields, number);
    }
    Some(columns)
}

pub(super) fn decode(extents: &[Extent], columns: ColumnReader<'_>) -> Result<Vec<u8>> {
    match extents.first().map(|first| first.stream.kind) {
        Some(StreamKind::Commits) => decode_as::<CommitRecord>(extents, columns),
        Some(StreamKind::Editions) => decode_as::<EditionRecord>(extents, columns),
        Some(StreamKind::Crums) => decode_as::<Crum>(extents, columns),
        Some(StreamKind::Traces) => decode_as::<Trace>(extents, columns),
        _ => Err(FormatError::Malformed("a block of records is not of a log")),
    }
}

fn decode_as<R: Predicted>(extents: &[Extent], mut columns: ColumnReader<'_>) -> Result<Vec<u8>> {
    let not_whole = FormatError::Malformed("a block has a part of a record");
    let first = first_number::<R>(extents).ok_or(not_whole)?;
    let len: u64 = extents.iter().map(|extent| extent.len).sum();
    let store = StoreId(columns.noise.array()?);
    let mut raw = Vec::with_capacity(len as usize + size_of::<u64>());
    let mut history = History::default();
    let mut recipes = RecipeReader::default();
    for number in first..first + len / R::SIZE as u64 {
        let start = raw.len();
        let mut has_recipe = false;
        if R::HAS_HASH {
            let len = columns.get(HASH_LENS)?;
            has_recipe = len == BY_RECIPE && R::LOG == StreamKind::Crums;
            if !has_recipe {
                require(len <= HASH_LEN as u64, "a hash is too long")?;
                raw.extend_from_slice(columns.noise.take(len)?);
            }
            raw.resize(start + HASH_LEN, 0);
        }
        let mut fields = Fields::default();
        fields[0] = columns.get_near(0, history.previous[0])?;
        let earlier = history.earlier(fields[0]);
        for (index, &width) in R::WIDTHS.iter().enumerate() {
            let field = match index {
                0 => fields[0],
                _ => columns.get_near(index, R::expected(index, &fields, &earlier))?,
            };
            if let Some(place) = fields.get_mut(index) {
                *place = field;
            }
            // Writing a whole word and cutting it back is quicker than a copy of varying length.
            raw.extend_from_slice(&field.to_le_bytes());
            raw.truncate(raw.len() - size_of::<u64>() + width);
        }
        history.push::<R>(fields, number);
        if has_recipe {
            recipes.fill_in_last_id(&mut raw, &mut columns)?;
        }
        checksum::append(&mut raw, start, &store.0, crc_place::<R>(number));
    }
    Ok(raw)
}
