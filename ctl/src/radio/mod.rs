//! `mcpttctl radio`.

use std::path::Path;

use crate::cli::Failure;

/// Bridge a group to an analogue or handheld radio
#[derive(clap::Args)]
pub(crate) struct Options {}

pub(crate) fn run(_socket: &Path, _json: bool, _options: Options) -> Result<(), Failure> {
    Err(Failure::Usage("`radio` is not written yet.".to_owned()))
}
