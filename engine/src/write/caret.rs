//! What one save leaves for the next, so that typing in a work looks nothing up.

use xudanu_format::{catalog::WorkEntry, records::Crum};

/// A live work that its name leads to, and its only head, which can be read. It holds until anything
/// else is appended.
pub(crate) struct Caret {
    pub work: WorkEntry,
    pub head: Crum,
}
