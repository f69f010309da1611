//! Finding contexts by what they say of themselves, and turns by their text.

use std::time::Instant;

use axum::{
    Json,
    extract::State,
    http::StatusCode,
    response::{IntoResponse, Response},
};
use serde_json::json;
use xudanu_engine::Search;

use super::{
    contexts::write_all,
    exchange::{App, Params, json_response},
};
use crate::{
    Error, Result,
    db::{
        now_ms,
        records::Records,
        search::{Found, find},
    },
    limits,
    memory::Output,
    query,
};

const MOST_TURNS: usize = 1000;

/// The highest ids come first.
pub async fn contexts(State(service): App, params: Params) -> Result<Response> {
    let start = Instant::now();
    let text = params.get("q").unwrap_or_default();
    let limit = params.number("limit")?.unwrap_or(usize::MAX);
    let query = match query::parse(text, now_ms()) {
        Ok(query) => query,
        Err(error) => {
            return Ok((StatusCode::BAD_REQUEST, Json(error.to_json(text))).into_response());
        }
    };
    let build = |all: &Records, out: &mut Output| {
        let mut ids = Vec::new();
        for context in all.contexts()? {
            let context = context?;
            let is_live = service.sessions.maker_of(context.id).is_some();
            if query.matches(&context, &all.metadata(&context)?, is_live) {
                ids.push(context.id);
            }
        }
        ids.reverse();
        out.put("{")?;
        write_all(&service, all, &ids[..ids.len().min(limit)], false, out)?;
        out.member("total_count", &ids.len())?;
        out.member("elapsed_ms", &start.elapsed().as_millis())?;
        out.member("query", text)?;
        out.put("}")
    };
    Ok(json_response(service.scan(build).await?.1))
}

pub async fn passage(State(service): App, params: Params) -> Result<Response> {
    let passage = params.get("q").ok_or_else(|| Error::Malformed("q is required".into()))?;
    let limit = params.number("limit")?.unwrap_or(50);
    limits::check("limit", limit, MOST_TURNS)?;
    let how = Search::new()
        .ignore_case(params.flag("ignore_case")?)
        .loose(params.flag("loose")?)
        .regex(params.flag("regex")?);
    let build = |all: &Records, out: &mut Output| {
        let found = find(all, passage, how.clone(), limit + 1)?;
        let turns =
            found.iter().take(limit).map(|Found { turn, excerpt: [before, text, after] }| {
                json!({
                    "turn_id": turn.id.to_string(),
                    "context_id": turn.context.to_string(),
                    "depth": turn.depth,
                    "before": before,
                    "match": text,
                    "after": after,
                })
            });
        out.json(&json!({"turns": Vec::from_iter(turns), "has_more": found.len() > limit}))
    };
    Ok(json_response(service.scan(build).await?.1))
}
