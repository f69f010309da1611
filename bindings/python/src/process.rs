//! Keeping a forked child away from its parent's store.
//!
//! A child has a copy of the store's memory but none of its threads, so any lock in it may be held
//! for ever. It also shares the parent's files: closing the store there would write to them, and
//! give away the parent's lock.

use crate::errors::{ForkedError, Result};

/// A value that only the process that made it can use or drop.
pub struct Local<T> {
    /// Asked for anew at each use. A hook of `os.register_at_fork` would come too late, since
    /// Python frees the objects of the other threads before it runs those.
    process: u32,
    /// None only while it is dropped.
    value: Option<T>,
}

impl<T> Local<T> {
    pub fn new(value: T) -> Self {
        Self { process: std::process::id(), value: Some(value) }
    }

    pub fn get(&self) -> Result<&T> {
        let value = self.value.as_ref().filter(|_| self.process == std::process::id());
        let problem = "the store was opened before this process was forked; open it again here, \
                       with read_only=True if the parent still writes";
        value.ok_or_else(|| ForkedError::new_err(problem).into())
    }
}

impl<T> Drop for Local<T> {
    fn drop(&mut self) {
        if self.process != std::process::id() {
            std::mem::forget(self.value.take());
        }
    }
}
