//! Pages of a context's turns, and appending one from JSON.

use std::time::Instant;

use axum::{Json, extract::State, response::Response};
use serde_json::{Value, json};

use super::{
    contexts::head_json,
    exchange::{App, Body, Params, Path, id_in, json_response},
};
use crate::{
    Error, Result,
    db::{
        changes::Append,
        records::{Declared, Records, Turn},
    },
    memory::Output,
    payload::{Payload, hash_of},
    projection::{
        from_json,
        to_json::{self, BytesAs, EnumsAs, Rendering},
    },
    registry::Registry,
    service::{Service, compute},
};

/// The encoding of a payload that is MessagePack.
const MESSAGEPACK: u32 = 1;

#[derive(Clone, Copy, PartialEq)]
enum View {
    Typed,
    Raw,
    Both,
}

/// By which descriptor a turn is read.
#[derive(Clone, Copy)]
enum Hint<'p> {
    Declared,
    Latest,
    Given(&'p str, u32),
}

struct Page<'p> {
    limit: usize,
    before: u64,
    view: View,
    hint: Hint<'p>,
    rendering: Rendering,
}

impl<'p> Page<'p> {
    fn of(params: &'p Params) -> Result<Self> {
        let given = params.get("as_type_id").zip(params.number("as_type_version")?);
        let given = given.map(|(type_id, version)| Hint::Given(type_id, version));
        let hints = [
            ("inherit", Some(Hint::Declared)),
            ("latest", Some(Hint::Latest)),
            ("explicit", given),
        ];
        let views = [("typed", View::Typed), ("raw", View::Raw), ("both", View::Both)];
        let bytes =
            [("base64", BytesAs::Base64), ("hex", BytesAs::Hex), ("len_only", BytesAs::Length)];
        let enums =
            [("label", EnumsAs::Label), ("number", EnumsAs::Number), ("both", EnumsAs::Both)];
        Ok(Self {
            limit: params.number("limit")?.unwrap_or(64),
            before: params.number("before_turn_id")?.unwrap_or(0),
            view: params.choice("view", &views)?,
            hint: params.choice("type_hint_mode", &hints)?.ok_or_else(|| {
                Error::Invalid("as_type_id and as_type_version are required".into())
            })?,
            rendering: Rendering {
                bytes: params.choice("bytes_render", &bytes)?,
                enums: params.choice("enum_render", &enums)?,
                wide_as_numbers: params
                    .choice("u64_format", &[("string", false), ("number", true)])?,
                times_as_numbers: params
                    .choice("time_render", &[("iso", false), ("unix_ms", true)])?,
                include_unknown: params.flag("include_unknown")?,
            },
        })
    }

    fn write(
        &self,
        service: &Service,
        all: &Records,
        context: u64,
        out: &mut Output,
    ) -> Result<()> {
        let context = all.context(context)?;
        let registry = service.registry();
        let newest = if self.before == 0 { context.head } else { all.turn(self.before)?.parent };
        let mut turns = Vec::new();
        for turn in service.db.ancestry(all, newest).take(self.limit) {
            turns.push(turn?);
            out.expect(turns.len() * 2 * size_of::<Turn>())?;
        }

        let mut meta = head_json(&context);
        meta["registry_bundle_id"] = registry.last_bundle_id().into();
        out.put("{")?;
        out.member("meta", &meta)?;
        out.member("next_before_turn_id", &turns.last().map(|oldest| oldest.id.to_string()))?;
        out.key("turns")?;
        out.put("[")?;
        while let Some(turn) = turns.pop() {
            out.expect(2 * turn.len as usize)?;
            let payload = service.db.payload(all, &turn)?;
            self.write_turn(&turn, &payload, &registry, out).map_err(|error| match error {
                Error::Invalid(problem) => Error::Invalid(format!("turn {}: {problem}", turn.id)),
                error => error,
            })?;
        }
        out.put("]}")
    }

