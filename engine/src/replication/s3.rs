//! The settings of S3, and the client that they make.

use std::{collections::HashMap, fmt, sync::Arc, time::Duration};

use object_store::{
    ClientOptions, RetryConfig,
    aws::{AmazonS3Builder, AmazonS3ConfigKey as Key},
    path::Path,
};

use super::{
    address::{REMOTE_URL, parse_url},
    objects::{Backend, describe},
};
use crate::{Error, Result};

/// Set to 1, it lets credentials come from the cloud's metadata address or a web identity.
const METADATA_OPT_IN: &str = "XUDANU_AWS_METADATA";
/// Enough for the largest segment at 300 kbit/s.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(120);
/// Few, so that a dead endpoint is reported in seconds. Every operation can simply be repeated.
const RETRIES: usize = 4;

/// How to reach S3, or a store that is compatible with it.
///
/// ```
/// let options = xudanu_engine::S3Options::new()
///     .endpoint("http://127.0.0.1:9000")
///     .keys("key-id", "secret");
/// assert!(!format!("{options:?}").contains("secret"));
/// ```
#[derive(Clone, Default)]
#[must_use]
pub struct S3Options {
    settings: HashMap<Key, String>,
    metadata: bool,
}

impl S3Options {
    /// Nothing set, whatever the environment says.
    pub fn new() -> Self {
        Self::default()
    }

    /// What the `AWS_` variables say: `AWS_ACCESS_KEY_ID`, `AWS_SECRET_ACCESS_KEY`,
    /// `AWS_SESSION_TOKEN`, `AWS_REGION`, `AWS_ENDPOINT_URL` and others. Without keys, the cloud's
    /// metadata address is asked only if `XUDANU_AWS_METADATA` is `1`.
    pub fn from_env() -> Self {
        let setting = |(name, value): (std::ffi::OsString, std::ffi::OsString)| {
            let name = name.to_str().filter(|name| name.starts_with("AWS_"))?.to_ascii_lowercase();
            Some((name.parse().ok()?, value.into_string().ok().filter(|value| !value.is_empty())?))
        };
        Self {
            settings: std::env::vars_os().filter_map(setting).collect(),
            metadata: std::env::var_os(METADATA_OPT_IN).is_some_and(|value| value == "1"),
        }
    }

    fn with(mut self, key: Key, value: &str) -> Self {
        self.settings.insert(key, value.into());
        self
    }

    /// The server, if it is not Amazon's. With `http://` nothing is encrypted.
    pub fn endpoint(self, url: &str) -> Self {
        self.with(Key::S3Endpoint, url)
    }

    /// The bucket's region; `us-east-1` by default.
    pub fn region(self, region: &str) -> Self {
        self.with(Key::Region, region)
    }

    /// The access key.
    pub fn keys(self, id: &str, secret: &str) -> Self {
        self.with(Key::AccessKeyId, id).with(Key::SecretAccessKey, secret)
    }

    /// The token that goes with temporary keys.
    pub fn session_token(self, token: &str) -> Self {
        self.with(Key::Token, token)
    }

    /// Refuses what the client would put in a request unchecked. Returns whether to speak plain HTTP.
    fn check(&self) -> Result<bool> {
        let get = |key: Key| self.settings.get(&key).filter(|value| !value.is_empty());
        match (get(Key::AccessKeyId), get(Key::SecretAccessKey)) {
            (Some(_), Some(_)) => {}
            (None, None) if self.metadata => {}
            _ => return Err(Error::NoCredentials),
        }
        let in_headers = [
            ("the access key id", Key::AccessKeyId),
            ("the session token", Key::Token),
            ("the region", Key::Region),
            ("the default region", Key::DefaultRegion),
        ];
        for (what, key) in in_headers {
            if get(key).is_some_and(|value| !value.bytes().all(|byte| byte.is_ascii_graphic())) {
                return Err(Error::invalid(what, "it holds white space, or is not ASCII"));
            }
        }
        let Some(endpoint) = get(Key::S3Endpoint).or(get(Key::Endpoint)) else { return Ok(false) };
        let is_plain = endpoint.bytes().all(|byte| byte.is_ascii_graphic());
        match parse_url("the S3 endpoint", endpoint)?.scheme() {
            scheme @ ("http" | "https") if is_plain => Ok(scheme == "http"),
            _ => Err(Error::invalid("the S3 endpoint", "it is not an http:// or https:// URL")),
        }
    }

    /// The client for `s3://bucket/prefix`.
    pub(super) fn backend(&self, url: &str) -> Result<Backend> {
        let url = parse_url(REMOTE_URL, url)?;
        let in_name = |byte: u8| byte.is_ascii_alphanumeric() || b".-_".contains(&byte);
        let bucket = url
            .host_str()
            .filter(|name| {
                url.scheme() == "s3" && url.port().is_none() && name.bytes().all(in_name)
            })
            .ok_or_else(|| Error::invalid(REMOTE_URL, "it names no S3 bucket"))?;
        let prefix =
            Path::from_url_path(url.path()).map_err(|error| Error::invalid(REMOTE_URL, error))?;
        let plain_http = self.check()?;
        let secrets: Vec<String> = [Key::Token, Key::SecretAccessKey, Key::AccessKeyId]
            .iter()
            .filter_map(|key| self.settings.get(key).filter(|value| !value.is_empty()).cloned())
            .collect();
        let builder = AmazonS3Builder::new()
            .with_client_options(ClientOptions::new().with_timeout(REQUEST_TIMEOUT))
            .with_retry(RetryConfig { max_retries: RETRIES, ..RetryConfig::default() });
        let store = (self.settings.iter())
            .fold(builder, |builder, (&key, value)| builder.with_config(key, value))
            .with_bucket_name(bucket)
            .with_allow_http(plain_http)
            .build()
            .map_err(|error| Error::invalid("an S3 setting", describe(&error, &secrets)))?;
        let url = url.as_str().trim_end_matches('/').into();
        Ok(Backend { store: Arc::new(store), prefix, url, secrets })
    }
}

impl fmt::Debug for S3Options {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("S3Options").finish_non_exhaustive()
    }
}
