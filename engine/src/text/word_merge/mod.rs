//! Three-way merge of whole texts, by word.
//!
//! Three things merge apart, so that a change to one never conflicts with a change to another: the
//! order of the passages, the words, and the white space between words.

mod clashes;
mod order;
mod side;
mod spacing;
pub(crate) mod three_way;

#[cfg(test)]
mod tests;
