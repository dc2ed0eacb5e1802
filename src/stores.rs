//! Object stores that are made when a URL first names them.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider, TableProviderFactory};
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{plan_datafusion_err, plan_err};
use datafusion::config::ConfigOptions;
use datafusion::datasource::listing::ListingTableUrl;
use datafusion::error::Result;
use datafusion::execution::object_store::{DefaultObjectStoreRegistry, ObjectStoreRegistry};
use datafusion::logical_expr::{CreateExternalTable, LogicalPlan};
use datafusion::optimizer::AnalyzerRule;
use datafusion::prelude::SessionContext;
use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey as S3Key};
use object_store::http::HttpBuilder;
use object_store::{BackoffConfig, ClientConfigKey, ClientOptions, ObjectStore, RetryConfig};
use url::{Position, Url};

/// The prefix of the keys in `OPTIONS` that configure S3, as in `datafusion-cli`.
const AWS_PREFIX: &str = "aws.";

/// Enough to ride out a blip, and few enough that a wrong address fails within seconds.
fn retries() -> RetryConfig {
    RetryConfig {
        backoff: BackoffConfig { max_backoff: Duration::from_secs(2), ..BackoffConfig::default() },
        max_retries: 4,
        retry_timeout: Duration::from_secs(60),
    }
}

/// A registry that makes a missing `s3://` or `http(s)://` store from the environment.
#[derive(Debug, Default)]
pub(crate) struct Stores(DefaultObjectStoreRegistry);

impl ObjectStoreRegistry for Stores {
    fn register_store(
        &self,
        url: &Url,
        store: Arc<dyn ObjectStore>,
    ) -> Option<Arc<dyn ObjectStore>> {
        self.0.register_store(url, store)
    }

    fn deregister_store(&self, url: &Url) -> Result<Arc<dyn ObjectStore>> {
        self.0.deregister_store(url)
    }

    fn get_store(&self, url: &Url) -> Result<Arc<dyn ObjectStore>> {
        let missing = match self.0.get_store(url) {
            Ok(store) => return Ok(store),
            Err(error) => error,
        };
        let store: Arc<dyn ObjectStore> = match url.scheme() {
            "s3" | "s3a" => Arc::new(s3(AmazonS3Builder::from_env(), url, &[])?.build()?),
            "http" | "https" => Arc::new(http(url).build()?),
            "file" => return Err(missing),
            scheme => {
                return plan_err!(
                    "{scheme}:// is not a known kind of location: use a path, s3://, http:// \
                     or https://"
                );
            }
        };
        self.0.register_store(url, Arc::clone(&store));
        Ok(store)
    }
}

fn http(url: &Url) -> HttpBuilder {
    HttpBuilder::new()
        .with_url(&url[..Position::BeforePath])
        .with_client_options(ClientOptions::new().with_allow_http(url.scheme() == "http"))
        .with_retry(retries())
}

/// Lays `options` over what the environment says.
fn s3(
    environment: AmazonS3Builder,
    url: &Url,
    options: &[(String, String)],
) -> Result<AmazonS3Builder> {
    let mut builder = environment.with_bucket_name(url.host_str().unwrap_or_default());
    let mut given = Vec::new();
    for (name, value) in options {
        let key = name.replacen(AWS_PREFIX, "aws_", 1).parse().map_err(|_| {
            plan_datafusion_err!(
                "unknown option '{name}': the usual ones are aws.access_key_id, \
                 aws.secret_access_key, aws.session_token, aws.region, aws.endpoint and \
                 aws.skip_signature"
            )
        })?;
        builder = builder.with_config(key, value);
        if key == S3Key::Endpoint {
            // The environment's AWS_ENDPOINT_URL_S3 would otherwise win.
            builder = builder.with_config(S3Key::S3Endpoint, value);
        }
        given.push(key);
    }
    let is_given =
        |key: S3Key, variable: &str| given.contains(&key) || std::env::var_os(variable).is_some();

    let endpoint = [S3Key::S3Endpoint, S3Key::Endpoint];
    let endpoint = endpoint.iter().find_map(|key| builder.get_config_value(key));
    if endpoint.is_some_and(|endpoint| endpoint.starts_with("http://"))
        && !is_given(S3Key::Client(ClientConfigKey::AllowHttp), "AWS_ALLOW_HTTP")
    {
        builder = builder.with_allow_http(true);
    }

    // Without credentials the client would wait on the instance metadata service, which only a
    // cloud machine has. Most buckets of scientific data are public, so ask anonymously instead.
    let credentials = [
        S3Key::AccessKeyId,
        S3Key::SecretAccessKey,
        S3Key::WebIdentityTokenFile,
        S3Key::ContainerCredentialsRelativeUri,
        S3Key::ContainerCredentialsFullUri,
        S3Key::MetadataEndpoint,
    ];
    if credentials.iter().all(|key| builder.get_config_value(key).is_none())
        && !is_given(S3Key::SkipSignature, "AWS_SKIP_SIGNATURE")
    {
        builder = builder.with_skip_signature(true);
    }
    Ok(builder.with_retry(retries()))
}

