//! History as events that mean the same in every store. Export and replication both speak them.
//!
//! An event names things by id, never by number or address. Applying one twice changes nothing, and
//! events that do not depend on each other give the same store in any order.

pub(crate) mod apply_attachment;
pub(crate) mod apply_catalog;
pub(crate) mod apply_revision;
mod apply_workspace;
pub(crate) mod event;
pub(crate) mod export;
pub(crate) mod export_revision;
pub(crate) mod import;
pub(crate) mod import_attachment;
pub(crate) mod lines;
pub(crate) mod origin;
pub(crate) mod patch;
pub(crate) mod set_aside;
pub(crate) mod shortfall;
