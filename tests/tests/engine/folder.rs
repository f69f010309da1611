//! One writer, one folder: what happens when people and other programs touch the files.
