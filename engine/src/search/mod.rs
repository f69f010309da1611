//! Where else content appears. The index names the homes that may hold it; their editions decide.

mod backfollow;
mod candidates;
mod canopy;
mod find;
mod reuse;
mod scan;

pub use self::{
    backfollow::Holder,
    canopy::Filter,
    find::{Hit, Search},
    reuse::{Reuse, Sighting},
};
pub(crate) use self::{
    backfollow::Holding,
    canopy::{INDEXED_RUN, canopy_for, own_flags, summary},
    find::hits,
    scan::Target,
};
