//! Who made a change that is no single revision, why, and when.

use super::revise::Revise;

/// The author, message and time of a change. All are optional.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Byline {
    pub(super) author: String,
    pub(super) message: String,
    pub(super) time: Option<i64>,
}

impl Byline {
    /// No author, no message, and the present time.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets who made the change.
    pub fn author(self, author: &str) -> Self {
        Self { author: author.into(), ..self }
    }

    /// Sets why it was made.
    pub fn message(self, message: &str) -> Self {
        Self { message: message.into(), ..self }
    }

    /// Sets when it was made, in milliseconds since 1970.
    pub fn time_ms(self, time_ms: i64) -> Self {
        Self { time: Some(time_ms), ..self }
    }

    pub(super) fn describe<'t>(&self, revise: Revise<'t>) -> Revise<'t> {
        let mut revise = revise.author(&self.author).message(&self.message);
        revise.plan.time = self.time;
        revise
    }
}
