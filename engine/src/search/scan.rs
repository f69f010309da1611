//! Looking for a target in editions. Along a history, only the surroundings of each edit are read.

use std::{collections::VecDeque, iter::Peekable, ops::Range, sync::Arc};

use xudanu_format::{
    content::{PieceKind, Size},
    records::{Crum, EditionRecord, Form},
};

use super::{sifting, target::Target};
use crate::{
    Error, Result,
    catalog::viewer::ShownWork,
    edition::{load, piece_reader::PieceReader},
    indexing::postings::mentions,
    rope::{
        delta::{Delta, cuts},
        piece::Piece,
        shape::Shape,
        tree::Unit,
    },
    streams::view::View,
    text::{
        chars::{CharOffsets, count_chars, starts_char},
        needle::Needle,
        sequence::Hunk,
        skeleton::Skeleton,
    },
};

/// How many editions of a history are remembered as bases for later ones.
const REMEMBERED: usize = 32;
/// Searching around an edit takes about as long as searching so many times a passage's reach in one go.
const REREAD_FACTOR: u64 = 8;

/// Where an edition holds the target.
#[derive(Default)]
pub(crate) struct Matches {
    /// For a passage only bytes and code points are set, and for an element only the width.
    pub places: Vec<Range<Size>>,
    /// Whether the edition's default element is the target.
    pub in_default: bool,
}

impl Matches {
    pub fn is_empty(&self) -> bool {
        self.places.is_empty() && !self.in_default
    }
}

/// The places of matches in `text`, which starts at `start` of its edition.
fn places(
    matches: Vec<Range<usize>>,
    text: &str,
    start: Size,
) -> impl Iterator<Item = Range<Size>> {
    // Matches may overlap, so their ends are counted apart, from the first start on.
    let mut starts = CharOffsets::new(text);
    let mut ends = None;
    let at = move |bytes: usize, chars: u64| start + Size { width: 0, bytes: bytes as u64, chars };
    matches.into_iter().map(move |found| {
        let start = at(found.start, starts.at(found.start));
        start..at(found.end, ends.get_or_insert_with(|| starts.clone()).at(found.end))
    })
}

impl Target {
    /// Whether the one element of `piece` is the target. A passage is never an element.
    fn is_in(&self, piece: &Piece, reader: &mut PieceReader<'_>) -> Result<bool> {
        Ok(match self {
            Self::Mention(hash) if piece.kind != PieceKind::Gap => {
                mentions(&reader.element(piece)?).contains(hash)
            }
            _ => false,
        })
    }

