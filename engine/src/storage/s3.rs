//! The settings of S3, and the client that they make.

use std::{collections::HashMap, fmt, sync::Arc, time::Duration};

use object_store::{
    ClientOptions, RetryConfig,
    aws::{AmazonS3Builder, AmazonS3ConfigKey as Key},
    client::HttpConnector,
    path::Path,
};
use url::Url;

use super::{
    address::{REMOTE_URL, parse_url},
    container_credentials::{ContainerCredentials, checked_url},
    failure::describe,
    objects::Backend,
    transport::PatientConnector,
};
use crate::{Error, Result};

/// Set to 1, it lets credentials come from the cloud's metadata address or a web identity.
const METADATA_OPT_IN: &str = "XUDANU_AWS_METADATA";
/// How long a server may be silent, unless [`S3Options::timeout`] says otherwise.
const SILENCE: Duration = Duration::from_secs(30);
/// How often `object_store` takes up a download that broke off. The transport repeats all else.
const RESUMPTIONS: usize = 8;

/// Where requests get their credentials. It is chosen here, since `object_store` would fall back on
/// the instance's whenever another source is set up by halves.
enum Credentials {
    Keys,
    Unsigned,
    Container(Url),
    /// One that `object_store` asks by itself, and that may need TLS.
    Other,
}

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
    container_token: Option<String>,
    silence: Option<Duration>,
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
            container_token: std::env::var("AWS_CONTAINER_AUTHORIZATION_TOKEN")
                .ok()
                .filter(|it| !it.is_empty()),
            silence: None,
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

    /// How long the server may be silent before a request is made anew; 30 seconds by default. An
    /// upload also gets time for its bytes, and more after each time-out.
    pub fn timeout(self, silence: Duration) -> Self {
        Self { silence: Some(silence), ..self }
    }

    fn get(&self, key: Key) -> Option<&str> {
        self.settings.get(&key).map(String::as_str).filter(|value| !value.is_empty())
    }

    fn is_on(&self, key: Key) -> bool {
        let is_true =
            |value: &str| ["1", "true", "on", "yes", "y"].contains(&&*value.to_lowercase());
        self.get(key).is_some_and(is_true)
    }

    fn credentials(&self) -> Result<Credentials> {
        let has = |key: Key| self.get(key).is_some();
        let by_halves = |problem: &str| Err(Error::invalid("the source of credentials", problem));
        match (has(Key::AccessKeyId), has(Key::SecretAccessKey)) {
            (true, true) => return Ok(Credentials::Keys),
            (false, false) if self.is_on(Key::SkipSignature) => return Ok(Credentials::Unsigned),
            (false, false) if self.metadata => {}
            _ => return Err(Error::NoCredentials),
        }
        if has(Key::WebIdentityTokenFile) != has(Key::RoleArn) {
            return by_halves("AWS_WEB_IDENTITY_TOKEN_FILE and AWS_ROLE_ARN go together");
        }
        if has(Key::RoleArn) || has(Key::ContainerCredentialsRelativeUri) {
            return Ok(Credentials::Other);
        }
        let has_token_file = has(Key::ContainerAuthorizationTokenFile);
        match self.get(Key::ContainerCredentialsFullUri).map(checked_url).transpose()? {
            Some(url) if !has_token_file => Ok(Credentials::Container(url)),
            None if has_token_file || self.container_token.is_some() => {
                by_halves("a container's token needs AWS_CONTAINER_CREDENTIALS_FULL_URI")
            }
            _ => Ok(Credentials::Other),
        }
    }

    /// Refuses what the client would put in a request unchecked. Returns the endpoint, if one is set.
    fn check(&self) -> Result<Option<Url>> {
        let get = |key: Key| self.get(key);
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
        let Some(endpoint) = get(Key::S3Endpoint).or(get(Key::Endpoint)) else { return Ok(None) };
        let is_plain = endpoint.bytes().all(|byte| byte.is_ascii_graphic());
        let url = parse_url("the S3 endpoint", endpoint)?;
        match url.scheme() {
            "http" | "https" if is_plain => Ok(Some(url)),
            _ => Err(Error::invalid("the S3 endpoint", "it is not an http:// or https:// URL")),
        }
    }

    /// The client for `s3://bucket/prefix`.
    pub(crate) fn backend(&self, url: &str) -> Result<Backend> {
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
        let credentials = self.credentials()?;
        let endpoint = self.check()?;
        let plain_http = endpoint.as_ref().is_some_and(|url| url.scheme() == "http");
        let secrets: Vec<String> = [Key::Token, Key::SecretAccessKey, Key::AccessKeyId]
            .iter()
            .filter_map(|&key| self.get(key).map(String::from))
            .collect();
        let invalid = |error| Error::invalid("an S3 setting", describe(&error, &secrets));
        // Without TLS no certificates are needed, and the system may have none.
        let client = |has_tls: bool| {
            ClientOptions::new().with_timeout_disabled().with_no_system_certificates(!has_tls)
        };
        let connector = PatientConnector { silence: self.silence.unwrap_or(SILENCE) };
        let mut builder = AmazonS3Builder::new()
            .with_client_options(client(
                !plain_http
                    || self.get(Key::RoleArn).is_some()
                        && matches!(credentials, Credentials::Other),
            ))
            .with_retry(RetryConfig {
                max_retries: RESUMPTIONS,
                retry_timeout: Duration::MAX,
                ..RetryConfig::default()
            });
        for (&key, value) in &self.settings {
            builder = builder.with_config(key, value);
        }
        if let Credentials::Container(url) = credentials {
            let options = client(url.scheme() == "https").with_allow_http(true);
            let client = connector.connect(&options).map_err(invalid)?;
            let provider = ContainerCredentials::new(url, self.container_token.clone(), client);
            builder = builder.with_credentials(Arc::new(provider));
        }
        if let Some(endpoint) = endpoint.filter(|_| self.is_on(Key::VirtualHostedStyleRequest)) {
            builder = builder.with_config(Key::S3Endpoint, with_bucket(endpoint, bucket)?);
        }
        let builder = builder.with_http_connector(connector).with_bucket_name(bucket);
        let store = builder.with_allow_http(plain_http).build().map_err(invalid)?;
        let url = url.as_str().trim_end_matches('/').into();
        Ok(Backend { store: Arc::new(store), prefix, url, secrets })
    }
}

