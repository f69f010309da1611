//! The real program, on loopback.

mod binary;
mod durability;
mod fuzz;
mod guards;
mod http;
mod import;
mod model;
mod support;
mod types;
