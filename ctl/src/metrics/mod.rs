//! `mcpttctl metrics`.

use std::path::Path;

use crate::cli::Failure;

/// Print the counters as OpenMetrics
#[derive(clap::Args)]
pub(crate) struct Options {}

pub(crate) fn run(_socket: &Path, _json: bool, _options: Options) -> Result<(), Failure> {
    Err(Failure::Usage("`metrics` is not written yet.".to_owned()))
}