/// The bucket's address in virtual-hosted style. `object_store` takes the endpoint to name the bucket
/// already, and AWS's tools put the bucket before its host, or after it if that is a number.
fn with_bucket(mut endpoint: Url, bucket: &str) -> Result<String> {
    let path = endpoint.path().trim_end_matches('/').to_owned();
    match endpoint.domain().map(String::from) {
        _ if path.ends_with(&format!("/{bucket}")) => {}
        Some(host) if host.starts_with(&format!("{bucket}.")) => {}
        Some(host) => endpoint
            .set_host(Some(&format!("{bucket}.{host}")))
            .map_err(|error| Error::invalid(REMOTE_URL, error))?,
        None => endpoint.set_path(&format!("{path}/{bucket}")),
    }
    Ok(endpoint.as_str().trim_end_matches('/').into())
}

impl fmt::Debug for S3Options {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("S3Options").finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_virtual_hosted_endpoint_always_names_the_bucket() {
        for (endpoint, address) in [
            ("https://s3.example.com", "https://wiki.s3.example.com"),
            ("https://wiki.s3.example.com/", "https://wiki.s3.example.com"),
            ("https://wikis.example.com:9000", "https://wiki.wikis.example.com:9000"),
            ("http://127.0.0.1:9000", "http://127.0.0.1:9000/wiki"),
            ("http://127.0.0.1:9000/wiki/", "http://127.0.0.1:9000/wiki"),
        ] {
            assert_eq!(with_bucket(endpoint.parse().unwrap(), "wiki").unwrap(), address);
        }
    }

    #[test]
    fn credentials_that_are_set_up_by_halves_never_become_the_instances() {
        let opted_in = || S3Options { metadata: true, ..S3Options::new() };
        for (key, value) in [
            (Key::RoleArn, "arn"),
            (Key::WebIdentityTokenFile, "file"),
            (Key::ContainerAuthorizationTokenFile, "file"),
            (Key::ContainerCredentialsFullUri, "http://example.com/keys"),
        ] {
            assert!(matches!(
                opted_in().with(key, value).credentials(),
                Err(Error::Invalid { .. })
            ));
        }
        let container = opted_in().with(Key::ContainerCredentialsFullUri, "http://127.0.0.1/?a=1");
        assert!(matches!(container.credentials(), Ok(Credentials::Container(_))));
    }
}
