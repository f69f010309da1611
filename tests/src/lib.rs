//! What the tests across crates share: the reference model, the simulated disk, and damage.

pub mod corpora;
pub mod model;
pub mod words;
