//! What the fuzzers run: everything that parses a client's bytes, without a store.

use std::sync::LazyLock;

use bytes::Bytes;

use crate::{
    binary::request::{Header, Request},
    memory::{Budget, Output},
    payload::{self, Payload},
    projection::to_json::{self, BytesAs, EnumsAs, Rendering},
    query,
    registry::Registry,
    tree,
};

/// A type that has every shape of field, and holds itself.
const BUNDLE: &str = r#"{"registry_version": 1, "bundle_id": "b", "enums": {"E": {"1": "one"}},
    "types": {"T": {"versions": {"1": {"fields": {
        "1": {"name": "text", "type": "string"},
        "2": {"name": "wide", "type": "int64"},
        "3": {"name": "time", "type": "u64", "semantic": "unix_sec"},
        "4": {"name": "label", "type": "u8", "enum": "E"},
        "5": {"name": "bytes", "type": "bytes"},
        "6": {"name": "inner", "type": "ref", "ref": "T"},
        "7": {"name": "list", "type": "array", "items": {"type": "ref", "ref": "T"}},
        "8": {"name": "any", "type": "map"}}}}}}}"#;

static REGISTRY: LazyLock<Registry> = LazyLock::new(|| {
    let registry = Registry::default().with_bundle(Bytes::from(BUNDLE));
    registry.ok().flatten().unwrap_or_default()
});

/// Parses a frame, and checks an append's payload. Returns whether it was accepted.
pub fn frame(data: &[u8]) -> bool {
    let Some((header, body)) = data.split_first_chunk() else { return false };
    match Request::parse(&Header::parse(header), body) {
        Ok(Request::Append(sent)) => sent.verify(|_| Ok(())).is_ok(),
        request => request.is_ok(),
    }
}

/// Reads `data` as a payload, a tree, a query and a bundle. Returns whether it has a typed view.
///
/// # Panics
///
/// If the payload does not come back from its stored form, or its view is not JSON.
pub fn projection(data: &[u8]) -> bool {
    if let Ok(split) = Payload::split(data, payload::hash_of(data)) {
        assert_eq!(payload::join(&split.mould, &split.text).as_deref(), Some(data));
    }
    tree::entries(data).into_iter().flatten().for_each(drop);
    let text = String::from_utf8_lossy(data);
    query::parse(&text, 0).map_err(|error| error.to_json(&text)).ok();
    REGISTRY.with_bundle(Bytes::copy_from_slice(data)).ok();

    let choice = data.len();
    let rendering = Rendering {
        bytes: [BytesAs::Base64, BytesAs::Hex, BytesAs::Length][choice % 3],
        enums: [EnumsAs::Label, EnumsAs::Number, EnumsAs::Both][choice / 3 % 3],
        wide_as_numbers: choice & 1 != 0,
        times_as_numbers: choice & 2 != 0,
        include_unknown: choice & 4 != 0,
    };
    let Some(descriptor) = REGISTRY.descriptor("T", 1) else { return false };
    let mut out = Output::new(Budget::new(16 << 20).no_room());
    let projected = out
        .put("{")
        .and_then(|()| to_json::project(data, descriptor, &REGISTRY, rendering, &mut out))
        .and_then(|()| out.put("}"));
    if projected.is_ok() {
        assert!(serde_json::from_slice::<serde_json::Value>(&out.bytes).is_ok());
    }
    projected.is_ok()
}
