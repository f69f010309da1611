//! The three programs, run as a user runs them. It is one binary because linking is slow.

mod batch;
mod commands;
mod corpus;
mod damage;
mod files;
mod git;
mod page;
mod processes;
mod sandbox;
mod server;
