//! What the tests across crates share: the reference model, the simulated disk, and damage.

pub mod corpora;
pub mod cxdb;
pub mod damage;
pub mod fuzz;
pub mod ledger;
pub mod model;
pub mod simulation;
pub mod site;
pub mod words;
