//! The history of the whole store: changes, past states, workspaces and reverts.

mod model;
mod past;
mod workspaces;
