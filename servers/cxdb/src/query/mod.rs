//! CXDB's query language for contexts, such as `tag = "bot" AND created > "-7d"`.

mod parse;
mod tokens;

use std::cmp::Ordering;

pub use self::parse::parse;
use crate::{db::records::Context, metadata::Metadata};

pub enum Query {
    All(Vec<Query>),
    Any(Vec<Query>),
    Not(Box<Query>),
    Text {
        field: TextField,
        value: String,
        is_prefix: bool,
        ignore_case: bool,
    },
    /// The field, compared with the value, must give this.
    Number(NumberField, u64, fn(Ordering) -> bool),
    IsLive,
}

#[derive(Clone, Copy)]
pub enum TextField {
    Tag,
    Title,
    Label,
    Provenance(&'static str),
}

#[derive(Clone, Copy, PartialEq)]
pub enum NumberField {
    Id,
    Depth,
    Created,
    Provenance(&'static str),
}

impl Query {
    pub fn matches(&self, context: &Context, metadata: &Metadata, is_live: bool) -> bool {
        let holds = |query: &Self| query.matches(context, metadata, is_live);
        match self {
            Self::All(queries) => queries.iter().all(holds),
            Self::Any(queries) => queries.iter().any(holds),
            Self::Not(query) => !holds(query),
            Self::Text { field, value, is_prefix, ignore_case } => {
                let fits =
                    |text: &str| if *is_prefix { text.starts_with(value) } else { text == value };
                let fits =
                    |text: &str| if *ignore_case { fits(&text.to_lowercase()) } else { fits(text) };
                match field {
                    TextField::Tag => metadata.tag.as_deref().is_some_and(fits),
                    TextField::Title => metadata.title.as_deref().is_some_and(fits),
                    TextField::Label => metadata.labels.iter().any(|label| fits(label)),
                    TextField::Provenance(name) => {
                        metadata.provenance_field(name).and_then(|it| it.as_str()).is_some_and(fits)
                    }
                }
            }
            Self::Number(field, value, fits) => {
                let number = match field {
                    NumberField::Id => Some(context.id),
                    NumberField::Depth => Some(context.depth.into()),
                    NumberField::Created => Some(context.created_ms),
                    NumberField::Provenance(name) => {
                        metadata.provenance_field(name).and_then(|it| it.as_u64())
                    }
                };
                number.is_some_and(|number| fits(number.cmp(value)))
            }
            Self::IsLive => is_live,
        }
    }
}
