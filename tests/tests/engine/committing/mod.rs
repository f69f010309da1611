//! The ways to commit other than one transaction after another.

mod buffered;
mod submitted;
