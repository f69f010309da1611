//! Blobs, and the files and folders of a turn's snapshot.

use axum::{
    extract::State,
    http::header,
    response::{IntoResponse, Response},
};
use bytes::Bytes;
use serde_json::{Value, json};

use super::exchange::{App, Params, Path, json_response};
use crate::{
    Error, Result,
    db::records::Records,
    memory::Output,
    payload::Hash,
    projection::to_json::{BytesAs, write_bytes},
    service::Service,
    tree::{self, Entry, Kind},
};

pub async fn blob(State(service): App, Path(digits): Path<String>) -> Result<Response> {
    let start = std::time::Instant::now();
    let mut hash = Hash::default();
    hex::decode_to_slice(digits, &mut hash)
        .map_err(|_| Error::Invalid("a hash has 64 hexadecimal digits".into()))?;
    let ((), body) = service.read(|all, out| load(all, hash, out).map(|it| out.bytes = it)).await?;
    service.meters.get_blob.record(start);
    Ok(users_bytes("application/octet-stream", body))
}

/// A browser must not run them as a page of this server.
fn users_bytes(media_type: &'static str, body: Bytes) -> Response {
    let headers = [
        (header::CONTENT_TYPE, media_type),
        (header::CONTENT_SECURITY_POLICY, "sandbox"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    ];
    (headers, body).into_response()
}

fn load(all: &Records, hash: Hash, out: &mut Output) -> Result<Vec<u8>> {
    all.content(hash, |len| out.expect(len.saturating_mul(2)))
}

pub async fn root(State(service): App, Path(turn): Path<u64>, params: Params) -> Result<Response> {
    respond(&service, turn, params.get("path").unwrap_or_default(), Form::ListingOnly).await
}

pub async fn below(
    State(service): App,
    Path((turn, path)): Path<(u64, String)>,
    params: Params,
) -> Result<Response> {
    let form = params.choice("format", &[("raw", Form::Raw), ("json", Form::Json)])?;
    respond(&service, turn, &path, form).await
}

/// How a file is given. A folder is always listed.
#[derive(Clone, Copy)]
enum Form {
    ListingOnly,
    Raw,
    Json,
}

async fn respond(service: &Service, turn: u64, path: &str, form: Form) -> Result<Response> {
    // Gives the entry of a file whose bytes are the reply.
    let build = |all: &Records, out: &mut Output| {
        let root = service.db.tree(all, turn)?;
        let entry = look_up(all, root, path, out)?;
        let bytes = load(all, entry.hash, out)?;
        let mut about = json!({"turn_id": turn.to_string(), "path": path});
        match (entry.kind, form) {
            (Kind::Folder, _) => {
                about["fs_root_hash"] = hex::encode(root).into();
                write_members(&about, out)?;
                write_entries(&bytes, out)?;
            }
            (_, Form::ListingOnly) => return Err(not_a_folder(path)),
            (_, Form::Raw) => {
                out.bytes = bytes;
                return Ok(Some(entry));
            }
            (_, Form::Json) => {
                write_members(&about, out)?;
                write_members(&entry_json(&entry), out)?;
                out.key("content_base64")?;
                write_bytes(&bytes, BytesAs::Base64, out)?;
            }
        }
        out.put("}").map(|()| None)
    };
    let (raw, body) = service.read(build).await?;
    let Some(file) = raw else { return Ok(json_response(body)) };
    let media_type = mime_guess::from_path(&file.name).first_raw();
    let headers =
        [("x-fs-hash", hex::encode(file.hash)), ("x-fs-mode", format!("{:o}", file.mode))];
    Ok((headers, users_bytes(media_type.unwrap_or("application/octet-stream"), body))
        .into_response())
}

fn not_a_folder(path: &str) -> Error {
    Error::Invalid(format!("not a directory: {path}"))
}

/// Links are not followed, and `..` is a name like any other.
fn look_up(all: &Records, root: Hash, path: &str, out: &mut Output) -> Result<Entry> {
    let mut entry = Entry { name: String::new(), kind: Kind::Folder, mode: 0, size: 0, hash: root };
    for name in path.split('/').filter(|name| !matches!(*name, "" | ".")) {
        if entry.kind != Kind::Folder {
            return Err(not_a_folder(&entry.name));
        }
        let tree = load(all, entry.hash, out)?;
        let found = tree::entries(&tree)?.find(|it| it.as_ref().map_or(true, |it| it.name == name));
        entry = found.ok_or_else(|| Error::NotFound(format!("path component {name}")))??;
    }
    Ok(entry)
}

fn entry_json(entry: &Entry) -> Value {
    json!({
        "name": entry.name,
        "kind": match entry.kind {
            Kind::File => "file",
            Kind::Folder => "dir",
            Kind::Link => "symlink",
        },
        "mode": format!("{:o}", entry.mode),
        "size": entry.size,
        "hash": hex::encode(entry.hash),
    })
}

/// Adds to the reply's object, which it starts if need be.
fn write_members(object: &Value, out: &mut Output) -> Result<()> {
    if out.bytes.is_empty() {
        out.put("{")?;
    }
    object.as_object().into_iter().flatten().try_for_each(|(name, value)| out.member(name, value))
}

fn write_entries(tree: &[u8], out: &mut Output) -> Result<()> {
    out.key("entries")?;
    out.put("[")?;
    for entry in tree::entries(tree)? {
        out.next_item()?;
        out.json(&entry_json(&entry?))?;
    }
    out.put("]")
}
