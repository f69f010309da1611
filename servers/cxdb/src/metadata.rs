//! What a root turn says about its conversation, under key 30 of its payload.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::{
    limits,
    msgpack::{Item, Reader},
};

/// The fields of a provenance, by tag.
const PROVENANCE: &[(u64, &str)] = &[
    (1, "parent_context_id"),
    (2, "spawn_reason"),
    (3, "root_context_id"),
    (10, "trace_id"),
    (11, "span_id"),
    (12, "correlation_id"),
    (20, "on_behalf_of"),
    (21, "on_behalf_of_source"),
    (22, "on_behalf_of_email"),
    (30, "writer_method"),
    (31, "writer_subject"),
    (32, "writer_issuer"),
    (40, "service_name"),
    (41, "service_version"),
    (42, "service_instance_id"),
    (43, "process_pid"),
    (44, "process_owner"),
    (45, "host_name"),
    (46, "host_arch"),
    (50, "client_address"),
    (51, "client_port"),
    (60, "env"),
    (70, "sdk_name"),
    (71, "sdk_version"),
    (80, "captured_at"),
];

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Metadata {
    pub tag: Option<String>,
    pub title: Option<String>,
    pub labels: Vec<String>,
    /// The fields that it has, by name.
    pub provenance: Option<Map<String, Value>>,
}

impl Metadata {
    pub fn of(payload: &[u8]) -> Option<Self> {
        let Reader(bytes) = Reader(payload).field(30)?;
        let fields = Reader(&bytes[..bytes.len().min(limits::METADATA_BYTES)]);
        let labels = fields.field(3).into_iter().flat_map(Reader::values);
        let provenance = fields.field(10).filter(|value| matches!(value.peek(), Item::Map(_)));
        let metadata = Self {
            tag: fields.field(1).and_then(text),
            title: fields.field(2).and_then(text),
            labels: labels.filter_map(text).collect(),
            provenance: provenance.map(named_fields),
        };
        (metadata != Self::default()).then_some(metadata)
    }

    pub fn provenance_field(&self, name: &str) -> Option<&Value> {
        self.provenance.as_ref()?.get(name)
    }

    /// The provenance with every field, and with `peer` as its address unless it has one.
    pub fn full_provenance(&self, peer: Option<String>) -> Option<Value> {
        let mut all: Map<String, Value> =
            PROVENANCE.iter().map(|&(_, name)| (name.into(), Value::Null)).collect();
        all.insert("client_address".into(), peer.into());
        all.extend(self.provenance.clone()?);
        Some(all.into())
    }
}

fn text(value: Reader<'_>) -> Option<String> {
    value.peek().text().map(Into::into)
}

fn named_fields(provenance: Reader<'_>) -> Map<String, Value> {
    let field = |(key, value): (Item<'_>, Reader<'_>)| {
        let &(_, name) = PROVENANCE.iter().find(|(tag, _)| key.tag() == Some(*tag))?;
        let value: Value = match value.peek() {
            Item::Unsigned(number) => number.into(),
            Item::Negative(number) => number.into(),
            Item::Map(1..) => {
                value.entries().filter_map(|(key, value)| key.text().zip(text(value))).collect()
            }
            other => other.text()?.into(),
        };
        Some((name.into(), value))
    };
    provenance.entries().filter_map(field).collect()
}
