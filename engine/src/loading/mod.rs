//! From the files in a folder to a view, and the report of what is wrong with them. It changes
//! nothing that the manifest lists.

pub(crate) mod frames;
pub(crate) mod graft;
pub(crate) mod joins;
pub(crate) mod replay;
pub(crate) mod report;
pub(crate) mod strays;
pub(crate) mod unlisted;
