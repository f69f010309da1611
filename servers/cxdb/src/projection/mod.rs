//! Between MessagePack with numbered fields and JSON with named ones, by a type's descriptor.

pub mod from_json;
pub mod to_json;

use serde_json::Value;

use crate::registry::{
    Registry,
    bundle::{Descriptor, Field, Labels},
};

/// What a descriptor says that a value is.
#[derive(Clone, Copy)]
enum Shape<'r> {
    Any,
    Bool,
    Text,
    Bytes,
    /// An integer that JavaScript can hold.
    Narrow,
    /// One that it may not, and that is therefore a string by default.
    Wide,
    /// A time since 1970, in units of so many milliseconds.
    Time(i64),
    /// An array, with what the descriptor says of its items.
    Array(Option<&'r Value>),
    Record(&'r Descriptor),
}

impl<'r> Shape<'r> {
    fn of(field: &'r Field, registry: &'r Registry) -> Self {
        let reference = field.reference.as_ref().or(field.nested.as_ref());
        match (field.kind.as_str(), field.semantic.as_deref()) {
            ("array", _) => Self::Array(field.items.as_ref()),
            ("ref" | "nested", _) => Self::record(reference.map(String::as_str), registry),
            (kind, Some("unix_ms")) if is_integer(kind) => Self::Time(1),
            (kind, Some("unix_sec")) if is_integer(kind) => Self::Time(1000),
            (kind, _) => Self::named(kind),
        }
    }

    fn of_items(items: Option<&Value>, registry: &'r Registry) -> Self {
        match items {
            Some(Value::String(kind)) => Self::named(kind),
            Some(items) => Self::record(items["ref"].as_str(), registry),
            None => Self::Any,
        }
    }

    /// A reference means the latest version of its type.
    fn record(type_id: Option<&str>, registry: &'r Registry) -> Self {
        let latest = type_id.and_then(|type_id| registry.latest(type_id));
        latest.map_or(Self::Any, |(_, version)| Self::Record(&version.descriptor))
    }

    fn named(kind: &str) -> Self {
        match kind {
            "bool" => Self::Bool,
            "string" => Self::Text,
            "bytes" | "typed_blob" => Self::Bytes,
            "u64" | "uint64" | "i64" | "int64" => Self::Wide,
            "unix_ms" | "time_ms" | "timestamp_ms" => Self::Time(1),
            "array" => Self::Array(None),
            kind if is_integer(kind) => Self::Narrow,
            _ => Self::Any,
        }
    }
}

fn is_integer(kind: &str) -> bool {
    let bits = ["uint", "int", "u", "i"].iter().find_map(|sign| kind.strip_prefix(sign));
    matches!(bits, Some("8" | "16" | "32" | "64"))
}

fn labels_of<'r>(field: &Field, registry: &'r Registry) -> Option<&'r Labels> {
    registry.labels(field.labels.as_ref()?)
}
