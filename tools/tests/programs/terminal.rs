//! What the programs do only on a terminal.
