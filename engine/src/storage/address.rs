//! Checking the URL of a remote or an endpoint.

use url::Url;

use crate::{Error, Result};

/// No message quotes the URL, since a mistaken one may hold a password.
pub(crate) fn parse_url(what: &'static str, text: &str) -> Result<Url> {
    let url = Url::parse(text).map_err(|error| match error {
        url::ParseError::RelativeUrlWithoutBase => Error::invalid(what, "it has no scheme"),
        error => Error::invalid(what, error),
    })?;
    if !url.username().is_empty() || url.password().is_some() {
        return Err(Error::invalid(what, "it holds credentials, which belong in AWS variables"));
    }
    if url.query().or(url.fragment()).is_some() {
        return Err(Error::invalid(what, "it holds ? or #; write them as %3F and %23"));
    }
    Ok(url)
}

pub(crate) const REMOTE_URL: &str = "the URL of a remote (file:///folder or s3://bucket/prefix)";
