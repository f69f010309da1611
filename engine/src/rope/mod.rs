//! Ropes of pieces, and the edits between them. Nothing here reads a byte of content, or knows a store.

pub(crate) mod delta;
pub(crate) mod frontier;
pub(crate) mod origins;
pub(crate) mod outline;
pub(crate) mod piece;
pub(crate) mod shape;
pub(crate) mod tree;

#[cfg(test)]
pub(crate) mod tests;