    /// Adds the elements that match among `pieces`, which start at `width`.
    fn elements<'a>(
        &self,
        pieces: impl Iterator<Item = &'a Piece>,
        mut width: u64,
        reader: &mut PieceReader<'_>,
        found: &mut Matches,
    ) -> Result<()> {
        for piece in pieces {
            let at = |width: u64| Size { width, ..Size::ZERO };
            if piece.kind != PieceKind::Run && self.is_in(piece, reader)? {
                found.places.push(at(width)..at(width.saturating_add(1)));
            }
            width = width.saturating_add(piece.size.width);
        }
        Ok(())
    }

    /// The first `limit` matches in a whole text. An element is in none.
    fn in_text(&self, text: &str, skeleton: Option<&Skeleton>, limit: usize) -> Matches {
        let matches = match self {
            Self::Passage(needle) => needle.matches(text, skeleton, limit),
            Self::Pattern(pattern) => pattern.matches(text, limit),
            Self::Mention(_) => Vec::new(),
        };
        Matches { places: places(matches, text, Size::ZERO).collect(), in_default: false }
    }

    /// Up to about `limit` matches in an edition, by reading all of it.
    pub fn in_edition(&self, view: &View, edition: u64, limit: usize) -> Result<Matches> {
        let mut found = Matches::default();
        let mut skeleton = None;
        if let Self::Passage(needle) = self
            && needle.needs_skeleton()
        {
            // Most candidates end here, without their text.
            if !needle.may_be_in(skeleton.insert(load::skeleton(view, edition)?)) {
                return Ok(found);
            }
        }
        if !matches!(self, Self::Mention(_)) {
            found = self.in_text(&load::text(view, edition)?, skeleton.as_deref(), limit);
        } else {
            let shape = load::shape(view, edition)?;
            let reader = &mut PieceReader::new(view);
            self.elements(shape.rope.pieces(), 0, reader, &mut found)?;
            found.in_default =
                shape.default.as_ref().map_or(Ok(false), |piece| self.is_in(piece, reader))?;
        }
        Ok(found)
    }

    /// The matches in `shape`, which `delta` made of an edition that had the matches `before`.
    /// Those that no edit touches are moved, and only the surroundings of each edit are searched.
    fn after_delta(
        &self,
        before: &Matches,
        delta: &Delta,
        shape: &Shape,
        reader: &mut PieceReader<'_>,
    ) -> Result<Matches> {
        let is_passage = matches!(self, Self::Passage(_));
        let counted = |size: Size| {
            if is_passage {
                Size { width: 0, ..size }
            } else {
                Size { width: size.width, ..Size::ZERO }
            }
        };
        let unit = if is_passage { Unit::Bytes } else { Unit::Width };
        let hunks = cuts(&delta.edits).map(|at| Hunk {
            old: counted(at.old.start)..counted(at.old.end),
            new: counted(at.new.start)..counted(at.new.end),
        });
        let hunks: Vec<Hunk<Size>> = hunks.collect();

        // An edit just beside a passage can lengthen its white space, so that is looked at again.
        let margin = u64::from(is_passage);
        let mut found = Matches::default();
        for place in &before.places {
            let start = unit.of(place.start);
            let end = unit.of(place.end);
            let (passed, ahead) = hunks.split_at(
                hunks.partition_point(|hunk| unit.of(hunk.old.end).saturating_add(margin) <= start),
            );
            let is_touched =
                |hunk: &Hunk<Size>| unit.of(hunk.old.start) < end.saturating_add(margin);
            if !ahead.first().is_some_and(is_touched) {
                let shift = |at: Size| match passed.last() {
                    Some(hunk) => at
                        .checked_sub(hunk.old.end)
                        .map(|behind| behind + hunk.new.end)
                        .ok_or_else(Error::mismatched_pieces),
                    None => Ok(at),
                };
                found.places.push(shift(place.start)?..shift(place.end)?);
            }
        }
        for (edit, hunk) in delta.edits.iter().zip(hunks) {
            match self {
                Self::Passage(needle) => {
                    touching(needle, shape, hunk.new, reader, &mut found.places)?
                }
                _ => self.elements(edit.insert.iter(), hunk.new.start.width, reader, &mut found)?,
            }
        }
        // A match that touches two edits was found twice.
        found.places.sort_by_key(|place| unit.of(place.start));
        found.places.dedup();
        found.in_default =
            shape.default.as_ref().map_or(Ok(false), |piece| self.is_in(piece, reader))?;
        Ok(found)
    }
}

/// Adds the matches that overlap or touch `edit`. A match can hold any amount of white space, so
/// the text that is read around the edit grows until no match could reach beyond it.
fn touching(
    needle: &Needle,
    shape: &Shape,
    edit: Range<Size>,
    reader: &mut PieceReader<'_>,
    found: &mut Vec<Range<Size>>,
) -> Result<()> {
    let len = shape.rope.size().bytes;
    let mut reach = needle.likely_reach();
    let mut bytes = Vec::new();
    loop {
        let around =
            edit.start.bytes.saturating_sub(reach)..len.min(edit.end.bytes.saturating_add(reach));
        bytes.clear();
        reader.text_into(&shape.rope, around.clone(), &mut bytes)?;
        let skip = bytes.iter().take_while(|&&byte| !starts_char(byte)).count();
        let text = match simdutf8::compat::from_utf8(&bytes[skip..]) {
            // The last code point was cut short.
            Err(error) if error.error_len().is_none() => {
                str::from_utf8(&bytes[skip..][..error.valid_up_to()]).ok()
            }
            text => text.ok(),
        };
        let text = text.ok_or_else(Error::mismatched_pieces)?;
        let offset = around.start + skip as u64;
        let head = text
            .get(..edit.start.bytes.saturating_sub(offset) as usize)
            .ok_or_else(Error::mismatched_pieces)?;
        let foot = text
            .get(edit.end.bytes.saturating_sub(offset) as usize..)
            .ok_or_else(Error::mismatched_pieces)?;
        if (around.start == 0 || needle.outreached_by(head))
            && (around.end == len || needle.outreached_by(foot))
        {
            let start = Size {
                width: 0,
                bytes: offset,
                chars: edit.start.chars.saturating_sub(count_chars(head.as_bytes())),
            };
            let touches = |place: &Range<Size>| {
                place.start.bytes <= edit.end.bytes && place.end.bytes >= edit.start.bytes
            };
            found.extend(
                places(needle.matches(text, None, usize::MAX), text, start).filter(touches),
            );
            return Ok(());
        }
        reach = reach.saturating_mul(4);
    }
}

