//! Reports of how far long work has come.

use std::{fmt, sync::Arc};

/// How far some long work has come, as told to the callback of
/// [`Options::progress`](crate::Options::progress).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// What is being done, in words for a person.
    pub stage: &'static str,
    /// The steps of this stage that are done.
    pub done: u64,
    /// The steps that it has.
    pub total: u64,
}

/// Where progress goes, if anywhere.
#[derive(Clone, Default)]
pub(crate) struct Reporter(pub Option<Arc<dyn Fn(Progress) + Send + Sync>>);

impl Reporter {
    pub fn report(&self, stage: &'static str, done: u64, total: u64) {
        if let Some(callback) = &self.0 {
            callback(Progress { stage, done, total });
        }
    }
}

impl fmt::Debug for Reporter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Reporter").field(&self.0.is_some()).finish()
    }
}
