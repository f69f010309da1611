//! Works, revisions and the rest, as the index and the logs give them, and who may see them.

pub(crate) mod at;
pub(crate) mod attachment;
pub(crate) mod blob_reader;
pub(crate) mod lens;
pub(crate) mod lineage;
pub(crate) mod listing;
pub(crate) mod lookup;
pub(crate) mod made_up;
pub(crate) mod marks;
pub(crate) mod moment;
pub(crate) mod overlay;
pub(crate) mod past;
pub(crate) mod recipes;
pub(crate) mod record_value;
pub(crate) mod revision;
pub(crate) mod scope;
pub(crate) mod viewer;
pub(crate) mod work;
