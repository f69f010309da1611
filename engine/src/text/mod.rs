//! Algorithms on plain text. Nothing here knows about a store.

pub(crate) mod chars;
pub(crate) mod diff;
pub(crate) mod diff3;
pub(crate) mod fold;
pub(crate) mod needle;
pub(crate) mod regions;
pub(crate) mod tracking;
pub(crate) mod winnow;

#[cfg(test)]
pub(crate) mod tests;
