//! History as events that mean the same in every store. Export and replication both speak them.
//!
//! An event names things by id, never by number or address. Applying one twice changes nothing, and
//! events that do not depend on each other give the same store in any order.

mod event;
mod export;
mod export_revision;
mod import;
mod import_attachment;
mod import_catalog;
mod import_revision;
mod lines;
mod patch;
mod set_aside;

#[cfg(feature = "replication")]
pub(crate) use self::event::{Content, RevisionEvent};
pub use self::import::Imported;
pub(crate) use self::{
    event::Event,
    export::Exporter,
    import::{Importer, Origin},
};
