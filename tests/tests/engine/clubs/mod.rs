//! What a reader who belongs to some clubs is shown.

mod answers;
mod derived;
mod hidden;
mod twins;

/// The club of the reader in these tests. All others are closed to it.
const OUTSIDER: &[u64] = &[1];
