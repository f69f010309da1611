use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::{
    Result, RevisionId, StoreId, WorkId,
    wire::{is_default, put_map, read_map},
};

/// Where a stretch of a revision was copied from. Offsets are code points.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Source {
    /// The work that was copied from.
    pub work: WorkId,
    /// The revision that was copied from.
    pub revision: RevisionId,
    /// Where the stretch starts there.
    pub start: u64,
    /// Its length.
    pub len: u64,
    /// Where it starts in the copy.
    pub at: u64,
}

/// The range `range` of `revision` of `work`, copied to `at`.
pub fn source(work: WorkId, revision: RevisionId, range: std::ops::Range<u64>, at: u64) -> Source {
    Source { work, revision, start: range.start, len: range.end - range.start, at }
}

/// What a revision says beyond its crum. Empty details take no bytes.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Details {
    /// Who made the revision.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub author: String,
    /// Why the revision was made, as in a commit message.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub message: String,
    /// Whatever else the caller attached.
    #[serde(skip_serializing_if = "is_default")]
    pub properties: BTreeMap<String, String>,
    /// The named branch that it was saved on; empty for the main line.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub branch: String,
    /// The clubs that may read it, sorted; empty for everyone.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub read_clubs: Vec<u64>,
    /// Its endorsements, sorted.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub endorsements: Vec<u64>,
    /// What it copied by reference.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub sources: Vec<Source>,
    /// Its parents after the second.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub more_parents: Vec<u32>,
    /// The store that made it, if that is another.
    #[serde(skip_serializing_if = "is_default")]
    pub origin: Option<StoreId>,
}

impl Details {
    /// Field by field: comparing empty strings takes some processors as long as a tenth of a commit.
    fn is_empty(&self) -> bool {
        let Self {
            author,
            message,
            properties,
            branch,
            read_clubs,
            endorsements,
            sources,
            more_parents,
            origin,
        } = self;
        [author, message, branch].iter().all(|text| text.is_empty())
            && [read_clubs, endorsements].iter().all(|ids| ids.is_empty())
            && properties.is_empty()
            && sources.is_empty()
            && more_parents.is_empty()
            && origin.is_none()
    }

    /// The encoding.
    pub fn encode(&self) -> Vec<u8> {
        let mut out = Vec::new();
        if !self.is_empty() {
            put_map(&mut out, self);
        }
        out
    }

    /// Reads details, which compaction may have cut down and padded with zeros.
    pub fn decode(bytes: &[u8]) -> Result<Self> {
        if matches!(bytes, [] | [0, ..]) { Ok(Self::default()) } else { read_map(bytes) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn details_read_back_through_the_zeros_that_compaction_leaves() {
        assert!(Details::default().encode().is_empty());
        for details in [Details::default(), Details { read_clubs: vec![3], ..Details::default() }] {
            let padded = [details.encode(), vec![0; 20]].concat();
            assert_eq!(Details::decode(&padded), Ok(details));
        }
    }
}
