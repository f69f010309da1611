//! Working out where each character of one revision comes from.
//!
//! A splice says so itself. A text that was saved whole is aligned with those of its parents, and
//! what is left is looked for among the text that its ancestors deleted. The rest is new.

use std::{ops::Range, sync::Arc};

use foldhash::HashMap;
use xudanu_format::{
    EditionHash,
    records::{Crum, EditionRecord, Form, State},
};

use super::origin_map::OriginMap;
use crate::{
    Error, Result,
    catalog::{lineage::Lineage, revision::Availability, viewer::ShownWork},
    edition::{load, piece_reader::PieceReader},
    error::unless_missing,
    graph::{
        dagwood::{self, Parents},
        identity::{Deletion, Derived, WorkIdentity},
        weave::SHORTEST_MOVE,
    },
    rope::{
        delta::{Edit, cuts},
        origins::Origins,
        tree::Rope,
    },
    settings::limits,
    text::{
        align::{MAX_BYTES_BY_WORD, align, in_chars},
        chars::{CharOffsets, byte_of_char},
        deleted::{CONTEXT, worth_knowing},
        sequence::{Block, Hunk, kept_by, token_diff},
    },
};

/// How many earlier revisions are tried as the one that a text goes back to.
const ROLLBACK_CANDIDATES: usize = 8;
/// In an edition with more code points, edits of fewer than [`SHORTEST_MOVE`] are taken as they were
/// recorded. Reading all of it for each would take too long.
const LARGE_TEXT: usize = 1 << 20;
/// What a byte of deleted text takes, with its tokens and their index.
const DELETED_BYTE_WEIGHT: usize = 12;

/// Adds the next revision of `work` to `identity`.
pub(super) fn add_next(work: &ShownWork<'_>, identity: &mut WorkIdentity) -> Result<()> {
    let Some(crum) = work.find_crum(identity.count())? else {
        identity.add_hidden();
        return Ok(());
    };
    let lineage = work.unfiltered();
    let availability = lineage.availability(&crum)?;
    identity.has_lost |= availability == Availability::Lost;
    // A crum that a repair made up has no edition.
    let record = match crum.state {
        State::Lost => EditionRecord::default(),
        _ => lineage.view.record(crum.edition)?,
    };
    if record.chars > limits::TEXT_BYTES {
        return Err(Error::mismatched_pieces());
    }
    let parents = work.parents(&crum)?;
    let base = parents.first().map(|&parent| identity.origins(parent)).transpose()?;
    // The edits on top of a hidden revision tell what that had, so they are not used.
    let follows_parents = !work.is_limited() || parents == lineage.parents_of(&crum)?;
    let mut deriver = Deriver {
        lineage,
        identity,
        crum,
        record,
        is_readable: availability == Availability::Readable,
        parents,
        map: OriginMap::new(crum.rev, record.chars as usize, base.unwrap_or_default()),
        ancestors: HashMap::default(),
    };
    let recorded = if follows_parents { deriver.recorded()? } else { None };
    deriver.derive(recorded)
}

/// The edits that were stored for a revision, against its first parent.
struct Recorded {
    edits: Vec<Edit>,
    /// The same, in code points.
    hunks: Vec<Hunk>,
}

impl Recorded {
    fn inserted(&self) -> usize {
        self.hunks.iter().map(|hunk| hunk.new.len()).sum()
    }
}

struct Deriver<'a> {
    lineage: &'a Lineage<'a>,
    identity: &'a mut WorkIdentity,
    crum: Crum,
    record: EditionRecord,
    is_readable: bool,
    parents: Parents,
    map: OriginMap,
    /// Whether each revision that was asked about is an ancestor.
    ancestors: HashMap<u32, bool>,
}

