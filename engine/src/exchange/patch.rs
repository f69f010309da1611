//! Deltas with their bytes spelled out, and back.

use serde::{Deserialize, Serialize};
use xudanu_format::content::{Element, PieceKind, Size};

use crate::{
    Error, Result,
    catalog::attachment::Attachment,
    edition::{element::element_piece, piece_reader::PieceReader},
    rope::{
        delta::{Delta, Edit},
        piece::{Piece, fresh_runs},
        shape::Shape,
        tree::Unit,
    },
};

/// A delta as other stores get it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Patch {
    #[serde(default, skip_serializing_if = "is_default")]
    pub origin: i64,
    #[serde(default, skip_serializing_if = "is_default")]
    pub default: Option<Element>,
    pub edits: Vec<PatchEdit>,
}

/// Counted in positions.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct PatchEdit {
    pub keep: u64,
    pub delete: u64,
    pub insert: Vec<Part>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Part {
    /// One code point at each position.
    Text(String),
    Gap(u64),
    Element(Element),
}

/// For serde, which leaves out such a field.
pub(crate) fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

impl Patch {
    pub fn of(delta: &Delta, reader: &mut PieceReader<'_>) -> Result<Self> {
        let mut edits = Vec::new();
        for edit in &delta.edits {
            let mut insert = Vec::new();
            for group in
                edit.insert.chunk_by(|a, b| (a.kind, b.kind) == (PieceKind::Run, PieceKind::Run))
            {
                insert.push(match group[0].kind {
                    PieceKind::Gap => Part::Gap(group[0].size.width),
                    PieceKind::Run => Part::Text(reader.text(&group.iter().cloned().collect())?),
                    PieceKind::Element(_) => Part::Element(reader.element(&group[0])?),
                });
            }
            edits.push(PatchEdit { keep: edit.keep.width, delete: edit.delete.width, insert });
        }
        Ok(Self {
            origin: delta.origin,
            default: delta.default.as_ref().map(|piece| reader.element(piece)).transpose()?,
            edits,
        })
    }

    fn elements(&self) -> impl Iterator<Item = &Element> {
        let parts = self.edits.iter().flat_map(|edit| &edit.insert);
        let inserted = parts.filter_map(|part| match part {
            Part::Element(element) => Some(element),
            Part::Text(_) | Part::Gap(_) => None,
        });
        inserted.chain(&self.default)
    }

    /// The attachments that what it inserts cannot be read without.
    pub fn needs(&self) -> Vec<Attachment> {
        self.elements().filter_map(Attachment::needed_by).collect()
    }

    /// Those, and the blobs of its overlays.
    pub fn names(&self) -> Vec<Attachment> {
        self.elements().filter_map(Attachment::named_by).collect()
    }

    /// The delta against `base`, and the edition that it makes.
    pub fn resolve(&self, base: &Shape, reader: &mut PieceReader<'_>) -> Result<(Delta, Shape)> {
        let unfit = || Error::invalid("a revision's content", "its edits do not fit its parent");
        let mut edits = Vec::new();
        let mut done = Size::ZERO;
        for edit in &self.edits {
            let mut step = |width: u64| {
                let end = done
                    .width
                    .checked_add(width)
                    .filter(|&end| end <= base.rope.size().width)
                    .ok_or_else(unfit)?;
                let start = std::mem::replace(&mut done, reader.cut(&base.rope, Unit::Width, end)?);
                done.checked_sub(start).ok_or_else(Error::mismatched_pieces)
            };
            let keep = step(edit.keep)?;
            let delete = step(edit.delete)?;
            let mut insert = Vec::new();
            for part in &edit.insert {
                match part {
                    Part::Text(text) => insert.extend(fresh_runs(text)),
                    Part::Gap(width) => insert.extend((*width > 0).then(|| Piece::gap(*width))),
                    Part::Element(element) => insert.push(element_piece(element)?),
                }
            }
            edits.push(Edit { keep, delete, insert });
        }
        let delta = Delta {
            origin: self.origin,
            default: self.default.as_ref().map(element_piece).transpose()?,
            edits,
        };
        let shape = base.apply(&delta).filter(Shape::is_normal).ok_or_else(unfit)?;
        Ok((delta, shape))
    }
}
