//! Finding a passage in the strings of all turns.

use std::ops::Range;

use xudanu_engine::{Error as StoreError, Hit, Search};

use super::records::{Records, TEXTS, Turn, holder_of};
use crate::{Error, Result, payload::SEPARATOR};

/// The most bytes that are shown of a match, and on each side of it.
const MATCH_BYTES: usize = 1000;
const SIDE_BYTES: usize = 80;

/// A turn that holds the passage, and the first place where it does.
pub struct Found {
    pub turn: Turn,
    /// What comes before the match in its string, the match, and what follows.
    pub excerpt: [String; 3],
}

/// Up to `limit` turns, in the order in which their payloads first arrived.
pub fn find(records: &Records, passage: &str, how: Search, limit: usize) -> Result<Vec<Found>> {
    let hits = records.0.find(passage, &how.prefix(TEXTS)).map_err(|error| match error {
        StoreError::Invalid { .. } => Error::Malformed(error.to_string()),
        error => error.into(),
    })?;
    let mut found = Vec::new();
    let mut last_work = None;
    for hit in hits {
        let Hit { work, work_id, revision, bytes, .. } = hit?;
        let Some(holder) = holder_of(&work).filter(|_| last_work != Some(work_id)) else {
            continue;
        };
        last_work = Some(work_id);
        // A repair may have kept a text and lost its turn.
        let Some(first) = records.find_turn(holder)? else { continue };
        let excerpt = excerpt(&records.0.text((&*work, revision))?, bytes);
        let repeats = records.repeats(first.hash)?.map(|id| records.find_turn(id?));
        for turn in std::iter::once(Ok(first)).chain(repeats.filter_map(Result::transpose)) {
            found.push(Found { turn: turn?, excerpt: excerpt.clone() });
            if found.len() >= limit {
                return Ok(found);
            }
        }
    }
    Ok(found)
}

fn excerpt(text: &str, place: Range<u64>) -> [String; 3] {
    let start = text.floor_char_boundary(place.start as usize);
    let end = text.floor_char_boundary((place.end as usize).min(start + MATCH_BYTES));
    // Wide enough that a separator at the edge is seen whole.
    let reach = SIDE_BYTES + SEPARATOR.len();
    let before = &text[text.floor_char_boundary(start.saturating_sub(reach))..start];
    let before = before.rsplit_once(SEPARATOR).map_or(before, |(_, own)| own);
    let after = &text[end..text.ceil_char_boundary(end + reach)];
    let after = after.split_once(SEPARATOR).map_or(after, |(own, _)| own);
    let before = &before[before.ceil_char_boundary(before.len().saturating_sub(SIDE_BYTES))..];
    [before, &text[start..end], &after[..after.floor_char_boundary(SIDE_BYTES)]].map(Into::into)
}