impl Deriver<'_> {
    fn recorded(&self) -> Result<Option<Recorded>> {
        let Some(&parent) = self.parents.first() else { return Ok(None) };
        if self.record.base != Some(self.identity.revision(parent)?.edition) {
            return Ok(None);
        }
        let delta = unless_missing(load::try_delta(self.lineage.view, self.record.delta()))?;
        let Some(edits) = delta.map(|delta| delta.edits) else { return Ok(None) };
        let hunks = Vec::from_iter(cuts(&edits).map(|Hunk { old, new }| Hunk {
            old: old.start.chars as usize..old.end.chars as usize,
            new: new.start.chars as usize..new.end.chars as usize,
        }));
        // They do not fit if the parent is erased, and nothing says how long it was.
        let ends = hunks.last().map_or((0, 0), |last| (last.old.end, last.new.end));
        let rest = self.map.base().len().checked_sub(ends.0);
        let fits = rest.and_then(|rest| rest.checked_add(ends.1))
            == Some(self.record.chars as usize)
            && hunks
                .iter()
                .all(|hunk| hunk.old.start <= hunk.old.end && hunk.new.start <= hunk.new.end)
            && hunks.is_sorted_by(|a, b| a.old.end <= b.old.start && a.new.end <= b.new.start);
        Ok(fits.then_some(Recorded { edits, hunks }))
    }

    fn derive(&mut self, recorded: Option<Recorded>) -> Result<()> {
        let is_exact = match &recorded {
            Some(recorded) => self.follow_if_exact(recorded)?,
            None => false,
        };
        let mut base = self.parents.first().copied();
        if self.is_readable && !is_exact {
            let text = load::text(self.lineage.view, self.crum.edition)?;
            let hash = self.record.hash.filter(|_| self.record.plain);
            let hash = hash.unwrap_or_else(|| EditionHash(blake3::hash(text.as_bytes()).into()));
            let hash = EditionRecord::shorten(hash).0;
            match self.earlier_with(&text, hash)? {
                Some(earlier) => {
                    self.map = OriginMap::same_as(self.crum.rev, self.identity.origins(earlier)?);
                    base = Some(earlier);
                }
                None => self.compare_texts(&text, recorded.as_ref())?,
            }
            self.identity.by_hash.entry(hash).or_default().push(self.crum.rev);
        } else if self.is_readable {
            self.identity.by_len.entry(self.record.chars as usize).or_default().push(self.crum.rev);
        }
        self.identity.add(Derived {
            parents: std::mem::take(&mut self.parents),
            edition: self.crum.edition,
            is_readable: self.is_readable,
            is_exact,
            base,
            changes: std::mem::take(&mut self.map).into_changes(),
        })
    }

    /// Takes what the recorded edits keep, unless they are only a guess. Returns whether they also
    /// tell all about what they insert.
    fn follow_if_exact(&mut self, recorded: &Recorded) -> Result<bool> {
        if self.crum.form == Form::Whole && self.is_readable {
            return Ok(false);
        }
        self.keep_as_recorded(recorded);
        let inserted = recorded.inserted();
        let is_slight = inserted == 0
            || (self.record.chars as usize > LARGE_TEXT && inserted < SHORTEST_MOVE as usize);
        match (self.crum.form, &self.parents[..]) {
            (Form::Spliced, _) => {
                self.follow_moves(recorded, SHORTEST_MOVE as usize).map(|()| true)
            }
            (Form::Edited, &[target, source]) => self.take_from_source(recorded, target, source),
            (Form::Edited, [_]) if is_slight => self.follow_moves(recorded, 1).map(|()| true),
            _ => Ok(false),
        }
    }

    fn keep_as_recorded(&mut self, recorded: &Recorded) {
        for block in kept_by(recorded.hunks.iter().cloned(), self.map.base().len()) {
            self.map.keep(block);
        }
    }

    /// Notes the deletions of at least `shortest` code points, and knows long insertions again: text
    /// that is cut and pasted is the same text.
    fn follow_moves(&mut self, recorded: &Recorded, shortest: usize) -> Result<()> {
        let view = self.lineage.view;
        let parent = self.identity.revision(self.parents[0])?;
        let mut deletions =
            recorded.hunks.iter().filter(|hunk| hunk.old.len() >= shortest).peekable();
        if parent.is_readable && deletions.peek().is_some() {
            let parent = load::edition(view, parent.edition)?;
            let base = self.map.base().clone();
            for Hunk { old, .. } in deletions {
                let start = old.start.saturating_sub(CONTEXT);
                let text =
                    parent.text_range(start as u64..base.len().min(old.end + CONTEXT) as u64)?;
                let byte = |at: usize| byte_of_char(text.as_bytes(), (at - start) as u64);
                let deleted = std::iter::once(byte(old.start)..byte(old.end));
                self.note_deleted(&text, deleted, &base, start)?;
            }
        }
        for (edit, hunk) in recorded.edits.iter().zip(&recorded.hunks) {
            let is_long = hunk.new.len() >= SHORTEST_MOVE as usize;
            if is_long && self.is_readable && !self.identity.deletions.is_empty() {
                let text = PieceReader::new(view).text(&Rope::of(&edit.insert))?;
                self.bring_back(&text, std::iter::once(0..text.len()), hunk.new.start)?;
            }
        }
        Ok(())
    }

    /// The stretches of `source` that it has added since it parted from `target`.
    fn added_by_source(&mut self, target: u32, source: u32) -> Result<Vec<Range<usize>>> {
        let origins = self.identity.origins(source)?;
        let mut added = vec![0..origins.len(); 1];
        for point in self.identity.meeting_points(target, source)? {
            added = overlaps(&added, &origins.not_in(&self.identity.origins(point)?));
        }
        Ok(added)
    }

    /// A merge of splices inserts just what the source has added, in order. Returns whether this is
    /// one, in which case no whole text has to be read.
    fn take_from_source(&mut self, recorded: &Recorded, target: u32, source: u32) -> Result<bool> {
        if recorded.inserted() == 0 {
            return Ok(true);
        }
        let added = self.added_by_source(target, source)?;
        if added.iter().map(Range::len).sum::<usize>() != recorded.inserted() {
            return Ok(false);
        }
        let origins = self.identity.origins(source)?;
        for (_, run) in added.iter().flat_map(|range| origins.runs(range.clone())) {
            if self.is_readable && !self.identity.revision(run.rev)?.is_exact {
                return Ok(false);
            }
        }
        if !self.inserts_the_same(recorded, source, &added)? {
            return Ok(false);
        }
        let inserted = recorded.hunks.iter().flat_map(|hunk| hunk.new.clone());
        self.map.take_each(&origins, added.into_iter().flatten().zip(inserted));
        Ok(true)
    }

    /// Whether the edits insert the text of the stretches `added` of `source`, as far as both can be
    /// read. After a conflict, the lengths may agree by chance.
    fn inserts_the_same(
        &self,
        recorded: &Recorded,
        source: u32,
        added: &[Range<usize>],
    ) -> Result<bool> {
        let source = self.identity.revision(source)?;
        if !self.is_readable || !source.is_readable {
            return Ok(true);
        }
        let theirs = load::edition(self.lineage.view, source.edition)?;
        let expected =
            added.iter().map(|range| theirs.text_range(range.start as u64..range.end as u64));
        let mut reader = PieceReader::new(self.lineage.view);
        let found = recorded.edits.iter().map(|edit| reader.text(&Rope::of(&edit.insert)));
        Ok(expected.collect::<Result<Vec<_>>>()?.concat()
            == found.collect::<Result<Vec<_>>>()?.concat())
    }

    fn is_ancestor(&mut self, rev: u32) -> Result<bool> {
        is_ancestor(self.lineage, &self.parents, &mut self.ancestors, rev)
    }

    /// The latest ancestor that has this very text, as after a rollback.
    fn earlier_with(&mut self, text: &str, hash: [u8; 32]) -> Result<Option<u32>> {
        let lists = [
            self.identity.by_hash.get(&hash),
            self.identity.by_len.get(&(self.record.chars as usize)),
        ];
        let latest = lists
            .into_iter()
            .flatten()
            .flat_map(|revs| revs.iter().rev().take(ROLLBACK_CANDIDATES));
        let mut candidates = Vec::from_iter(latest.copied());
        candidates.sort_unstable();
        for rev in candidates.into_iter().rev() {
            if self.is_ancestor(rev)? && self.text_of(rev)?.as_deref() == Some(text) {
                return Ok(Some(rev));
            }
        }
        Ok(None)
    }

    /// None if it is purged or lost.
    fn text_of(&self, rev: u32) -> Result<Option<Arc<str>>> {
        let derived = self.identity.revision(rev)?;
        derived.is_readable.then(|| load::text(self.lineage.view, derived.edition)).transpose()
    }

    /// `rev`, or if that is purged or lost, its nearest first-parent ancestor that is not.
    fn nearest_readable(&self, rev: u32) -> Result<Option<(u32, Arc<str>)>> {
        let mut next = Some(rev);
        while let Some(rev) = next {
            if let Some(text) = self.text_of(rev)? {
                return Ok(Some((rev, text)));
            }
            next = self.identity.revision(rev)?.parents.first().copied();
        }
        Ok(None)
    }

    fn compare_texts(&mut self, text: &str, recorded: Option<&Recorded>) -> Result<()> {
        let mut deleted = None;
        for (index, parent) in self.parents.clone().into_iter().enumerate() {
            let Some((rev, old)) = self.nearest_readable(parent)? else { continue };
            let origins = self.identity.origins(rev)?;
            let mut blocks = align(&old, text);
            for block in in_chars(&old, text, &blocks) {
                if index == 0 && rev == parent {
                    self.map.keep(block);
                } else {
                    self.map.take(&origins, block);
                }
            }
            if index == 0 {
                blocks.sort_unstable_by_key(|block| block.old);
                deleted = Some((old, blocks, origins));
            }
        }
        if let Some(recorded) = recorded {
            match (self.crum.form, &self.parents[..]) {
                (Form::Edited, &[target, source]) => {
                    self.match_letters(text, recorded, [target, source])?
                }
                // Of a parent that is purged, the stored edits are all that is left to go by.
                (_, &[parent, ..]) if !self.identity.revision(parent)?.is_readable => {
                    self.keep_as_recorded(recorded)
                }
                _ => {}
            }
        }
        if !self.identity.deletions.is_empty() {
            self.bring_back(text, in_bytes(text, self.map.holes()).into_iter(), 0)?;
        }
        // Only now: what the alignment did not take for a move must not come back as one.
        if let Some((old, kept, origins)) = deleted {
            let ends = [0].into_iter().chain(kept.iter().map(|block| block.in_old().end));
            let starts = kept.iter().map(|block| block.old).chain([old.len()]);
            self.note_deleted(&old, ends.zip(starts).map(|(end, start)| end..start), &origins, 0)?;
        }
        Ok(())
    }

    /// A merge writes nothing itself, so the letters that no word accounts for are looked for one by
    /// one. They lie in words that both sides have typed in.
    fn match_letters(
        &mut self,
        text: &str,
        recorded: &Recorded,
        [target, source]: [u32; 2],
    ) -> Result<()> {
        if self.map.holes().is_empty() {
            return Ok(());
        }
        let [of_target, of_source] =
            [self.identity.origins(target)?, self.identity.origins(source)?];
        let places = [
            (source, &of_source, self.added_by_source(target, source)?),
            // A conflict that the source wins also brings back what the target had deleted.
            (source, &of_source, of_source.not_in(&of_target)),
            (target, &of_target, recorded.hunks.iter().map(|hunk| hunk.old.clone()).collect()),
        ];
        for (rev, origins, ranges) in places {
            let unknown = Vec::from_iter(self.map.holes().into_iter().flatten());
            let Some(old) = self.text_of(rev)? else { continue };
            if unknown.is_empty() || old.len().max(text.len()) > MAX_BYTES_BY_WORD {
                break;
            }
            let [old, new] = [&old, text].map(|text| Vec::from_iter(text.chars()));
            let candidates = Vec::from_iter(ranges.into_iter().flatten());
            let hunks = token_diff(
                candidates.iter().map(|&at| old.get(at)),
                unknown.iter().map(|&at| new.get(at)),
            );
            let blocks = kept_by(hunks, candidates.len()).into_iter();
            let pairs = blocks.flat_map(|it| it.in_old().zip(it.in_new()));
            self.map.take_each(origins, pairs.map(|(old, new)| (candidates[old], unknown[new])));
        }
        Ok(())
    }

    /// Keeps the bytes `deleted` of `text`, which starts at the code point `start` of `origins`.
    fn note_deleted(
        &mut self,
        text: &str,
        deleted: impl Iterator<Item = Range<usize>>,
        origins: &Origins,
        start: usize,
    ) -> Result<()> {
        let mut offsets = CharOffsets::new(text);
        for range in worth_knowing(text, deleted) {
            let taken = self.identity.deleted.add(text, range);
            self.identity.bytes += taken.len() * DELETED_BYTE_WEIGHT;
            let chars = offsets.range(taken);
            let origins = origins.slice(start + chars.start as usize..start + chars.end as usize);
            let origins = origins.ok_or_else(Error::mismatched_pieces)?;
            self.identity.deletions.push(Deletion { rev: self.crum.rev, origins });
        }
        Ok(())
    }

    /// Gives what was deleted before its identity back, within the bytes `inserted` of `text`, which
    /// starts at the code point `start` of the revision.
    fn bring_back(
        &mut self,
        text: &str,
        inserted: impl Iterator<Item = Range<usize>>,
        start: usize,
    ) -> Result<()> {
        let WorkIdentity { deleted, deletions, .. } = &*self.identity;
        let mut offsets = CharOffsets::new(text);
        for range in worth_knowing(text, inserted) {
            let may_use = |excerpt: usize| match deletions[excerpt].rev {
                rev if rev == self.crum.rev => Ok(true),
                rev => is_ancestor(self.lineage, &self.parents, &mut self.ancestors, rev),
            };
            for (excerpt, bytes) in deleted.find(text, range, may_use)? {
                let new = offsets.range(bytes.in_new());
                let block = Block {
                    old: deleted.chars_before(excerpt, bytes.old) as usize,
                    new: start + new.start as usize,
                    len: (new.end - new.start) as usize,
                };
                self.map.restore(&deletions[excerpt].origins, block);
            }
        }
        Ok(())
    }
}

