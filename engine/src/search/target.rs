//! What a search looks for.

use crate::{
    Error, Result,
    settings::limits,
    text::{folding::Folding, grams::WINDOW, needle::Needle, pattern::Pattern, sieve::Sieve},
};

pub(crate) enum Target {
    Passage(Box<Needle>),
    Pattern(Box<Pattern>),
    /// One of the hashes of [`mentions`](crate::indexing::postings::mentions).
    Mention([u8; 32]),
}

/// How a caller wants a passage to be matched.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Matching {
    pub exact: bool,
    pub ignore_case: bool,
    pub loose: bool,
    pub regex: bool,
}

impl Target {
    /// Whether any sieve could rule it out.
    pub fn can_be_sifted(&self) -> bool {
        match self {
            Self::Passage(needle) => needle.skeleton.len() >= WINDOW,
            Self::Pattern(pattern) => pattern.needs.include_a_window(),
            Self::Mention(_) => false,
        }
    }

    /// False only if it is in none of the texts that `sieve` covers.
    pub fn may_pass(&self, sieve: &Sieve) -> bool {
        match self {
            Self::Passage(needle) => sieve.may_hold(&needle.skeleton),
            Self::Pattern(pattern) => sieve.may_meet(&pattern.needs),
            Self::Mention(_) => true,
        }
    }

    /// The target for a passage or a pattern that a caller gives.
    pub fn text(text: &str, matching: Matching) -> Result<Self> {
        let Matching { exact, ignore_case, loose, regex } = matching;
        if exact && (ignore_case || loose) {
            return Err(Error::invalid(
                "the search",
                "an exact one can neither ignore case nor be loose",
            ));
        }
        if regex && loose {
            return Err(Error::invalid("the search", "a regular expression cannot be loose"));
        }
        if regex {
            limits::check("the size of a pattern in bytes", text.len(), limits::PATTERN_BYTES)?;
            let pattern = if text.is_empty() {
                Err("it is empty".into())
            } else {
                Pattern::new(text, ignore_case)
            };
            return Ok(Self::Pattern(
                pattern.map_err(|problem| Error::invalid("the pattern", problem))?.into(),
            ));
        }
        let folding = match () {
            _ if exact => Folding::Exact,
            _ if loose => Folding::Loose,
            _ if ignore_case => Folding::Case,
            _ => Folding::Spelling,
        };
        Self::passage(text, folding)
    }

    pub fn passage(passage: &str, folding: Folding) -> Result<Self> {
        limits::check("the size of a passage in bytes", passage.len(), limits::PASSAGE_BYTES)?;
        if passage.is_empty() {
            return Err(Error::invalid("the passage", "it is empty"));
        }
        Ok(Self::Passage(Needle::new(passage, folding).into()))
    }
}
