//! Reading the parts of a request, and making responses.

use std::{collections::HashMap, str::FromStr, sync::Arc};

use axum::{
    Json,
    body::HttpBody,
    extract::{FromRequest, FromRequestParts, Query, Request, State},
    http::{StatusCode, header, request::Parts},
    response::{IntoResponse, Response},
};
use bytes::Bytes;
use futures_util::StreamExt;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use crate::{
    Error, Result, limits,
    memory::{FREE_BYTES, Room},
    service::{Service, compute},
};

/// Parsed JSON can take this many times the memory of its text.
const JSON_GROWTH: usize = 16;

pub type App = State<Arc<Service>>;

impl IntoResponse for Error {
    fn into_response(self) -> Response {
        let status = StatusCode::from_u16(self.code()).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
        let body = json!({"error": {"code": self.code(), "message": self.report()}});
        (status, Json(body)).into_response()
    }
}

pub fn json_response(body: Bytes) -> Response {
    ([(header::CONTENT_TYPE, "application/json")], body).into_response()
}

pub fn parse<T: FromStr>(name: &str, text: &str) -> Result<T> {
    text.parse().map_err(|_| Error::Invalid(format!("invalid {name}")))
}

/// An id in JSON, as a string of digits or a number. One that is absent is 0.
pub fn id_in(object: &Value, name: &str) -> Result<u64> {
    match &object[name] {
        Value::Null => Ok(0),
        Value::String(digits) => parse(name, digits),
        other => parse(name, &other.to_string()),
    }
}

/// The parameters after the `?`.
pub struct Params(HashMap<String, String>);

impl Params {
    /// One that is empty counts as absent.
    pub fn get(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(String::as_str).filter(|value| !value.is_empty())
    }

    pub fn number<T: FromStr>(&self, name: &str) -> Result<Option<T>> {
        self.get(name).map(|text| parse(name, text)).transpose()
    }

    /// What the parameter's value stands for. Without one, that is the first of `choices`.
    pub fn choice<T: Copy>(&self, name: &str, choices: &[(&str, T)]) -> Result<T> {
        let chosen = choices.iter().find(|(word, _)| self.get(name).is_none_or(|it| it == *word));
        chosen.map(|&(_, meaning)| meaning).ok_or_else(|| {
            let words = Vec::from_iter(choices.iter().map(|(word, _)| *word));
            Error::Invalid(format!("{name} must be one of {}", words.join(", ")))
        })
    }

    pub fn flag(&self, name: &str) -> Result<bool> {
        self.choice(name, &[("0", false), ("1", true), ("false", false), ("true", true)])
    }
}

impl<S: Sync> FromRequestParts<S> for Params {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        let parsed = Query::try_from_uri(&parts.uri);
        parsed.map(|Query(all)| Self(all)).map_err(|error| Error::Malformed(error.body_text()))
    }
}

/// The parts of the path, with failures in this API's form.
pub struct Path<T>(pub T);

impl<S: Send + Sync, T: DeserializeOwned + Send> FromRequestParts<S> for Path<T> {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self> {
        let parsed = axum::extract::Path::from_request_parts(parts, state).await;
        parsed.map(|path| Self(path.0)).map_err(|error| Error::Invalid(error.body_text()))
    }
}

/// A request's body, with room to parse it.
pub struct Body {
    pub bytes: Bytes,
    _room: Option<Room>,
}

impl Body {
    /// An empty body is an empty object.
    pub fn object(&self) -> Result<Value> {
        let text = if self.bytes.is_empty() { b"{}" } else { &self.bytes[..] };
        let parsed = compute(text.len(), || serde_json::from_slice(text));
        parsed
            .map(Value::Object)
            .map_err(|error| Error::Malformed(format!("invalid JSON: {error}")))
    }
}

impl FromRequest<Arc<Service>> for Body {
    type Rejection = Error;

    async fn from_request(request: Request, service: &Arc<Service>) -> Result<Self> {
        // Any web page can have a browser post a form here, but not JSON.
        let kind = request.headers().get(header::CONTENT_TYPE);
        let is_json = kind.is_some_and(|kind| kind.as_bytes().starts_with(b"application/json"));
        if request.headers().contains_key(header::ORIGIN) && !is_json {
            return Err(Error::Malformed("a browser must send application/json".into()));
        }
        let fits = |len: usize| limits::check("the body's size", len, limits::HTTP_BODY_BYTES);
        let announced = request.body().size_hint().exact().map(|len| len as usize);
        fits(announced.unwrap_or(0))?;

        let mut parts = request.into_body().into_data_stream();
        let mut bytes = Vec::new();
        let mut room = None;
        let mut deadline = tokio::time::Instant::now() + limits::STALL;
        let cut_off = || Error::Malformed("the rest of the body did not arrive".into());
        while let Some(part) =
            tokio::time::timeout_at(deadline, parts.next()).await.map_err(|_| cut_off())?
        {
            bytes.extend_from_slice(&part.map_err(|_| cut_off())?);
            fits(bytes.len())?;
            if bytes.len() > FREE_BYTES && room.is_none() {
                let most = announced.unwrap_or(limits::HTTP_BODY_BYTES);
                room = Some(service.requests.reserve(JSON_GROWTH * most).await?);
                deadline = tokio::time::Instant::now() + 2 * limits::STALL;
            }
        }
        Ok(Self { bytes: bytes.into(), _room: room })
    }
}