/// Whether `rev` is one of `parents` or an ancestor of one. `known` has the answers so far.
fn is_ancestor(
    lineage: &Lineage<'_>,
    parents: &[u32],
    known: &mut HashMap<u32, bool>,
    rev: u32,
) -> Result<bool> {
    if let Some(&answer) = known.get(&rev) {
        return Ok(answer);
    }
    let answer = dagwood::reaches(lineage, parents, rev)?;
    known.insert(rev, answer);
    Ok(answer)
}

/// What two lists of ranges, each in order, have in common.
fn overlaps(a: &[Range<usize>], b: &[Range<usize>]) -> Vec<Range<usize>> {
    let within = |outer: &Range<usize>| {
        let Range { start, end } = *outer;
        let later = b[b.partition_point(|range| range.end <= start)..].iter();
        let touching = later.take_while(move |range| range.start < end);
        touching.map(move |range| range.start.max(start)..range.end.min(end))
    };
    a.iter().flat_map(within).collect()
}

/// Ranges of code points, which are in order, as ranges of bytes.
fn in_bytes(text: &str, ranges: Vec<Range<usize>>) -> Vec<Range<usize>> {
    let mut chars = 0;
    let mut bytes = 0;
    let mut byte = |at: usize| {
        bytes += byte_of_char(&text.as_bytes()[bytes..], (at - chars) as u64);
        chars = at;
        bytes
    };
    ranges.into_iter().map(|range| byte(range.start)..byte(range.end)).collect()
}
