//! Cell broadcast.

use mcptt_cell_broadcast::Category;
use mcptt_cell_broadcast::api::{self, CellStatus, Counts, Received, Status, Warning};
use mcptt_protocol::api::{Event, Snapshot};

use super::{span, tallies};

pub(crate) const NOT_CONFIGURED: &str = "This radio receives no warnings. Add [cell_broadcast] with \
    listen = \"127.0.0.1:4729\" to its configuration, and reload it.";

/// How many messages the status shows.
const LATEST: usize = 3;

/// `None` unless it is configured.
pub(crate) fn status_of(snapshot: &Snapshot) -> Option<Status> {
    snapshot.extension.read::<api::Snapshot>()?.cell_broadcast
}

pub(crate) fn of_event(event: &Event) -> Option<Warning> {
    match event.extension.read()? {
        api::Event::WarningReceived(warning) => Some(warning),
        _ => None,
    }
}

/// Only a real warning is in capitals.
pub(crate) fn heading(warning: &Warning) -> String {
    name(warning.category, warning.id, warning.serial)
}

fn name(category: Category, id: u16, serial: u16) -> String {
    let what = match category {
        _ if category.is_warning() => "PUBLIC WARNING",
        _ if category.is_test() => "test warning",
        _ => "cell broadcast",
    };
    let level = category.eu_level().map(|level| format!(", EU-Alert level {level}")).unwrap_or_default();
    format!("{what}, {category}{level} [{id} {serial:#06x}]")
}

/// On one line, and in quotes, since they are somebody else's words. It is not yet safe to print.
pub(crate) fn text(warning: &Warning) -> String {
    match warning.text.trim().is_empty() {
        true => "it has no text that can be read".to_owned(),
        false => format!("\"{}\"", Vec::from_iter(warning.text.split_whitespace()).join(" ")),
    }
}

pub(crate) fn in_words(warning: &Warning) -> String {
    let language = warning.language.as_ref().map(|language| format!(" in {language}")).unwrap_or_default();
    format!("{}{language}: {}", heading(warning), text(warning))
}

pub(crate) fn received(Received { age, warning, .. }: &Received) -> String {
    format!("{} ago: {}", span(*age), in_words(warning))
}

/// The real warnings that lack pages. They are no events, and would otherwise not be seen at all.
pub(crate) fn incomplete(status: &Status) -> impl Iterator<Item = String> {
    status.incomplete.iter().rev().filter(|it| it.category.is_warning()).take(LATEST).map(|it| {
        let (name, (missing, pages)) = (name(it.category, it.id, it.serial), (it.missing.len(), it.pages));
        format!(
            "INCOMPLETE {name}: {missing} of its {pages} pages to come, last heard {} ago",
            span(it.silence)
        )
    })
}

/// What a listener most needs to know: whether a warning would be heard.
pub(crate) fn health(status: &Status) -> String {
    let cell = |cell: &CellStatus| {
        let (number, band) = (cell.arfcn & 0x7fff, if cell.arfcn & 0x8000 == 0 { "" } else { " (PCS)" });
        format!(
            "ARFCN {number}{band} from {}, heard {} ago [{}]",
            cell.from.ip(),
            span(cell.silence),
            cell.mode
        )
    };
    // A cell is named once, however many channels it has and however often its sender was restarted.
    let mut cells = Vec::from_iter(&status.cells);
    cells.sort_by_key(|cell| (cell.from.ip(), cell.arfcn, cell.silence / 5, cell.channel));
    cells.dedup_by_key(|cell| (cell.from.ip(), cell.arfcn));
    match (&status.problem, Vec::from_iter(cells.into_iter().map(cell)).join("; ")) {
        (Some(problem), _) => format!("cell broadcast is NOT RECEIVED: {problem}"),
        (None, cells) if cells.is_empty() => format!("cell broadcast on {}: NO CELL is heard", status.listen),
        (None, cells) => format!("cell broadcast on {}: {cells}", status.listen),
    }
}

fn counts(counts: &Counts) -> String {
    let read = counts.share_read().map(|share| format!(", {:.1}% of them read", 100.0 * share));
    let others = [
        (counts.messages, "new"),
        (counts.duplicates, "repeated"),
        (counts.filtered, "of other topics"),
        (counts.incomplete, "that lost a block"),
        (counts.malformed, "malformed"),
        (counts.overflowed, "dropped by the kernel"),
        (counts.foreign, "of other channels"),
        (counts.not_allowed, "from senders NOT ALLOWED"),
    ];
    format!("blocks: {}{}{}", counts.blocks, read.unwrap_or_default(), tallies(&others, "; "))
}

/// For the status. They are not yet safe to print.
pub(super) fn lines(status: &Status) -> Vec<String> {
    let mut shown = Vec::from_iter(status.warnings.iter().rev());
    shown.sort_by_key(|received| !received.warning.category.is_warning());
    let more = shown.split_off(LATEST.min(shown.len())).len();
    let more = (more > 0).then(|| format!("and {more} more: see `mcpttctl warnings`"));
    let details =
        incomplete(status).chain(shown.into_iter().map(received)).chain(more).chain([counts(&status.counts)]);
    [health(status)].into_iter().chain(details.map(|line| format!("  {line}"))).collect()
}
