//! Blame and differences, with the text of each span. The engine gives only offsets.

use std::{
    collections::{HashMap, hash_map::Entry},
    ops::Range,
    sync::Arc,
};

use pyo3::prelude::*;
use xudanu_engine::{At, Result, Revision, Snapshot};

use crate::values::{Object, Value, datetime, named};

/// Cuts spans of code points out of a text. They must come in order.
struct Cutter<'t> {
    rest: &'t str,
    /// Where `rest` starts.
    position: u64,
}

impl Cutter<'_> {
    fn advance_to(&mut self, position: u64) -> &str {
        let chars = position.saturating_sub(self.position) as usize;
        let len = self.rest.char_indices().nth(chars).map_or(self.rest.len(), |(at, _)| at);
        let (passed, rest) = self.rest.split_at(len);
        self.rest = rest;
        self.position = position;
        passed
    }

    fn cut(&mut self, span: Range<u64>) -> Passage {
        self.advance_to(span.start);
        Passage { text: self.advance_to(span.end).into(), span }
    }
}

struct Passage {
    span: Range<u64>,
    text: String,
}

pub struct Attribution {
    passage: Passage,
    origin: Arc<Revision>,
}

impl Value for Attribution {
    fn to_python<'py>(&self, py: Python<'py>) -> Object<'py> {
        let Passage { span, text } = &self.passage;
        let Revision { author, time_ms, work, number, .. } = &*self.origin;
        let time = datetime(py, *time_ms)?;
        named!(py, Attribution(text, author, time, work, number, span.start, span.end))
    }
}

pub fn blame(
    snapshot: &Snapshot,
    work: &str,
    at: At<'_>,
    across: bool,
) -> Result<Vec<Attribution>> {
    let spans: Vec<_> = if across {
        let parts = snapshot.blame_across(at)?.into_iter();
        parts.map(|part| (part.span, part.work, part.revision)).collect()
    } else {
        let work = Arc::<str>::from(work);
        let parts = snapshot.blame(at)?.into_iter();
        parts.map(|part| (part.span, work.clone(), part.revision)).collect()
    };
    let text = snapshot.text(at)?;
    let mut cutter = Cutter { rest: &text, position: 0 };
    let mut origins = HashMap::new();
    let attribute = |(span, work, number): (Range<u64>, Arc<str>, u32)| {
        let origin = match origins.entry((work.clone(), number)) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(new) => new.insert(Arc::new(snapshot.revision((&*work, number))?)),
        };
        Ok(Attribution { passage: cutter.cut(span), origin: origin.clone() })
    };
    spans.into_iter().map(attribute).collect()
}

pub struct Difference {
    old: Passage,
    new: Passage,
}

impl Value for Difference {
    fn to_python<'py>(&self, py: Python<'py>) -> Object<'py> {
        let Self { old, new } = self;
        named!(py, Difference(&old.text, &new.text, old.span.start, new.span.start))
    }
}

pub fn diff(snapshot: &Snapshot, old: At<'_>, new: At<'_>) -> Result<Vec<Difference>> {
    let differences = snapshot.edition(old)?.diff_words(&snapshot.edition(new)?)?;
    let texts = [snapshot.text(old)?, snapshot.text(new)?];
    let [mut old, mut new] = texts.each_ref().map(|rest| Cutter { rest, position: 0 });
    let unsigned = |span: Range<i64>| span.start as u64..span.end as u64;
    Ok(Vec::from_iter(differences.into_iter().map(|difference| Difference {
        old: old.cut(unsigned(difference.old)),
        new: new.cut(unsigned(difference.new)),
    })))
}
