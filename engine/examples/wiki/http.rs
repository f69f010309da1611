//! From requests to the wiki, and from the engine's errors to status codes.

use std::sync::Arc;

use axum::{
    Json, Router,
    extract::{Path, Query, State},
    http::StatusCode,
    response::{IntoResponse, Response},
    routing::get,
};
use serde::{Deserialize, Serialize};
use serde_json::json;
use xudanu_engine::{Conflict, Error, Result};

use crate::wiki::Wiki;

type Shared = State<Arc<Wiki>>;

#[derive(Default, Deserialize)]
#[serde(default)]
struct Parameters {
    after: Option<String>,
    revision: Option<u32>,
    base: Option<u32>,
    author: String,
    text: String,
}

pub fn routes(wiki: Wiki) -> Router {
    Router::new()
        .route("/pages", get(names))
        .route("/pages/{name}", get(page).put(save))
        .route("/pages/{name}/history", get(history))
        .route("/pages/{name}/elsewhere", get(elsewhere))
        .route("/find", get(find))
        .with_state(wiki.into())
}

async fn names(State(wiki): Shared, Query(query): Query<Parameters>) -> Response {
    answer(move || wiki.names(query.after.as_deref())).await
}

async fn page(State(wiki): Shared, name: Path<String>, query: Query<Parameters>) -> Response {
    answer(move || wiki.page(&name, query.revision)).await
}

async fn save(
    State(wiki): Shared,
    name: Path<String>,
    query: Query<Parameters>,
    text: String,
) -> Response {
    answer(move || wiki.save(&name, query.base, &query.author, &text)).await
}

async fn history(State(wiki): Shared, name: Path<String>) -> Response {
    answer(move || wiki.history(&name)).await
}

async fn elsewhere(State(wiki): Shared, name: Path<String>) -> Response {
    answer(move || wiki.elsewhere(&name)).await
}

async fn find(State(wiki): Shared, query: Query<Parameters>) -> Response {
    answer(move || wiki.find(&query.text)).await
}

/// The engine blocks, so it runs off the runtime's threads. Saves that wait at once share a sync.
async fn answer<T: Serialize + Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Response {
    match tokio::task::spawn_blocking(work).await {
        Ok(Ok(value)) => Json(value).into_response(),
        Ok(Err(error)) => refusal(&error),
        Err(_) => StatusCode::INTERNAL_SERVER_ERROR.into_response(),
    }
}

fn refusal(error: &Error) -> Response {
    let mut body = json!({ "error": error.to_string() });
    let status = match error {
        Error::NoSuchWork { .. } | Error::NoSuchRevision { .. } => StatusCode::NOT_FOUND,
        Error::Deleted { .. } | Error::Purged { .. } => StatusCode::GONE,
        Error::Invalid { .. } | Error::TooLarge { .. } => StatusCode::BAD_REQUEST,
        Error::HeadMoved { .. } => StatusCode::CONFLICT,
        Error::MergeRefused { conflicts, .. } => {
            let sides = |own: &Conflict| json!({ "theirs": own.target.text().ok(), "yours": own.source.text().ok() });
            body["conflicts"] = conflicts.iter().map(sides).collect();
            StatusCode::CONFLICT
        }
        // These name files, which are the operator's business.
        _ => {
            eprintln!("{error}");
            return StatusCode::INTERNAL_SERVER_ERROR.into_response();
        }
    };
    (status, Json(body)).into_response()
}
