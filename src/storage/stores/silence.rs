//! A time-out that counts silence, so that a slow transfer may take as long as it needs.
//!
//! The time-out of `object_store` counts the whole request, to the last byte of its answer.

use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use http_body::{Body, Frame, SizeHint};
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpResponse,
    HttpResponseBody, HttpService, ReqwestConnector,
};
use object_store::{ClientConfigKey, ClientOptions};
use tokio::time::{Sleep, sleep, timeout};

/// The environment variable that sets the time-out of every store.
const VARIABLE: &str = "HSZ_TIMEOUT";
const DEFAULT: &str = "30s";

/// The progress of an upload cannot be seen from here, so it gets the time that it would take at
/// this many bytes a second.
const SLOWEST_UPLOAD: u64 = 8 << 10;

/// The time-out of a store that has none of its own.
pub(super) fn default_timeout() -> String {
    std::env::var(VARIABLE).ok().filter(|text| !text.is_empty()).unwrap_or_else(|| DEFAULT.into())
}

/// Makes clients that take the `timeout` of their options for the longest silence.
#[derive(Debug)]
pub(super) struct SilenceConnector;

impl HttpConnector for SilenceConnector {
    fn connect(&self, options: &ClientOptions) -> object_store::Result<HttpClient> {
        let text = options.get_config_value(&ClientConfigKey::Timeout);
        let text = text.unwrap_or_else(default_timeout);
        let limit = humantime::parse_duration(&text).ok().filter(|limit| !limit.is_zero());
        let limit = limit.ok_or_else(|| object_store::Error::Generic {
            store: "HTTP",
            source: format!(
                "{text:?} is not a time-out: give {VARIABLE} or aws.timeout a time such as 90s or 5m"
            )
            .into(),
        })?;
        let client =
            ReqwestConnector::default().connect(&options.clone().with_timeout_disabled())?;
        Ok(HttpClient::new(TimedClient { client, limit }))
    }
}

#[derive(Debug)]
struct TimedClient {
    client: HttpClient,
    limit: Duration,
}

#[async_trait]
impl HttpService for TimedClient {
    async fn call(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let limit = self.limit;
        let sending = Duration::from_secs(request.body().content_length() as u64 / SLOWEST_UPLOAD);
        let response = timeout(limit.saturating_add(sending), self.client.execute(request)).await;
        let response = response.map_err(|_| timed_out(limit))??;
        Ok(response.map(|body| HttpResponseBody::new(TimedBody { body, limit, alarm: None })))
    }
}

fn timed_out(limit: Duration) -> HttpError {
    let limit = humantime::format_duration(limit);
    let message = format!("the server was silent for {limit}: set {VARIABLE} to wait longer");
    HttpError::new(HttpErrorKind::Timeout, std::io::Error::other(message))
}

struct TimedBody {
    body: HttpResponseBody,
    limit: Duration,
    /// Runs only while the reader waits, so a busy reader is not taken for a silent server.
    alarm: Option<Pin<Box<Sleep>>>,
}

impl Body for TimedBody {
    type Data = Bytes;
    type Error = HttpError;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, HttpError>>> {
        if let Poll::Ready(frame) = Pin::new(&mut self.body).poll_frame(context) {
            self.alarm = None;
            return Poll::Ready(frame);
        }
        let limit = self.limit;
        ready!(self.alarm.get_or_insert_with(|| Box::pin(sleep(limit))).as_mut().poll(context));
        Poll::Ready(Some(Err(timed_out(limit))))
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
