//! The `hsz.*` session options.

use std::any::Any;

use datafusion::common::config::{ConfigEntry, ConfigExtension, ConfigOptions, ExtensionOptions};
use datafusion::common::{config_datafusion_err, config_err};
use datafusion::error::Result;
use hsz_core::{Options, Stage};

/// The settings behind `SET hsz.NAME = ...`.
///
/// ```
/// use datafusion::prelude::{SessionConfig, SessionContext};
/// use datafusion_hsz::{HszOptions, hsz_core};
///
/// let mut options = hsz_core::Options::default();
/// options.boundary = hsz_core::Boundary::OneSided;
/// let config = SessionConfig::new().with_option_extension(HszOptions::from(options));
/// datafusion_hsz::register_all(&SessionContext::new_with_config(config))?;
/// # Ok::<(), datafusion::error::DataFusionError>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
pub struct HszOptions(Options);

impl HszOptions {
    /// The options of a session, or the defaults where it has none.
    pub(crate) fn of(config: &ConfigOptions) -> Options {
        config.extensions.get::<Self>().map(|options| options.0.clone()).unwrap_or_default()
    }
}

impl From<Options> for HszOptions {
    fn from(options: Options) -> Self {
        Self(options)
    }
}

impl From<HszOptions> for Options {
    fn from(options: HszOptions) -> Self {
        options.0
    }
}

impl ConfigExtension for HszOptions {
    const PREFIX: &'static str = "hsz";
}

impl ExtensionOptions for HszOptions {
    fn as_any(&self) -> &dyn Any {
        self
    }

    fn as_any_mut(&mut self) -> &mut dyn Any {
        self
    }

    fn cloned(&self) -> Box<dyn ExtensionOptions> {
        Box::new(self.clone())
    }

    fn set(&mut self, key: &str, value: &str) -> Result<()> {
        let key = key.strip_prefix("hsz.").unwrap_or(key);
        let refuse = |why: &dyn std::fmt::Display| config_datafusion_err!("hsz.{key}: {why}");
        match key {
            "stage" if value.eq_ignore_ascii_case("auto") => self.0.stage = None,
            "stage" => {
                let stage = value.parse().map_err(|e| refuse(&format_args!("{e}, auto")))?;
                self.0.stage = Some(stage);
            }
            "boundary" => self.0.boundary = value.parse().map_err(|e| refuse(&e))?,
            "order" => self.0.order = value.parse().map_err(|e| refuse(&e))?,
            "geometry" => self.0.geometry = value.parse().map_err(|e| refuse(&e))?,
            "earth_radius" => {
                let metres = value.parse().ok().filter(|r: &f64| r.is_finite() && *r > 0.0);
                self.0.earth_radius = metres.ok_or_else(|| {
                    refuse(&format_args!("{value:?} is not a positive number of metres"))
                })?;
            }
            "summaries" => {
                self.0.summaries = (value.to_ascii_lowercase().parse())
                    .map_err(|_| refuse(&format_args!("{value:?} is neither true nor false")))?;
            }
            _ => {
                let keys: Vec<_> = self.entries().into_iter().map(|entry| entry.key).collect();
                return config_err!("unknown option hsz.{key}: choose from {}", keys.join(", "));
            }
        }
        Ok(())
    }

    /// Keys carry their prefix, since `SHOW` and Ballista pass them on as they are.
    fn entries(&self) -> Vec<ConfigEntry> {
        let entry = |key: &str, value: &dyn ToString, description| ConfigEntry {
            key: format!("hsz.{key}"),
            value: Some(value.to_string()),
            description,
        };
        let options = &self.0;
        vec![
            entry(
                "stage",
                &options.stage.map_or("auto", Stage::name),
                "How far tiles are decoded: auto, metadata, decorrelated, quantized or float",
            ),
            entry("boundary", &options.boundary, "Stencils at an edge: null or one_sided"),
            entry("order", &options.order, "Accuracy of central differences: 2, 4, 6 or 8"),
            entry("geometry", &options.geometry, "Spacing of stencils: auto, cartesian or index"),
            entry("earth_radius", &options.earth_radius, "Radius of the sphere, in metres"),
            entry("summaries", &options.summaries, "Whether tile summaries may answer a query"),
        ]
    }
}
