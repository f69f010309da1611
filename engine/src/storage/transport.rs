//! HTTP requests that outlast a slow link, a reset and a server that is busy.
//!
//! Every request of the engine can be repeated: a create that finds its own bytes has succeeded.
//! `object_store` cannot know that, and its one time limit covers a whole transfer, however large.

use std::{
    sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed},
    time::{Duration, Instant},
};

use async_trait::async_trait;
use object_store::{
    ClientConfigKey, ClientOptions,
    client::{
        HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpResponse,
        HttpService, ReqwestConnector,
    },
};

use super::failure::with_causes;

/// With pauses that double from the first to the longest, these take about half a minute.
const ATTEMPTS: u32 = 10;
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(8);
/// An endpoint that has never answered is most likely wrong, which is said within two seconds.
const ATTEMPTS_TO_CONNECT: u32 = 5;
const TIME_OUTS: u32 = 3;
/// The system buffers megabytes of an upload, so its progress cannot be seen. It gets the time that
/// it would take at this rate, in bytes a second. Each time-out quarters the rate, and an upload
/// that gets through raises it again.
const FIRST_RATE: u32 = 32 << 10;

#[derive(Debug)]
pub(super) struct PatientConnector {
    /// How long a server may be silent.
    pub silence: Duration,
}

impl HttpConnector for PatientConnector {
    fn connect(&self, options: &ClientOptions) -> object_store::Result<HttpClient> {
        let connect = |options: ClientOptions| ReqwestConnector::default().connect(&options);
        let for_reading = match options.get_config_value(&ClientConfigKey::ReadTimeout) {
            Some(_) => options.clone(),
            None => options.clone().with_read_timeout(self.silence),
        };
        Ok(HttpClient::new(Patient {
            downloads: connect(for_reading)?,
            uploads: connect(options.clone().with_read_timeout_disabled())?,
            silence: self.silence,
            rate: AtomicU32::new(FIRST_RATE),
            has_answered: AtomicBool::new(false),
        }))
    }
}

#[derive(Debug)]
struct Patient {
    downloads: HttpClient,
    uploads: HttpClient,
    silence: Duration,
    rate: AtomicU32,
    has_answered: AtomicBool,
}

/// Why an attempt is worth repeating.
enum Setback {
    Unreachable(String),
    TimedOut,
    Other(String),
}

impl From<HttpError> for Setback {
    fn from(error: HttpError) -> Self {
        match error.kind() {
            HttpErrorKind::Timeout => Self::TimedOut,
            HttpErrorKind::Connect => Self::Unreachable(with_causes(&error)),
            _ => Self::Other(with_causes(&error)),
        }
    }
}

impl Patient {
    /// `limit` is the highest rate for this request, which no other's success raises.
    async fn send(&self, request: HttpRequest, limit: u32) -> Result<HttpResponse, Setback> {
        let len = request.body().content_length();
        if len == 0 {
            return Ok(self.downloads.execute(request).await?);
        }
        let rate = self.rate.load(Relaxed).min(limit);
        let start = Instant::now();
        let sending = Duration::from_secs_f64(len as f64 / f64::from(rate));
        let Ok(response) = tokio::time::timeout(
            self.silence.saturating_add(sending),
            self.uploads.execute(request),
        )
        .await
        else {
            self.rate.fetch_min((rate / 4).max(128), Relaxed);
            return Err(Setback::TimedOut);
        };
        let response = response?;
        let seen = len as f64 / start.elapsed().as_secs_f64();
        self.rate.fetch_max(FIRST_RATE.min((seen / 4.0) as u32), Relaxed);
        Ok(response)
    }

    async fn attempt(&self, request: HttpRequest, time_outs: u32) -> Result<HttpResponse, Setback> {
        // `object_store` takes up only the download of an object if it breaks off.
        let is_listing = request.uri().query().is_some_and(|query| query.contains("list-type="));
        let is_short = is_listing || request.method() == "POST";
        let response = self.send(request, FIRST_RATE >> (2 * time_outs)).await?;
        self.has_answered.store(true, Relaxed);
        let status = response.status();
        match status.as_u16() {
            408 | 429 | 500 | 502..=504 => {
                Err(Setback::Other(format!("the server answered {status}")))
            }
            code if code == 400 || is_short => {
                let (head, body) = response.into_parts();
                let body = tokio::time::timeout(self.silence.saturating_mul(4), body.bytes()).await;
                let body = body.map_err(|_| Setback::TimedOut)??;
                // This is how S3 says that an upload stalled.
                if code == 400 && memchr::memmem::find(&body, b"<Code>RequestTimeout<").is_some() {
                    return Err(Setback::Other("the server answered RequestTimeout".into()));
                }
                Ok(HttpResponse::from_parts(head, body.into()))
            }
            _ => Ok(response),
        }
    }
}

#[async_trait]
impl HttpService for Patient {
    async fn call(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let start = Instant::now();
        let mut pause = FIRST_PAUSE;
        let mut attempts = 0;
        let mut time_outs = 0;
        loop {
            attempts += 1;
            let (is_last, problem) = match self.attempt(request.clone(), time_outs).await {
                Ok(response) => return Ok(response),
                Err(Setback::Unreachable(problem)) => {
                    (attempts >= ATTEMPTS_TO_CONNECT && !self.has_answered.load(Relaxed), problem)
                }
                Err(Setback::TimedOut) => {
                    time_outs += 1;
                    (time_outs == TIME_OUTS, "it timed out".into())
                }
                Err(Setback::Other(problem)) => (false, problem),
            };
            if is_last || attempts == ATTEMPTS {
                let message =
                    format!("{problem}, in the last of {attempts} attempts; try again later");
                // This kind is one that `object_store` does not repeat in its turn.
                return Err(HttpError::new_boxed(HttpErrorKind::Unknown, message.into()));
            }
            // Up to a quarter more, so that clients that failed together do not return together.
            let jitter = pause * (start.elapsed().subsec_micros() % 256) / 1024;
            tokio::time::sleep(pause + jitter).await;
            pause = LONGEST_PAUSE.min(2 * pause);
        }
    }
}
