//! From requests to the wiki, and from the engine's errors to status codes.

use std::sync::Arc;

use axum::{
    Json, Router,
    extract::{Path, Query, State},
    http::{StatusCode, header},
    response::{Html, IntoResponse, Response},
    routing::{get, put},
};
use serde::{Deserialize, Serialize};
use serde_json::json;
use xudanu_engine::{Conflict, Error, Result, Search, Store};

use crate::{history, wiki::Wiki};

type Shared = State<Arc<Store>>;

#[derive(Default, Deserialize)]
#[serde(default)]
struct Parameters {
    at: Option<i64>,
    draft: Option<String>,
    after: Option<String>,
    before: Option<u64>,
    revision: Option<u32>,
    base: Option<u32>,
    author: String,
    text: String,
    loose: bool,
    regex: bool,
}

impl Parameters {
    fn wiki<'a>(&'a self, store: &'a Store) -> Wiki<'a> {
        Wiki { store, draft: self.draft.as_deref(), at: self.at }
    }
}

pub fn routes(store: Store) -> Router {
    let script = ([(header::CONTENT_TYPE, "text/javascript")], include_str!("page.js"));
    Router::new()
        .route("/", get(Html(include_str!("index.html"))))
        .route("/page.js", get(script))
        .route("/pages", get(names))
        .route("/pages/{name}", get(page).put(save))
        .route("/pages/{name}/history", get(versions))
        .route("/pages/{name}/elsewhere", get(elsewhere))
        .route("/find", get(find))
        .route("/changes", get(changes))
        .route("/drafts", get(drafts))
        .route("/drafts/{name}", get(differences).put(start_draft).delete(discard_draft))
        .route("/drafts/{name}/published", put(publish_draft))
        .with_state(store.into())
}

async fn names(store: Shared, query: Query<Parameters>) -> Response {
    answer(move || query.wiki(&store).names(query.after.as_deref())).await
}

async fn page(store: Shared, name: Path<String>, query: Query<Parameters>) -> Response {
    answer(move || query.wiki(&store).page(&name, query.revision)).await
}

async fn save(
    store: Shared,
    name: Path<String>,
    query: Query<Parameters>,
    text: String,
) -> Response {
    answer(move || query.wiki(&store).save(&name, query.base, &query.author, &text)).await
}

async fn versions(store: Shared, name: Path<String>, query: Query<Parameters>) -> Response {
    answer(move || query.wiki(&store).history(&name)).await
}

async fn elsewhere(store: Shared, name: Path<String>, query: Query<Parameters>) -> Response {
    answer(move || query.wiki(&store).elsewhere(&name)).await
}

async fn find(store: Shared, query: Query<Parameters>) -> Response {
    let search = Search::new().loose(query.loose).regex(query.regex);
    answer(move || query.wiki(&store).find(&query.text, search)).await
}

async fn changes(store: Shared, query: Query<Parameters>) -> Response {
    answer(move || history::changes(&store, query.before)).await
}

async fn drafts(store: Shared) -> Response {
    answer(move || history::drafts(&store)).await
}

async fn differences(store: Shared, name: Path<String>) -> Response {
    answer(move || history::differences(&store, &name)).await
}

async fn start_draft(store: Shared, name: Path<String>) -> Response {
    answer(move || history::start_draft(&store, &name)).await
}

async fn discard_draft(store: Shared, name: Path<String>) -> Response {
    answer(move || history::discard_draft(&store, &name)).await
}

async fn publish_draft(store: Shared, name: Path<String>, query: Query<Parameters>) -> Response {
    answer(move || history::publish_draft(&store, &name, &query.author)).await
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
        Error::NoSuchWork { .. } | Error::NoSuchRevision { .. } | Error::NoSuchWorkspace { .. } => {
            StatusCode::NOT_FOUND
        }
        Error::Deleted { .. } | Error::Purged { .. } => StatusCode::GONE,
        Error::Invalid { .. } | Error::TooLarge { .. } => StatusCode::BAD_REQUEST,
        Error::HeadMoved { .. } | Error::WorkspaceExists { .. } => StatusCode::CONFLICT,
        Error::Clashed { clashes } => {
            body["pages"] = clashes.iter().map(|clash| &*clash.work).collect();
            StatusCode::CONFLICT
        }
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
