//! The HTTP API.

pub mod connection;
mod contexts;
mod exchange;
mod files;
mod registry;
mod search;
mod status;
mod turns;

use std::{sync::Arc, time::Instant};

use axum::{
    Router,
    extract::{Request, State},
    middleware::{self, Next},
    response::Response,
    routing::{get, post},
};

use crate::{Error, service::Service};

pub fn routes(service: Arc<Service>) -> Router {
    Router::new()
        .route("/healthz", get(status::healthz))
        .route("/health", get(status::health))
        .route("/v1/stats", get(status::stats))
        .route("/v1/metrics", get(status::metrics))
        .route("/v1/events", get(status::events))
        .route("/v1/search", get(search::passage))
        .route("/v1/contexts", get(contexts::list))
        .route("/v1/contexts/search", get(search::contexts))
        .route("/v1/contexts/create", post(contexts::create))
        .route("/v1/contexts/fork", post(contexts::fork))
        .route("/v1/contexts/{id}", get(contexts::one))
        .route("/v1/contexts/{id}/provenance", get(contexts::provenance))
        .route("/v1/contexts/{id}/turns", get(turns::page))
        .route("/v1/contexts/{id}/append", post(turns::append))
        .route("/v1/turns/{id}/fs", get(files::root))
        .route("/v1/turns/{id}/fs/", get(files::root))
        .route("/v1/turns/{id}/fs/{*path}", get(files::below))
        .route("/v1/blobs/{hash}", get(files::blob))
        .route("/v1/registry/bundles/{id}", get(registry::bundle).put(registry::publish))
        .route("/v1/registry/types", get(registry::types))
        .route("/v1/registry/types/{id}/versions/{version}", get(registry::descriptor))
        .route("/v1/registry/renderers", get(registry::renderers))
        .fallback(async || Error::NotFound("route".into()))
        .layer(middleware::from_fn_with_state(service.clone(), count))
        .with_state(service)
}

async fn count(State(service): State<Arc<Service>>, request: Request, next: Next) -> Response {
    let start = Instant::now();
    let response = next.run(request).await;
    service.meters.http.record(start);
    if response.status().as_u16() >= 400 {
        service.meters.http_errors.record(start);
    }
    response
}
