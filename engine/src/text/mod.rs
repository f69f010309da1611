//! Algorithms on plain text. Nothing here knows about a store.

pub(crate) mod align;
pub(crate) mod chars;
pub(crate) mod cover;
pub(crate) mod deleted;
pub(crate) mod diff;
pub(crate) mod diff3;
pub(crate) mod fold;
pub(crate) mod folding;
pub(crate) mod grams;
pub(crate) mod matching;
pub(crate) mod needle;
pub(crate) mod pattern;
pub(crate) mod regions;
pub(crate) mod sequence;
pub(crate) mod sharing;
pub(crate) mod sieve;
pub(crate) mod skeleton;
pub(crate) mod tokens;
pub(crate) mod word_merge;

#[cfg(test)]
pub(crate) mod tests;
