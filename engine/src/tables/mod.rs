//! The files of index checkpoints. This knows how entries are stored, and not what they mean.

mod bit_stream;
pub(crate) mod bits;
pub(crate) mod checkpoint;
pub(crate) mod entries;
mod fetched;
pub(crate) mod file;
pub(crate) mod filter;
pub(crate) mod hashed;
pub(crate) mod inverted;
mod lists;
pub(crate) mod pages;
pub(crate) mod sorted;

#[cfg(test)]
pub(crate) mod tests;
