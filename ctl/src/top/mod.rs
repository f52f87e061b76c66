//! `mcpttctl top`.

use std::path::Path;

use crate::cli::Failure;

/// Watch and work the radio in a terminal
#[derive(clap::Args)]
pub(crate) struct Options {}

pub(crate) fn run(_socket: &Path, _json: bool, _options: Options) -> Result<(), Failure> {
    Err(Failure::Usage("`top` is not written yet.".to_owned()))
}
