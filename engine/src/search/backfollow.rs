//! Finding what holds an element, directly or through nested editions.

use std::{collections::VecDeque, ops::Range, sync::Arc};

use xudanu_format::{
    EditionHash, WorkId,
    content::{Element, PieceKind},
    records::Crum,
};

use super::{candidates, holders::Holders, options::Search, scan::Matches, target::Target};
use crate::{
    Result,
    catalog::{lens::Lens, lookup, scope::ScopedView},
    edition::{load, piece_reader::PieceReader, reading::Edition},
    rope::tree::Unit,
    streams::view::View,
    text::folding::Folding,
};

/// A place where a revision holds the content that was given to
/// [`Snapshot::backfollow`](crate::Snapshot::backfollow) or
/// [`Snapshot::backfollow_range`](crate::Snapshot::backfollow_range).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Holder {
    /// The name of the work.
    pub work: Arc<str>,
    /// The id of the work.
    pub work_id: WorkId,
    /// The number of the revision.
    pub revision: u32,
    /// The position of the content, or of the nested edition that holds it; none for the default.
    pub position: Option<i64>,
    /// Empty for a direct hit. Otherwise the nested editions that lead to the content, outermost
    /// first.
    pub through: Vec<EditionHash>,
    /// The positions, in the edition given to `backfollow_range`, of the part that was found here.
    /// For `backfollow` it is `0..1`.
    pub part: Range<i64>,
}

/// Something that holds a target directly.
pub(crate) enum Holding {
    Revision(Crum),
    Standalone(EditionHash),
}

fn standalones_with(
    view: &View,
    target: &Target,
    homes: &[u32],
) -> Result<Vec<(EditionHash, u64, Matches)>> {
    let mut found = Vec::new();
    for &home in homes {
        if let Some(entry) = lookup::standalone_at(view, home)? {
            let matches = target.in_edition(view, entry.edition, usize::MAX)?;
            found.extend((!matches.is_empty()).then_some((entry.hash, entry.edition, matches)));
        }
    }
    Ok(found)
}

/// All that holds a target, in all history and in every workspace.
pub(crate) fn holdings(view: &View, target: Target) -> Result<Vec<Holding>> {
    let homes = candidates::or_all(view, candidates::candidates(view, &target)?)?;
    let stored = standalones_with(view, &target, &homes)?
        .into_iter()
        .map(|(hash, ..)| Ok(Holding::Standalone(hash)));
    let revisions = Holders::among(
        &ScopedView { lens: Lens::Stored, ..ScopedView::new(view.clone()) },
        Some(homes),
        target.into(),
        &Search::new().history(true),
    )?;
    revisions.map(|holder| Ok(Holding::Revision(holder?.1))).chain(stored).collect()
}

/// The position of each match. With `letters_only`, one inside a longer element is none.
fn positions(
    view: &View,
    target: &Target,
    edition: u64,
    found: &Matches,
    letters_only: bool,
) -> Result<Vec<Option<i64>>> {
    let shape = load::shape(view, edition)?;
    let mut reader = PieceReader::new(view);
    let mut positions = Vec::from_iter(found.in_default.then_some(None));
    for place in &found.places {
        let width = match target {
            Target::Mention(_) => place.start.width,
            Target::Passage(_) | Target::Pattern(_) => {
                let piece = shape.rope.seek(Unit::Bytes, place.start.bytes).1;
                if letters_only && piece.is_none_or(|piece| piece.kind != PieceKind::Run) {
                    continue;
                }
                reader.cut(&shape.rope, Unit::Bytes, place.start.bytes)?.width
            }
        };
        positions.push(Some(shape.position(width)));
    }
    Ok(positions)
}

/// See [`crate::Snapshot::backfollow`].
pub(crate) fn backfollow(
    scope: &ScopedView,
    element: &Element,
    search: &Search,
) -> Result<Vec<Holder>> {
    let mut found = Vec::new();
    if matches!(element, Element::Text(text) if text.chars().count() == 1) {
        add_holders(
            scope,
            Target::passage(element.text(), Folding::Exact)?,
            true,
            0..1,
            search,
            &mut found,
        )?;
    }
    add_holders(scope, Target::Mention(element.fingerprint().0), false, 0..1, search, &mut found)?;
    Ok(sorted(found, search))
}

/// See [`crate::Snapshot::backfollow_range`].
pub(crate) fn backfollow_range(
    scope: &ScopedView,
    edition: &Edition,
    range: Range<i64>,
    search: &Search,
) -> Result<Vec<Holder>> {
    let shape = edition.copy(range)?.shape;
    let mut found = Vec::new();
    let pieces = Vec::from_iter(shape.rope.pieces_in(Unit::Width, 0..u64::MAX));
    let mut reader = edition.reader();
    for part in pieces.chunk_by(|(_, a), (_, b)| a.size.bytes > 0 && b.size.bytes > 0) {
        let (start, first) = part[0];
        let (before_last, last) = part[part.len() - 1];
        let end = before_last + last.size;
        let target = match first.kind {
            PieceKind::Gap => continue,
            _ if end.bytes > start.bytes => Target::passage(
                &reader.text_as::<String>(&shape.rope, start.bytes..end.bytes)?,
                Folding::Exact,
            )?,
            _ => Target::Mention(reader.element(first)?.unlabelled().fingerprint().0),
        };
        add_holders(
            scope,
            target,
            false,
            shape.position(start.width)..shape.position(end.width),
            search,
            &mut found,
        )?;
    }
    Ok(sorted(found, search))
}

fn add_holders(
    scope: &ScopedView,
    target: Target,
    letters_only: bool,
    part: Range<i64>,
    search: &Search,
    found: &mut Vec<Holder>,
) -> Result<()> {
    let view = &scope.view;
    let unlimited = Search { limit: None, ..search.clone() };
    let mut pending = VecDeque::from([(Arc::new(target), Vec::new())]);
    let mut seen = foldhash::HashSet::default();
    while let Some((target, through)) = pending.pop_front() {
        let homes = candidates::or_all(view, candidates::candidates(view, &target)?)?;
        for (hash, edition, matches) in standalones_with(view, &target, &homes)? {
            if !positions(view, &target, edition, &matches, letters_only)?.is_empty()
                && seen.insert(hash)
            {
                let outer = Target::Mention(Element::Edition(hash).fingerprint().0);
                pending.push_back((outer.into(), [&[hash], &through[..]].concat()));
            }
        }
        // Holders come in the order of the result, so those after the limit cannot be in it.
        let enough = found.len().saturating_add(search.limit.unwrap_or(usize::MAX));
        let mut holders = Holders::among(scope, Some(homes), target.clone(), &unlimited)?;
        while found.len() < enough
            && let Some(holder) = holders.next()
        {
            let (work, crum, matches) = holder?;
            found.extend(
                positions(view, &target, crum.edition, &matches, letters_only)?.into_iter().map(
                    |position| Holder {
                        work: work.name.clone(),
                        work_id: work.entry.id,
                        revision: crum.rev,
                        position,
                        through: through.clone(),
                        part: part.clone(),
                    },
                ),
            );
        }
    }
    Ok(())
}

fn sorted(mut found: Vec<Holder>, search: &Search) -> Vec<Holder> {
    found.sort_by(|a, b| {
        (&a.work, a.revision, a.position, a.part.start).cmp(&(
            &b.work,
            b.revision,
            b.position,
            b.part.start,
        ))
    });
    found.truncate(search.limit.unwrap_or(usize::MAX));
    found
}
