//! The library's behaviour, on real files.

mod against_the_model;
mod faults;
mod simulation;
mod support;
