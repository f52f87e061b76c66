//! `mcpttctl doctor`.

use std::path::Path;

use crate::cli::Failure;

/// Find why radios do not hear each other
#[derive(clap::Args)]
pub(crate) struct Options {}

pub(crate) fn run(_socket: &Path, _json: bool, _options: Options) -> Result<(), Failure> {
    Err(Failure::Usage("`doctor` is not written yet.".to_owned()))
}
