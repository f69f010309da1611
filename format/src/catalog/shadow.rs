//! How shadows are named. A *shadow* is the hidden work in which a workspace keeps what it has done
//! to one work, or a work that only it has.

use super::WorkEntry;
use crate::{MarkId, WorkId};

/// Starts the name of every shadow. No other name can hold it.
const MARKER: char = '\0';

impl MarkId {
    /// The name of the shadow that this workspace shows as `name`.
    pub fn shadow_name(self, name: &str) -> String {
        format!("{MARKER}{self}/{name}")
    }

    /// The id of a work's shadow in this workspace, and the other way round.
    pub fn counterpart(self, work: WorkId) -> WorkId {
        WorkId((u128::from_le_bytes(self.0) ^ u128::from_le_bytes(work.0)).to_le_bytes())
    }
}

impl WorkEntry {
    /// Whether it is a shadow, or was one until it was purged.
    pub fn is_shadow(&self) -> bool {
        self.name.starts_with(MARKER)
    }

    /// For a shadow that is not purged: its workspace, and the name that it is shown under there.
    pub fn in_workspace(&self) -> Option<(MarkId, &str)> {
        let (workspace, name) = self.name.strip_prefix(MARKER)?.split_once('/')?;
        Some((workspace.parse().ok()?, name))
    }

    /// What is left of it once it is purged.
    pub fn remnant(&self) -> Self {
        let name = if self.is_shadow() { MARKER.into() } else { String::new() };
        Self { work: self.work, id: self.id, name, purged: true, ..Self::default() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shadow_tells_its_workspace_name_and_work_until_it_is_purged() {
        let workspace = MarkId([7; 16]);
        let work = WorkId([9; 16]);
        let name = workspace.shadow_name("notes/a");
        let shadow = WorkEntry { id: workspace.counterpart(work), name, ..WorkEntry::default() };
        assert_eq!(shadow.in_workspace(), Some((workspace, "notes/a")));
        assert_ne!(shadow.id, work);
        assert_eq!(workspace.counterpart(shadow.id), work);
        assert!(shadow.remnant().is_shadow());
        assert_eq!(shadow.remnant().in_workspace(), None);
    }
}
