//! Who may read a work of the server, as the engine's read clubs.

use anyhow::{Context, Result};
use serde_json::Value;

use super::snapshot::{Snapshot, Work};

/// A club without members. To the engine no clubs at all means everyone, so closing takes one.
const NOBODY: u64 = u64::MAX;

/// How one snapshot's clubs are to be read.
#[derive(Clone, Copy)]
pub struct Rule {
    /// The club that everyone belongs to.
    public_club: Option<u64>,
    /// Whether a null `read_club` means everyone, as it did before the server's version 0.1.1.
    null_is_open: bool,
}

/// A club's id, which may be null or absent.
fn club(value: Option<&Value>, field: &str) -> Result<Option<u64>> {
    let value = value.filter(|value| !value.is_null());
    let id = |value: &Value| value.as_u64().with_context(|| format!("{field} is no id: {value}"));
    value.map(id).transpose()
}

impl Rule {
    pub fn of(snapshot: &Snapshot, null_is_open: bool) -> Result<Self> {
        let public = snapshot.state.get("system_clubs").and_then(|all| all.get("public_club"));
        Ok(Self { public_club: club(public, "public_club")?, null_is_open })
    }

    /// The clubs that may read `work`, in order; none if everyone may. Its editors always may.
    pub fn read_clubs(self, work: &Work) -> Result<Vec<u64>> {
        let editors = club(work.rest.get("edit_club"), "edit_club")?;
        let mut clubs = Vec::from_iter(work.read_club.into_iter().chain(editors));
        let is_public = self.public_club.is_some_and(|public| clubs.contains(&public));
        if is_public || (self.null_is_open && work.read_club.is_none()) {
            return Ok(Vec::new());
        }
        if clubs.is_empty() {
            return Ok(vec![NOBODY]);
        }
        clubs.sort_unstable();
        clubs.dedup();
        Ok(clubs)
    }
}
