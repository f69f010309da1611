//! Editions: balanced trees of pieces, each piece a span of the pack or of memory.
//!
//! A text is an edition with one code point at each position, and a run of them is one piece. So a
//! text that is put whole and one that is built a character at a time are the same thing.

pub(crate) mod compare;
pub(crate) mod editing;
pub(crate) mod element;
pub(crate) mod hash;
pub(crate) mod load;
pub(crate) mod piece_reader;
pub(crate) mod reading;
pub(crate) mod restrictions;
pub(crate) mod splice;