/// A revision that holds the target, and where.
type Holder = (Crum, Arc<Matches>);

/// Goes through some revisions of one work, in order.
pub(super) struct WorkScan {
    revs: Peekable<Box<dyn Iterator<Item = u32> + Send>>,
    history: bool,
    /// True until it finds a holder, or ends.
    is_in_vain: bool,
    /// The last few editions, each with its number and its matches.
    recent: VecDeque<(u64, Shape, Arc<Matches>)>,
}

impl WorkScan {
    /// Over all revisions, or over the heads.
    pub fn new(work: &ShownWork<'_>, history: bool) -> Result<Self> {
        let revs: Box<dyn Iterator<Item = u32> + Send> = match history {
            true => Box::new(0..work.count()?),
            false => Box::new(work.all_heads()?.into_iter()),
        };
        Ok(Self { revs: revs.peekable(), history, is_in_vain: true, recent: VecDeque::new() })
    }

    /// The next revision that holds `target`, with at least `limit` of its matches.
    pub fn next(
        &mut self,
        work: &ShownWork<'_>,
        target: &Target,
        limit: usize,
    ) -> Result<Option<Holder>> {
        let history = self.history;
        while self.upcoming().is_some() {
            if let Some(holder) = self.step(work, target, limit, |_| history)? {
                return Ok(Some(holder));
            }
        }
        self.end(work, target).map(|()| None)
    }

    /// The revision that the next step looks at.
    pub fn upcoming(&mut self) -> Option<u32> {
        self.revs.peek().copied()
    }

    /// Looks at one revision, for a caller who will search the same history for many targets. One that
    /// was saved whole is read whole, which leaves its skeleton in the cache for the others.
    pub fn step_for_many(
        &mut self,
        work: &ShownWork<'_>,
        target: &Target,
    ) -> Result<Option<Holder>> {
        self.step(work, target, 1, |crum| crum.form != Form::Whole)
    }

    /// Looks at one revision. If it `is_followed`, only its edits are read.
    fn step(
        &mut self,
        work: &ShownWork<'_>,
        target: &Target,
        limit: usize,
        is_followed: impl Fn(&Crum) -> bool,
    ) -> Result<Option<Holder>> {
        let lineage = work.unfiltered();
        let crum = self.revs.next().map_or(Ok(None), |rev| work.find_crum(rev))?;
        let Some(crum) = crum else { return Ok(None) };
        if !lineage.is_readable(&crum)? {
            return Ok(None);
        }
        let found = match is_followed(&crum) {
            true => self.follow(lineage.view, target, crum.edition)?,
            false => target.in_edition(lineage.view, crum.edition, limit)?.into(),
        };
        self.is_in_vain &= found.is_empty();
        Ok((!found.is_empty()).then_some((crum, found)))
    }

    /// Ends the scan. One that has found nothing helps later searches to pass over the work.
    pub fn end(&mut self, work: &ShownWork<'_>, target: &Target) -> Result<()> {
        match std::mem::take(&mut self.is_in_vain) {
            true => sifting::note_vain_search(work, target, self.history),
            false => Ok(()),
        }
    }

