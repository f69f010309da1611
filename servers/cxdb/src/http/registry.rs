//! Publishing and reading type descriptors.

use axum::{
    Json,
    extract::State,
    http::{HeaderMap, StatusCode, header},
    response::{IntoResponse, Response},
};
use serde_json::{Value, json};

use super::exchange::{App, Body, Path, json_response};
use crate::{Error, Result, payload::hash_of};

/// The id is that in the body. Ids often hold a `#`, at which a URL ends.
pub async fn publish(State(service): App, body: Body) -> Result<Response> {
    Ok(match service.publish_bundle(body.bytes.clone()).await? {
        Some(id) => (StatusCode::CREATED, Json(json!({"bundle_id": id}))).into_response(),
        None => StatusCode::NO_CONTENT.into_response(),
    })
}

pub async fn bundle(
    State(service): App,
    Path(id): Path<String>,
    headers: HeaderMap,
) -> Result<Response> {
    let registry = service.registry();
    let json = registry.bundle(&id).ok_or_else(|| Error::NotFound(format!("bundle {id}")))?;
    let tag = format!("\"{}\"", hex::encode(hash_of(json)));
    let known = headers.get(header::IF_NONE_MATCH).and_then(|known| known.to_str().ok());
    let response = if known.is_some_and(|known| known.contains(&tag)) {
        StatusCode::NOT_MODIFIED.into_response()
    } else {
        json_response(json.clone())
    };
    Ok(([(header::ETAG, tag)], response).into_response())
}

pub async fn descriptor(
    State(service): App,
    Path((id, version)): Path<(String, u32)>,
) -> Result<Json<Value>> {
    let registry = service.registry();
    let descriptor = registry.descriptor(&id, version);
    let mut json =
        json!(descriptor.ok_or_else(|| Error::NotFound(format!("type {id} version {version}")))?);
    json["type_id"] = id.into();
    json["type_version"] = version.into();
    Ok(Json(json))
}

pub async fn types(State(service): App) -> Json<Value> {
    let registry = service.registry();
    let latest = registry.types.keys().filter_map(|id| {
        let (number, version) = registry.latest(id)?;
        Some(json!({"type_id": id, "latest_version": number, "bundle_id": *version.bundle_id}))
    });
    Json(json!({"types": Value::from_iter(latest)}))
}

pub async fn renderers(State(service): App) -> Json<Value> {
    let registry = service.registry();
    let latest = registry.types.keys().filter_map(|id| {
        Some((id.as_str(), json!(registry.latest(id)?.1.descriptor.renderer.as_ref()?)))
    });
    Json(json!({"renderers": Value::from_iter(latest)}))
}
