//! Where a command reads and writes: a store, or a workspace in it.

use anyhow::Result;
use xudanu_engine::{Snapshot, Store, Transaction};

#[derive(Clone, Copy)]
pub struct Target<'s> {
    pub store: &'s Store,
    pub workspace: Option<&'s str>,
}

impl<'s> From<&'s Store> for Target<'s> {
    fn from(store: &'s Store) -> Self {
        Self { store, workspace: None }
    }
}

impl<'s> Target<'s> {
    pub fn snapshot(self) -> Result<Snapshot> {
        let present = self.store.snapshot();
        Ok(self.workspace.map_or(Ok(present.clone()), |name| present.in_workspace(name))?)
    }

    pub fn transaction(self) -> Result<Transaction<'s>> {
        Ok(match self.workspace {
            Some(name) => self.store.transaction_in(name)?,
            None => self.store.transaction()?,
        })
    }
}
