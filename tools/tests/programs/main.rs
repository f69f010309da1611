//! The three programs, run as a user runs them. It is one binary because linking is slow.

mod accidents;
mod batch;
mod clubs;
mod commands;
mod copies;
mod corpus;
mod damage;
mod encodings;
mod files;
mod folders;
mod git;
mod git_oddities;
mod identity;
mod mediawiki;
mod mistakes;
mod page;
mod processes;
mod puts;
mod remotes;
mod repo;
mod sandbox;
mod search_modes;
mod server;
mod terminal;
mod ways_out;
mod whole_store;
