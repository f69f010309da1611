//! The binary protocol, which CXDB's clients for Rust and Go speak.

pub mod connection;
pub mod request;
mod session;
