//! The ways in which comparable engines have lost data, one test for each.

mod damage;
mod durability;
mod sharing;

use std::{
    sync::{
        Arc, Mutex, OnceLock,
        atomic::{AtomicBool, AtomicU64, Ordering},
    },
    thread,
};

use fastrand::Rng;
use xudanu_engine::{Error, FindingKind, Options, Outcome, Repair, Search, Store};
use xudanu_format::file::frame::MAGIC;
use xudanu_tests::{
    damage::{Files, Kind, filled_store, inflict},
    model::Model,
    simulation::{Fault, SimDisk, options},
};

use crate::support::*;

fn filled(seed: u64, closed: bool) -> (Files, Model) {
    filled_store(&mut Rng::with_seed(seed), 20, 300, closed).unwrap()
}

fn frame_offsets(tail: &[u8]) -> Vec<usize> {
    memchr::memmem::find_iter(tail, &MAGIC).collect()
}

fn is_damaged<T>(result: xudanu_engine::Result<T>) -> bool {
    matches!(result, Err(Error::Damaged { .. }))
}
