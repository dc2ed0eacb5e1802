//! Stores for `s3://`, from the environment and the `aws.*` options of a statement.

use std::sync::Arc;

use datafusion::common::{plan_datafusion_err, plan_err};
use datafusion::error::Result;
use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey as Key};
use object_store::{ClientConfigKey, ObjectStore};
use url::Url;

use super::retries;
use super::silence::{SilenceConnector, default_timeout};

/// The prefix of the keys in `OPTIONS` that configure S3, as in `datafusion-cli`.
pub(super) const OPTION_PREFIX: &str = "aws.";

/// Each way to get credentials, as the settings that it needs.
const CREDENTIALS: [&[Key]; 5] = [
    &[Key::AccessKeyId, Key::SecretAccessKey],
    &[Key::WebIdentityTokenFile, Key::RoleArn],
    &[Key::ContainerCredentialsRelativeUri],
    &[Key::ContainerCredentialsFullUri, Key::ContainerAuthorizationTokenFile],
    &[Key::MetadataEndpoint],
];

/// Settings from one place, of which a later one wins.
type Settings = Vec<(Key, String)>;

/// The store of the bucket in `url`.
pub(super) fn store(url: &Url, options: &[(String, String)]) -> Result<Arc<dyn ObjectStore>> {
    let builder = builder(from_environment(), from_options(options)?)?;
    Ok(Arc::new(builder.with_bucket_name(url.host_str().unwrap_or_default()).build()?))
}

fn from_environment() -> Settings {
    let setting = |(name, value): (std::ffi::OsString, std::ffi::OsString)| {
        let name = name.to_str().filter(|name| name.starts_with("AWS_"))?;
        Some((name.to_ascii_lowercase().parse().ok()?, value.into_string().ok()?))
    };
    std::env::vars_os().filter_map(setting).collect()
}

fn from_options(options: &[(String, String)]) -> Result<Settings> {
    let setting = |(name, value): &(String, String)| {
        let key = name.replacen(OPTION_PREFIX, "aws_", 1).parse().map_err(|_| {
            plan_datafusion_err!(
                "unknown option '{name}': the usual ones are aws.access_key_id, \
                 aws.secret_access_key, aws.session_token, aws.region, aws.endpoint and \
                 aws.skip_signature"
            )
        })?;
        // The environment's AWS_ENDPOINT_URL_S3 would win over a plain endpoint.
        Ok((if key == Key::Endpoint { Key::S3Endpoint } else { key }, value.clone()))
    };
    options.iter().map(setting).collect()
}

fn has(settings: &Settings, key: Key) -> bool {
    settings.iter().any(|setting| setting.0 == key)
}

fn is_credential(key: Key) -> bool {
    key == Key::Token || CREDENTIALS.iter().any(|needed| needed.contains(&key))
}

/// Lays `options` over the `environment`. Credentials come whole from one of the two, so that a
/// token for one service is never sent with the keys of another.
fn builder(mut environment: Settings, options: Settings) -> Result<AmazonS3Builder> {
    if options.iter().any(|setting| is_credential(setting.0)) {
        if !CREDENTIALS.iter().any(|needed| needed.iter().all(|&key| has(&options, key))) {
            return plan_err!(
                "OPTIONS has only a part of the credentials, and the environment does not add to \
                 them: give both aws.access_key_id and aws.secret_access_key, or leave all \
                 credentials to the environment"
            );
        }
        environment.retain(|&(key, _)| !is_credential(key) && key != Key::SkipSignature);
    }
    let timeout = vec![(Key::Client(ClientConfigKey::Timeout), default_timeout())];
    let settings = [timeout, environment, options].concat();
    let mut builder =
        AmazonS3Builder::new().with_retry(retries()).with_http_connector(SilenceConnector);
    for (key, value) in &settings {
        builder = builder.with_config(*key, value);
    }

    let endpoint =
        [Key::S3Endpoint, Key::Endpoint].iter().find_map(|key| builder.get_config_value(key));
    if endpoint.is_some_and(|endpoint| endpoint.starts_with("http://"))
        && !has(&settings, Key::Client(ClientConfigKey::AllowHttp))
    {
        builder = builder.with_allow_http(true);
    }

    // Without credentials the client would wait on the instance metadata service, which only a
    // cloud machine has. Most buckets of scientific data are public, so ask anonymously instead.
    let has_credentials = has(&settings, Key::SecretAccessKey)
        || CREDENTIALS.iter().any(|needed| has(&settings, needed[0]));
    if !has_credentials && !has(&settings, Key::SkipSignature) {
        builder = builder.with_skip_signature(true);
    }
    Ok(builder)
}

/// These only build settings: nothing here makes a request.
#[cfg(test)]
mod tests {
    use super::*;

    const KEYS: [(&str, &str); 2] = [("aws.access_key_id", "a"), ("aws.secret_access_key", "b")];

    fn built(environment: &[(Key, &str)], options: &[(&str, &str)]) -> Result<AmazonS3Builder> {
        let environment = environment.iter().map(|&(key, value)| (key, value.into())).collect();
        let options: Vec<_> = options.iter().map(|&(k, v)| (k.into(), v.into())).collect();
        builder(environment, from_options(&options)?)
    }

    fn setting(environment: &[(Key, &str)], options: &[(&str, &str)], key: Key) -> Option<String> {
        built(environment, options).unwrap().get_config_value(&key)
    }

    #[test]
    fn requests_are_signed_only_where_there_are_credentials() {
        let skips = |options| setting(&[], options, Key::SkipSignature).unwrap();
        assert_eq!(skips(&[]), "true");
        assert_eq!(skips(&KEYS), "false");
        assert_eq!(skips(&[("aws.skip_signature", "false")]), "false");
    }

    #[test]
    fn an_option_wins_over_the_environment() {
        let environment = [(Key::S3Endpoint, "http://[::1]:1")];
        let options = [("aws.endpoint", "http://[::1]:2")];
        assert_eq!(setting(&environment, &options, Key::S3Endpoint).unwrap(), "http://[::1]:2");
    }

    #[test]
    fn credentials_come_whole_from_one_place() {
        let environment = [
            (Key::AccessKeyId, "id"),
            (Key::SecretAccessKey, "secret"),
            (Key::Token, "token"),
            (Key::Region, "eu-north-1"),
        ];
        assert_eq!(setting(&environment, &KEYS, Key::Token), None);
        assert_eq!(setting(&environment, &KEYS, Key::Region).unwrap(), "eu-north-1");
        let region = [("aws.region", "eu-west-1")];
        assert_eq!(setting(&environment, &region, Key::Token).unwrap(), "token");
        let identity = [("aws.web_identity_token_file", "token.txt"), ("aws.role_arn", "role")];
        assert_eq!(setting(&environment, &identity, Key::AccessKeyId), None);
        for part in [KEYS[0], KEYS[1], ("aws.session_token", "c"), identity[1]] {
            let error = built(&environment, &[part]).unwrap_err().to_string();
            assert!(error.contains("only a part of the credentials"), "{error}");
        }
    }
}
