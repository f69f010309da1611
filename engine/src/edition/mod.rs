//! Editions: balanced trees of pieces, each piece a span of the pack or of memory.
//!
//! A text is an edition with one code point at each position, and a run of them is one piece. So a
//! text that is put whole and one that is built a character at a time are the same thing.

mod compare;
mod delta;
mod editing;
mod hash;
mod load;
mod piece;
mod reading;
mod restrictions;
mod rope;
mod shape;
mod source;
mod splice;

use std::fmt;

pub use self::reading::{Difference, SharedRegion};
pub(crate) use self::{
    compare::compare,
    delta::{Delta, Edit, Edits, compose, cuts, edits_for_hunks, text_edits},
    hash::edits_digest,
    load::compose_all,
    piece::{Piece, Place, REFERENCE_KINDS, TEXT_KIND, element_piece, fresh_runs, kind_bit, runs},
    restrictions::{Restriction, Restrictions},
    rope::{Rope, Unit},
    shape::Shape,
    source::{Source, misfit},
    splice::text_edit,
};
use crate::storage::View;

/// An immutable map from positions to [`Element`](crate::Element)s, with an optional default.
///
/// Every edit returns a new edition that shares all it can with the old: an edit costs O(log n), a
/// shift or a clone O(1). An edition that came from a store reads from it on demand, which is why
/// its methods can fail; it stays readable whatever later happens in the store.
///
/// Positions run from `i64::MIN` to `i64::MAX - 1`. Its *text* is that of its text elements, with
/// or without labels, in order.
///
/// ```
/// use xudanu_engine::{Edition, Element};
///
/// let greeting = Edition::from_text("hello world")?;
/// let edited = greeting.replace(0..5, &Edition::from_text("goodbye")?)?;
/// assert_eq!(edited.text()?, "goodbye world");
///
/// let sparse = edited.with(1000, Element::PlaceHolder(7))?.shift(-10)?;
/// assert_eq!(sparse.get(990)?, Some(Element::PlaceHolder(7)));
/// assert_eq!(sparse.get(500)?, None);
/// # Ok::<(), xudanu_engine::Error>(())
/// ```
#[derive(Clone, Default)]
pub struct Edition {
    pub(crate) shape: Shape,
    /// Where its stored pieces are.
    pub(crate) backing: Option<View>,
    /// The read clubs of the revisions that it was made from, which saving it passes on.
    pub(crate) restrictions: Restrictions,
}

impl Edition {
    pub(crate) fn source(&self) -> Source<'_> {
        Source::over(self.backing.as_ref())
    }
}

impl fmt::Debug for Edition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Edition")
            .field("bounds", &self.bounds())
            .field("len", &self.len())
            .finish_non_exhaustive()
    }
}