    /// All matches in an edition. They are worked out from those of its base, if that is
    /// remembered.
    fn follow(&mut self, view: &View, target: &Target, edition: u64) -> Result<Arc<Matches>> {
        let record: EditionRecord = view.record(edition)?;
        let (shape, found) =
            match self.recent.iter().rfind(|(known, ..)| Some(*known) == record.base) {
                Some((_, base, before)) => {
                    let delta = load::delta(view, record.delta())?;
                    let shape = load::checked(view, base.apply(&delta), &record)?;
                    // With many edits, their surroundings add up to more than the whole text.
                    // And nothing bounds how far the match of a pattern reaches.
                    let rereads = match target {
                        Target::Passage(needle) => {
                            delta.edits.len() as u64 * needle.likely_reach() * REREAD_FACTOR
                                > record.bytes
                        }
                        Target::Pattern(_) => true,
                        Target::Mention(_) => false,
                    };
                    let reader = &mut PieceReader::new(view);
                    let found = match rereads {
                        true => target.in_text(&reader.text(&shape.rope)?, None, usize::MAX),
                        false => target.after_delta(before, &delta, &shape, reader)?,
                    };
                    (shape, found)
                }
                None => {
                    (load::shape(view, edition)?, target.in_edition(view, edition, usize::MAX)?)
                }
            };
        if self.recent.len() == REMEMBERED {
            self.recent.pop_front();
        }
        let found = Arc::new(found);
        self.recent.push_back((edition, shape, found.clone()));
        Ok(found)
    }
}

#[cfg(test)]
mod tests {
    use xudanu_format::content::Element;

    use super::*;
    use crate::{
        rope::piece::size_of_run,
        text::folding::Folding,
        write::editions::tests::{mixed_history, text_history},
    };

    fn history_scan() -> WorkScan {
        WorkScan {
            revs: (Box::new(std::iter::empty()) as Box<dyn Iterator<Item = u32> + Send>).peekable(),
            is_in_vain: true,
            history: true,
            recent: VecDeque::new(),
        }
    }

    #[test]
    fn following_the_edits_finds_the_passages_that_reading_each_text_finds() {
        for (seed, alphabet, passage) in [
            (1, "ab", "abab"),
            (2, "ab \n", " a b "),
            (3, "ée\u{301}文", "é文e"),
            (4, "a                    \n", "a a"),
            (5, "aB\u{ad}\u{301} 文\n", "a文文"),
        ] {
            let (draft, texts) = text_history(seed, alphabet, 60);
            for folding in [Folding::Exact, Folding::Spelling, Folding::Loose] {
                let target = Target::passage(passage, folding).unwrap();
                let needle = Needle::new(passage, folding);
                let mut scan = history_scan();
                for (edition, text) in (0..).zip(&texts) {
                    let size = |at: usize| Size { width: 0, ..size_of_run(&text.as_bytes()[..at]) };
                    let expected = Vec::from_iter(
                        needle
                            .matches(text, None, usize::MAX)
                            .into_iter()
                            .map(|at| size(at.start)..size(at.end)),
                    );
                    assert!(folding == Folding::Exact || !expected.is_empty());
                    let found = scan.follow(&draft.view, &target, edition).unwrap();
                    assert_eq!(found.places, expected, "{passage:?} in edition {edition}");
                }
            }
        }
    }

    #[test]
    fn following_the_edits_finds_an_element_at_each_of_its_positions() {
        let wanted = Element::PlaceHolder(1);
        let target = Target::Mention(wanted.fingerprint().0);
        let (draft, editions) = mixed_history(1, 150);
        let mut scan = history_scan();
        for (edition, cells) in (0..).zip(&editions) {
            let expected = (0..).zip(cells).filter(|(_, cell)| cell.as_ref() == Some(&wanted));
            let found = scan.follow(&draft.view, &target, edition).unwrap();
            assert!(
                found.places.iter().map(|place| place.start.width).eq(expected.map(|(at, _)| at))
            );
        }
    }
}
