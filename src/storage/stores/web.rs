//! Stores for `http://` and `https://`.

use std::fmt;
use std::sync::{Arc, OnceLock};

use async_trait::async_trait;
use bytes::Bytes;
use datafusion::common::plan_datafusion_err;
use datafusion::error::Result;
use http::header::{CONTENT_LENGTH, CONTENT_RANGE, RANGE};
use http::{HeaderValue, Method, StatusCode, Uri};
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpRequest, HttpResponse, HttpService,
};
use object_store::http::HttpBuilder;
use object_store::{ClientOptions, ObjectStore};
use url::Url;

use super::address::signed_target;
use super::retries;
use super::silence::SilenceConnector;

/// Makes stores that share their connections. A client is costly to make, and every presigned URL
/// has a store of its own.
#[derive(Debug, Default)]
pub(super) struct WebStores {
    plain: OnceLock<HttpClient>,
    /// It follows no redirect to plain HTTP.
    secure: OnceLock<HttpClient>,
}

impl WebStores {
    pub(super) fn store(&self, url: &Url) -> Result<Arc<dyn ObjectStore>> {
        let is_plain = url.scheme() == "http";
        let options = ClientOptions::new().with_allow_http(is_plain).with_timeout_disabled();
        let shared = if is_plain { &self.plain } else { &self.secure };
        let client = match shared.get() {
            Some(client) => client,
            None => {
                let client = SilenceConnector.connect(&options)?;
                shared.get_or_init(|| client)
            }
        };
        let origin = url.origin().ascii_serialization();
        let signed = signed_target(url).map(|target| format!("{origin}{target}").parse());
        let signed = signed
            .transpose()
            .map_err(|error| plan_datafusion_err!("a URL at {origin} is not valid: {error}"))?;
        let builder = HttpBuilder::new()
            .with_url(origin)
            .with_client_options(options)
            .with_http_connector(WebClient { client: client.clone(), signed })
            .with_retry(retries());
        Ok(Arc::new(builder.build()?))
    }
}

/// Lies between a store and the network. The store never sees a query, so its errors quote none.
#[derive(Clone)]
struct WebClient {
    client: HttpClient,
    /// The presigned URL that every request goes to.
    signed: Option<Uri>,
}

impl fmt::Debug for WebClient {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("WebClient")
    }
}

impl HttpConnector for WebClient {
    fn connect(&self, _: &ClientOptions) -> object_store::Result<HttpClient> {
        Ok(HttpClient::new(self.clone()))
    }
}

#[async_trait]
impl HttpService for WebClient {
    async fn call(&self, mut request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let is_head = request.method() == Method::HEAD;
        let Some(signed) = &self.signed else {
            let response = self.client.execute(request.clone()).await?;
            let refusals = [
                StatusCode::FORBIDDEN,
                StatusCode::METHOD_NOT_ALLOWED,
                StatusCode::NOT_IMPLEMENTED,
            ];
            let is_refused = is_head && refusals.contains(&response.status());
            return if is_refused { self.head_by_get(request).await } else { Ok(response) };
        };
        *request.uri_mut() = signed.clone();
        // A signature holds for one method, which is GET.
        let response = match is_head {
            true => self.head_by_get(request).await?,
            false => self.client.execute(request).await?,
        };
        if response.status().is_success() {
            return Ok(response);
        }
        let (head, body) = response.into_parts();
        let reason = reason(&String::from_utf8_lossy(&body.bytes().await?));
        Ok(HttpResponse::from_parts(head, reason.into()))
    }
}

impl WebClient {
    /// Answers a HEAD request from a GET of the first byte.
    async fn head_by_get(&self, mut request: HttpRequest) -> Result<HttpResponse, HttpError> {
        *request.method_mut() = Method::GET;
        request.headers_mut().insert(RANGE, HeaderValue::from_static("bytes=0-0"));
        let mut response = self.client.execute(request).await?;
        let size = match response.status() {
            StatusCode::PARTIAL_CONTENT => whole_size(&response),
            // Only an empty file has no first byte.
            StatusCode::RANGE_NOT_SATISFIABLE => Some(0),
            _ => return Ok(response),
        };
        // Without a length the store reports that the header is missing.
        response.headers_mut().remove(CONTENT_LENGTH);
        response.headers_mut().extend(size.map(|size| (CONTENT_LENGTH, size.into())));
        *response.status_mut() = StatusCode::OK;
        Ok(response.map(|_| Bytes::new().into()))
    }
}

/// The size that ends a header such as `Content-Range: bytes 0-0/1234`.
fn whole_size(response: &HttpResponse) -> Option<u64> {
    response.headers().get(CONTENT_RANGE)?.to_str().ok()?.rsplit_once('/')?.1.parse().ok()
}

/// The code and the message of an S3 error. The rest of a refusal may quote the signature.
fn reason(body: &str) -> String {
    let element = |name: &str| {
        let (_, rest) = body.split_once(&format!("<{name}>"))?;
        Some(rest.split_once('<')?.0)
    };
    ["Code", "Message"].into_iter().filter_map(element).collect::<Vec<_>>().join(": ")
}
