//! From the files in a folder to a view. It changes nothing that the manifest lists.

pub(crate) mod frames;
pub(crate) mod graft;
pub(crate) mod joins;
pub(crate) mod replay;
pub(crate) mod strays;
pub(crate) mod unlisted;
