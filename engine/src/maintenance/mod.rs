//! Keeping a store for years: compaction, backup, checking and repair.

pub(crate) mod adopt;
pub(crate) mod backup;
pub(crate) mod compact;
pub(crate) mod garbage;
pub(crate) mod make_room;
pub(crate) mod repair;
pub(crate) mod usage;
