//! The library's behaviour, on real files.

mod aftermath;
mod against_the_model;
mod clubs;
mod committing;
mod corpus;
mod editions;
mod faults;
mod folder;
mod history;
mod identity;
mod layers;
mod released_formats;
mod search;
mod search_modes;
mod second_reader;
mod simulation;
mod small_history;
mod spec;
mod support;
mod upkeep;
mod whole_store;
mod works;
