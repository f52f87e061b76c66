//! `mcpttctl warnings`.

use std::io::{self, Write};

use mcptt_cell_broadcast::api::Received;
use mcptt_protocol::api::printable;
use serde_json::json;

use crate::cli::{Failure, note};
use crate::describe::warning::{self, NOT_CONFIGURED};
use crate::session::Session;

/// With `follow`, the session has subscribed.
pub(crate) fn run(mut session: Session, follow: bool) -> Result<(), Failure> {
    let status = warning::status_of(&session.snapshot).ok_or(Failure::Failed(NOT_CONFIGURED.to_owned()))?;
    let print = |received: &Received| {
        let line = match session.json {
            true => json!(received).to_string(),
            false => format!("{} {}", received.time, warning::in_words(&received.warning)),
        };
        writeln!(io::stdout(), "{}", printable(&line)).map_err(Failure::Output)
    };
    status.warnings.iter().try_for_each(print)?;
    warning::incomplete(&status).for_each(|line| note(&line));
    // An empty list must not be taken for calm, if nothing could have been heard.
    if status.warnings.is_empty() {
        note(&format!("no message has been received; {}", warning::health(&status)));
    } else if follow || status.problem.is_some() || status.cells.is_empty() {
        note(&warning::health(&status));
    }
    while follow && let Some(event) = session.client.next_event(None)? {
        if let Some(warning) = warning::of_event(&event) {
            print(&Received::new(event.seq, event.time, warning))?;
        }
    }
    Ok(())
}
