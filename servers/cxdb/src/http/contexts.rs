//! Making, listing and describing contexts.

use std::{
    cmp::Reverse,
    collections::{BTreeSet, BinaryHeap},
};

use axum::{Json, extract::State, response::Response};
use serde_json::{Value, json};

use super::exchange::{App, Body, Params, Path, id_in, json_response};
use crate::{
    Error, Result,
    db::records::{Context, Records},
    live::events::without_nulls,
    memory::Output,
    projection::to_json::iso_time,
    service::Service,
};

pub fn head_json(context: &Context) -> Value {
    json!({
        "context_id": context.id.to_string(),
        "head_turn_id": context.head.to_string(),
        "head_depth": context.depth,
    })
}

pub fn describe(service: &Service, all: &Records, id: u64, with_provenance: bool) -> Result<Value> {
    let context = all.context(id)?;
    let metadata = all.metadata(&context)?;
    let session = service.sessions.maker_of(id);
    let session = session.as_ref();
    let peer = session.map(|session| session.peer.to_string());
    let tag = metadata.tag.as_ref().or(session.map(|session| &session.tag));
    Ok(without_nulls(json!({
        "context_id": id.to_string(),
        "head_turn_id": context.head.to_string(),
        "head_depth": context.depth,
        "created_at": iso_time(context.created_ms as i64),
        // CXDB moves this with the head, and its web interface shows it as the last activity.
        "created_at_unix_ms": context.changed_ms,
        "is_live": session.is_some(),
        "session_id": session.map(|session| session.id.to_string()),
        "last_activity_at": session.map(|session| session.active_ms),
        "client_tag": tag.filter(|tag| !tag.is_empty()),
        "title": metadata.title,
        "labels": Some(&metadata.labels).filter(|labels| !labels.is_empty()),
        "provenance": metadata.full_provenance(peer).filter(|_| with_provenance),
    })))
}

/// Writes the member `contexts`.
pub fn write_all(
    service: &Service,
    all: &Records,
    ids: &[u64],
    with_provenance: bool,
    out: &mut Output,
) -> Result<()> {
    out.key("contexts")?;
    out.put("[")?;
    for &id in ids {
        out.next_item()?;
        out.json(&describe(service, all, id, with_provenance)?)?;
    }
    out.put("]")
}

pub async fn create(State(service): App, body: Body) -> Result<Json<Value>> {
    let base = id_in(&body.object()?, "base_turn_id")?;
    Ok(Json(head_json(&service.create_context(base, 0).await?)))
}

pub async fn fork(service: App, body: Body) -> Result<Json<Value>> {
    if body.object()?["base_turn_id"].is_null() {
        return Err(Error::Invalid("a fork needs base_turn_id".into()));
    }
    create(service, body).await
}

pub async fn one(State(service): App, Path(id): Path<u64>) -> Result<Json<Value>> {
    Ok(Json(service.read(|all, _| describe(&service, all, id, true)).await?.0))
}

pub async fn provenance(service: App, Path(id): Path<u64>) -> Result<Json<Value>> {
    let Json(context) = one(service, Path(id)).await?;
    Ok(Json(json!({"context_id": context["context_id"], "provenance": context["provenance"]})))
}

/// The contexts that changed last come first.
pub async fn list(State(service): App, params: Params) -> Result<Response> {
    let limit = params.number("limit")?.unwrap_or(20_usize);
    let offset = params.number("offset")?.unwrap_or(0_usize);
    let with_provenance = params.flag("include_provenance")?;
    let build = |all: &Records, out: &mut Output| {
        let mut latest = BinaryHeap::new();
        let mut total = 0;
        for context in all.contexts()? {
            let context = context?;
            if let Some(wanted) = params.get("tag") {
                let of_session = || service.sessions.maker_of(context.id).map(|it| it.tag);
                if all.metadata(&context)?.tag.or_else(of_session).as_deref() != Some(wanted) {
                    continue;
                }
            }
            total += 1;
            latest.push(Reverse((context.changed_ms, context.head, context.id)));
            if latest.len() > offset.saturating_add(limit) {
                latest.pop();
            }
        }
        let page = latest.into_sorted_vec().into_iter().skip(offset);
        let ids = Vec::from_iter(page.map(|Reverse((_, _, id))| id));
        out.put("{")?;
        write_all(&service, all, &ids, with_provenance, out)?;
        out.member("count", &ids.len())?;
        out.member("total", &total)?;
        write_sessions(&service, out)?;
        out.put("}")
    };
    Ok(json_response(service.scan(build).await?.1))
}

fn write_sessions(service: &Service, out: &mut Output) -> Result<()> {
    let sessions = service.sessions.all();
    let described = sessions.iter().map(|session| {
        json!({
            "session_id": session.id.to_string(),
            "client_tag": session.tag,
            "peer_addr": session.peer,
            "connected_at": session.connected_ms,
            "last_activity_at": session.active_ms,
            "context_count": session.contexts_made,
        })
    });
    out.member("active_sessions", &Vec::from_iter(described))?;
    let tags = sessions.iter().map(|session| &session.tag).filter(|tag| !tag.is_empty());
    out.member("active_tags", &BTreeSet::from_iter(tags))
}