/// Takes the `aws.*` keys out of `options`, and registers the store that they describe.
fn configure(
    registry: &dyn ObjectStoreRegistry,
    locations: &[String],
    options: &mut HashMap<String, String>,
) -> Result<()> {
    let aws: Vec<_> = options.extract_if(|key, _| key.starts_with(AWS_PREFIX)).collect();
    if aws.is_empty() {
        return Ok(());
    }
    for location in locations {
        let url = ListingTableUrl::parse(location)?;
        if !matches!(url.scheme(), "s3" | "s3a") {
            return plan_err!("the aws.* options need an s3:// location, not '{location}'");
        }
        let store = s3(AmazonS3Builder::from_env(), url.as_ref(), &aws)?.build()?;
        registry.register_store(url.as_ref(), Arc::new(store));
    }
    Ok(())
}

/// Lets `CREATE EXTERNAL TABLE` and `COPY`, of every format, take `aws.*` options.
pub(crate) fn accept_options(ctx: &SessionContext) {
    let registry = Arc::clone(&ctx.runtime_env().object_store_registry);
    ctx.add_analyzer_rule(Arc::new(CopyWithStore(registry)));
    for factory in ctx.state_ref().write().table_factories_mut().values_mut() {
        *factory = Arc::new(TableWithStore(Arc::clone(factory)));
    }
}

#[derive(Debug)]
struct TableWithStore(Arc<dyn TableProviderFactory>);

#[async_trait]
impl TableProviderFactory for TableWithStore {
    async fn create(
        &self,
        state: &dyn Session,
        command: &CreateExternalTable,
    ) -> Result<Arc<dyn TableProvider>> {
        let mut command = command.clone();
        let registry = state.runtime_env().object_store_registry.as_ref();
        configure(registry, &command.locations, &mut command.options)?;
        self.0.create(state, &command).await
    }
}

/// A plan rule, since a file format sees the options of a `COPY` but not its target.
#[derive(Debug)]
struct CopyWithStore(Arc<dyn ObjectStoreRegistry>);

impl AnalyzerRule for CopyWithStore {
    fn name(&self) -> &str {
        "hsz_store_options"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        let take_options = |plan| match plan {
            LogicalPlan::Copy(mut copy) => {
                let target = std::slice::from_ref(&copy.output_url);
                configure(self.0.as_ref(), target, &mut copy.options)?;
                Ok(Transformed::yes(LogicalPlan::Copy(copy)))
            }
            other => Ok(Transformed::no(other)),
        };
        plan.transform_down(take_options).data()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Only builds the settings: nothing here makes a request.
    fn setting(environment: AmazonS3Builder, options: &[(&str, &str)], key: S3Key) -> String {
        let options: Vec<_> = options.iter().map(|&(k, v)| (k.into(), v.into())).collect();
        let builder = s3(environment, &Url::parse("s3://bucket/a.hsz").unwrap(), &options);
        builder.unwrap().get_config_value(&key).unwrap()
    }

    #[test]
    fn requests_are_signed_only_where_there_are_credentials() {
        let skips = |options| setting(AmazonS3Builder::new(), options, S3Key::SkipSignature);
        assert_eq!(skips(&[]), "true");
        assert_eq!(skips(&[("aws.access_key_id", "a"), ("aws.secret_access_key", "b")]), "false");
        assert_eq!(skips(&[("aws.skip_signature", "false")]), "false");
    }

    #[test]
    fn an_option_wins_over_the_environment() {
        let environment = AmazonS3Builder::new().with_config(S3Key::S3Endpoint, "http://[::1]:1");
        let options = [("aws.endpoint", "http://[::1]:2")];
        assert_eq!(setting(environment, &options, S3Key::S3Endpoint), "http://[::1]:2");
    }
}
