//! Credentials from the address that a container is given. `object_store` asks it only if there is a
//! file with a token; as AWS documents it, the token may also be in a variable, or absent.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use async_trait::async_trait;
use object_store::{
    CredentialProvider,
    aws::AwsCredential,
    client::{HttpClient, HttpRequest, HttpRequestBody},
};
use serde::Deserialize;
use url::{Host, Url};

use super::address::parse_url;
use crate::{Error, Result};

/// AWS renews credentials at least five minutes before they expire.
const KEPT_FOR: Duration = Duration::from_secs(120);

pub(super) struct ContainerCredentials {
    url: Url,
    token: Option<String>,
    client: HttpClient,
    last: tokio::sync::Mutex<Option<(Instant, Arc<AwsCredential>)>>,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Reply {
    access_key_id: String,
    secret_access_key: String,
    token: Option<String>,
}

/// Credentials may come without encryption only from this machine, or from an agent of AWS.
pub(super) fn checked_url(text: &str) -> Result<Url> {
    const WHAT: &str = "AWS_CONTAINER_CREDENTIALS_FULL_URI";
    let url = parse_url(WHAT, text.split('?').next().unwrap_or(text))?;
    let is_near = match url.host() {
        Some(Host::Domain(name)) => name == "localhost",
        Some(Host::Ipv4(ip)) => ip.is_loopback() || matches!(ip.octets(), [169, 254, 170, 2 | 23]),
        Some(Host::Ipv6(ip)) => {
            ip.is_loopback() || ip.segments() == [0xfd00, 0xec2, 0, 0, 0, 0, 0, 0x23]
        }
        None => false,
    };
    if url.scheme() == "https" || (url.scheme() == "http" && is_near) {
        return Url::parse(text).map_err(|error| Error::invalid(WHAT, error));
    }
    Err(Error::invalid(WHAT, "it is neither https:// nor on this machine"))
}

impl ContainerCredentials {
    pub fn new(url: Url, token: Option<String>, client: HttpClient) -> Self {
        Self { url, token, client, last: Default::default() }
    }

    /// No error quotes the reply or the token.
    async fn ask(&self) -> std::result::Result<AwsCredential, String> {
        let mut request = HttpRequest::new(HttpRequestBody::empty());
        *request.uri_mut() = self.url.as_str().parse().map_err(|_| "its URL is invalid")?;
        if let Some(token) = &self.token {
            let token = token.parse().map_err(|_| "its token is invalid")?;
            request.headers_mut().insert("authorization", token);
        }
        let response = self.client.execute(request).await.map_err(|error| error.to_string())?;
        if !response.status().is_success() {
            return Err(format!("it answered {}", response.status()));
        }
        let body = response.into_body().bytes().await.map_err(|error| error.to_string())?;
        let reply: Reply = serde_json::from_slice(&body).map_err(|_| "its reply has no keys")?;
        let in_headers = reply.token.iter().chain([&reply.access_key_id]);
        if !in_headers.flat_map(|text| text.bytes()).all(|byte| byte.is_ascii_graphic()) {
            return Err("its keys are not ASCII".into());
        }
        let Reply { access_key_id: key_id, secret_access_key: secret_key, token } = reply;
        Ok(AwsCredential { key_id, secret_key, token })
    }
}

#[async_trait]
impl CredentialProvider for ContainerCredentials {
    type Credential = AwsCredential;

    async fn get_credential(&self) -> object_store::Result<Arc<AwsCredential>> {
        let mut last = self.last.lock().await;
        if let Some((_, fresh)) = last.as_ref().filter(|(asked, _)| asked.elapsed() < KEPT_FOR) {
            return Ok(fresh.clone());
        }
        let credential = self.ask().await.map_err(|problem| object_store::Error::Generic {
            store: "S3",
            source: format!("the container's credentials cannot be had: {problem}").into(),
        })?;
        Ok(last.insert((Instant::now(), credential.into())).1.clone())
    }
}

impl std::fmt::Debug for ContainerCredentials {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("ContainerCredentials").finish_non_exhaustive()
    }
}
