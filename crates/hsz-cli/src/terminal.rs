//! Text from files, made safe to show.

pub(crate) use datafusion_hsz::shell::{safe, safe_lines};
