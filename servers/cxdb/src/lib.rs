//! The insides of the program `xudanu-cxdb`, a server for CXDB's clients. Only the program's
//! command line, its protocols and what it stores are stable; see `docs/cxdb.md`.

#![forbid(unsafe_code)]
#![cfg_attr(not(test), deny(clippy::unwrap_used, clippy::expect_used))]

mod error;

// A module may use only `error` and those above it.
mod limits;

mod memory;

mod msgpack;

mod metadata;

mod payload;

mod tree;

mod db;

mod registry;

mod projection;

mod query;

mod live;

mod service;

mod binary;

mod http;

mod import;

mod server;

#[doc(hidden)]
pub mod fuzz;

use self::error::{Error, Result};
pub use self::{
    import::{Imported, import, is_data_folder},
    server::{Settings, serve},
};
