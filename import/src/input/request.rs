//! One request of `xudanu batch`, or of a file of them.

use std::{
    borrow::Cow,
    fmt,
    ops::{Deref, Range},
};

use anyhow::{Context, Result, anyhow, ensure};
use serde::{
    Deserialize, Deserializer,
    de::{self, IgnoredAny, MapAccess, Visitor},
};
use xudanu_engine::Revise;

/// The most bytes in one request.
pub const LINE_BYTES: u64 = 256 << 20;

/// From 1973 to 2100, in seconds since 1970.
const SECONDS: Range<i64> = 100_000_000..4_102_444_800;

/// The parser's message, in plainer words where a string holds half of a UTF-16 pair. `line` is the
/// line that it stopped in, or empty.
pub fn json_problem(error: &serde_json::Error, line: &str) -> String {
    let mut problem = error.to_string();
    for obscure in ["unexpected end of hex escape", "lone leading surrogate in hex escape"] {
        if problem.contains(obscure) {
            let before = &line.as_bytes()[..error.column().min(line.len())];
            let is_surrogate = |six: &&[u8]| {
                matches!(
                    six,
                    [b'\\', b'u', b'd' | b'D', b'8'..=b'9' | b'a'..=b'f' | b'A'..=b'F', ..]
                )
            };
            let escape = before.windows(6).rfind(is_surrogate).map(String::from_utf8_lossy);
            let plain = format!(
                "{} is a lone surrogate (half of a character, such as an emoji that was cut in two)",
                escape.as_deref().unwrap_or("an escape")
            );
            problem = problem.replace(obscure, &plain);
        }
    }
    problem
}

/// A string that is borrowed from the line unless it has escapes.
#[derive(Deserialize)]
#[serde(transparent)]
pub struct Text<'a>(#[serde(borrow)] Cow<'a, str>);

impl Deref for Text<'_> {
    type Target = str;

    fn deref(&self) -> &str {
        &self.0
    }
}

/// Declares the request with a reader that, unlike a derived one, names the field that is wrong.
macro_rules! request {
    ($($field:ident: $type:ty,)*) => {
        /// The fields of every kind of request. Unknown ones are ignored, and null means absent.
        /// `P` is the policy of a merge.
        #[derive(Default)]
        pub struct Request<'a, P> { $(pub $field: Option<$type>,)* }

        impl<'a, P: Deserialize<'a>> Visitor<'a> for Request<'a, P> {
            type Value = Self;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a JSON object")
            }

            fn visit_map<M: MapAccess<'a>>(mut self, mut map: M) -> Result<Self, M::Error> {
                while let Some(key) = map.next_key::<Text<'a>>()? {
                    let named = |error| de::Error::custom(format_args!("{:?}: {error}", &*key));
                    match &*key {
                        $(stringify!($field) => self.$field = map.next_value().map_err(named)?,)*
                        _ => drop(map.next_value::<IgnoredAny>()?),
                    }
                }
                Ok(self)
            }
        }
    };
}

request! {
    op: Text<'a>,
    work: Text<'a>,
    text: Text<'a>,
    at: u64,
    delete: u64,
    insert: Text<'a>,
    time_ms: i64,
    author: Text<'a>,
    message: Text<'a>,
    parents: Vec<u32>,
    read_clubs: Vec<u64>,
    revs: Vec<u32>,
    policy: P,
    lines: bool,
    rev: u32,
    history: bool,
    exact: bool,
    ignore_case: bool,
    loose: bool,
    regex: bool,
    prefix: Text<'a>,
    lifetimes: bool,
    limit: usize,
}

/// A field that the request must have.
pub fn required<T>(field: Option<T>, name: &str) -> Result<T> {
    field.with_context(|| format!("the field {name:?} is missing"))
}

impl<'a, P: Deserialize<'a> + Default> Request<'a, P> {
    pub fn parse(line: &'a str) -> Result<Self> {
        ensure!(line.starts_with('{'), "a request must be a JSON object on one line");
        let mut from = serde_json::Deserializer::from_str(line);
        let request = from.deserialize_map(Self::default());
        request.and_then(|request| from.end().map(|()| request)).map_err(|error| {
            if line.contains("}\r{") {
                return anyhow!("the lines end in a lone carriage return, and need a line feed");
            }
            // The caller knows the line; the parser has seen only this one.
            anyhow!(json_problem(&error, line).replace(" at line 1 column ", " at column "))
        })
    }

    /// What to tell the user, if its time is most likely in seconds.
    pub fn time_note(&self) -> Option<String> {
        let time = self.time_ms.filter(|time| SECONDS.contains(time))?;
        Some(format!(
            "\"time_ms\" is {time}, which dates the revision 1970; if that is in seconds, multiply it by 1000"
        ))
    }

    pub fn op(&self) -> Result<&str> {
        required(self.op.as_deref(), "op")
    }

    pub fn work(&self) -> Result<&str> {
        required(self.work.as_deref(), "work")
    }

    pub fn text(&self) -> Result<&str> {
        required(self.text.as_deref(), "text")
    }

    /// Gives a new revision the optional fields.
    pub fn describe<'t>(&self, mut revise: Revise<'t>) -> Revise<'t> {
        if let Some(time_ms) = self.time_ms {
            revise = revise.time_ms(time_ms);
        }
        if let Some(parents) = &self.parents {
            revise = revise.parents(parents);
        }
        if self.lines == Some(true) {
            revise = revise.by_lines();
        }
        if let Some(clubs) = &self.read_clubs {
            revise = revise.read_clubs(clubs);
        }
        revise
            .author(self.author.as_deref().unwrap_or_default())
            .message(self.message.as_deref().unwrap_or_default())
    }
}
