//! What the server knows only while it runs: who is connected, what is happening, and how fast.

pub mod events;
pub mod meters;
pub mod sessions;