    fn write_turn(
        &self,
        turn: &Turn,
        payload: &[u8],
        registry: &Registry,
        out: &mut Output,
    ) -> Result<()> {
        let Declared { type_id, version, encoding } = &turn.declared;
        out.next_item()?;
        out.put("{")?;
        out.member("turn_id", &turn.id.to_string())?;
        out.member("parent_turn_id", &turn.parent.to_string())?;
        out.member("depth", &turn.depth)?;
        out.member("declared_type", &json!({"type_id": type_id, "type_version": version}))?;
        if self.view != View::Raw {
            let (type_id, version) = match self.hint {
                Hint::Declared => (&**type_id, *version),
                Hint::Latest => (&**type_id, registry.latest(type_id).map_or(*version, |it| it.0)),
                Hint::Given(type_id, version) => (type_id, version),
            };
            let descriptor = registry.descriptor(type_id, version);
            let descriptor = descriptor.ok_or_else(|| unregistered(type_id, version))?;
            out.member("decoded_as", &json!({"type_id": type_id, "type_version": version}))?;
            to_json::project(payload, descriptor, registry, self.rendering, out)?;
        }
        if self.view != View::Typed {
            out.member("content_hash_b3", &hex::encode(turn.hash))?;
            out.member("encoding", encoding)?;
            out.member("compression", &0)?;
            out.member("uncompressed_len", &turn.len)?;
            out.key(match self.rendering.bytes {
                BytesAs::Base64 => "bytes_b64",
                BytesAs::Hex => "bytes_hex",
                BytesAs::Length => "bytes_len",
            })?;
            to_json::write_bytes(payload, self.rendering.bytes, out)?;
        }
        out.put("}")
    }
}

fn unregistered(type_id: &str, version: u32) -> Error {
    Error::Unregistered(format!("{type_id} version {version}"))
}

pub async fn page(
    State(service): App,
    Path(context): Path<u64>,
    params: Params,
) -> Result<Response> {
    let start = Instant::now();
    let page = Page::of(&params)?;
    let ((), body) = service.read(|all, out| page.write(&service, all, context, out)).await?;
    service.meters.get_last.record(start);
    Ok(json_response(body))
}

pub async fn append(
    State(service): App,
    Path(context): Path<u64>,
    body: Body,
) -> Result<Json<Value>> {
    let append = compute(body.bytes.len(), || parse_append(&service, context, &body.object()?))?;
    let turn = service.append(append).await.map_err(|error| match error {
        Error::NoSuchTurn(id) => Error::Mismatch(format!("parent turn {id} not found")),
        error => error,
    })?;
    Ok(Json(json!({
        "context_id": turn.context.to_string(),
        "turn_id": turn.id.to_string(),
        "depth": turn.depth,
        "content_hash": hex::encode(turn.hash),
    })))
}

fn parse_append(service: &Service, context: u64, request: &Value) -> Result<Append> {
    let needs = |what: &str| Error::Invalid(format!("an append needs {what}"));
    let type_id = request["type_id"].as_str().ok_or_else(|| needs("a string as type_id"))?;
    let version = request["type_version"].as_u64().and_then(|number| number.try_into().ok());
    let version = version.ok_or_else(|| needs("a number as type_version"))?;
    let data = request["data"].as_object().ok_or_else(|| needs("an object as data"))?;
    let key = match &request["idempotency_key"] {
        Value::Null => "",
        key => key.as_str().ok_or_else(|| needs("a string as idempotency_key"))?,
    };
    let registry = service.registry();
    let descriptor = registry.descriptor(type_id, version);
    let descriptor =
        descriptor.ok_or_else(|| Error::Invalid(unregistered(type_id, version).to_string()))?;
    let bytes = from_json::encode(data, descriptor, &registry)?;
    Ok(Append {
        context,
        parent: id_in(request, "parent_turn_id")?,
        declared: Declared { type_id: type_id.into(), version, encoding: MESSAGEPACK },
        payload: Payload::split(&bytes, hash_of(&bytes))?,
        key: (!key.is_empty()).then(|| hash_of(key.as_bytes())),
        tree: None,
    })
}
