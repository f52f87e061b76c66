//! One HTML page that needs no other file. It has no script, and its policy allows none.

use super::markup::Escaped;
use super::{access, ladder, timeline};
use crate::drill::{Deed, Venue};
use crate::run::{Case, Record, Verdict};

const STYLE: &str = include_str!("page.css");

pub(super) fn html(record: &Record<'_>) -> String {
    let drill = record.drill;
    let (class, verdict) = if record.failure.is_some() { ("fail", "Failed") } else { ("pass", "Passed") };
    let title = Escaped(drill.title.as_ref().unwrap_or(&drill.name));
    let when = match record.venue {
        Venue::Simulator => format!("seed {}", record.seed),
        _ => humantime::format_rfc3339_seconds(record.epoch).to_string(),
    };
    let failure =
        record.failure_report().map(|report| format!("<pre class=\"failure\">{}</pre>", Escaped(report)));
    format!(
        r#"<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<meta name="viewport" content="width=800">
<title>{verdict}: {title}</title>
<style>
{STYLE}</style>
</head>
<body>
<h1><span class="verdict {class}">{verdict}</span> {title}</h1>
<p class="quiet">{path} &middot; {venue} &middot; {when} &middot; {length:.2} s</p>
{failure}
<h2>Verdicts</h2>
{verdicts}
<h2>Call type and floor</h2>
{timeline}
<h2>Access times</h2>
{access}
<h2>Messages</h2>
{ladder}
</body>
</html>
"#,
        path = Escaped(&drill.path),
        venue = record.venue.in_words(),
        length = record.ended.as_secs_f64(),
        failure = failure.unwrap_or_default(),
        verdicts = verdicts(record),
        timeline = timeline::html(record),
        access = access::html(record),
        ladder = ladder::html(record),
    )
}

fn verdicts(record: &Record<'_>) -> String {
    let rows = Case::all_of(record.drill).into_iter().map(|Case { label, title, steps }| {
        let verdict = record.verdict(&steps);
        let class = match verdict {
            Verdict::Pass => "pass",
            Verdict::Fail | Verdict::Stopped => "fail",
            Verdict::Done | Verdict::NotRun => "none",
        };
        let time = record.span(&steps).map(|span| format!("{:.2} s", span.end.as_secs_f64())).unwrap_or_default();
        let own = record.drill.steps[steps].iter().filter(|step| !matches!(step.deed, Deed::Heading { .. }));
        let mut lines: Vec<usize> =
            own.flat_map(|step| [step.line].into_iter().chain(step.deed.claims().iter().map(|claim| claim.line))).collect();
        lines.dedup();
        let source: String = lines.iter().map(|&line| format!("{line:4}  {}\n", record.drill.text(line))).collect();
        let what = match &lines[..] {
            [] => Escaped(&title).to_string(),
            [line] if record.drill.text(*line) == title => format!("<code>{}</code>", Escaped(&title)),
            _ => {
                let open = if verdict == Verdict::Fail { " open" } else { "" };
                format!("<details{open}><summary>{}</summary><pre>{}</pre></details>", Escaped(&title), Escaped(source))
            }
        };
        format!(
            "<tr><td class=\"time\">{}</td><td><span class=\"verdict {class}\">{verdict}</span></td><td class=\"time\">{time}</td><td class=\"wide\">{what}</td></tr>\n",
            Escaped(label)
        )
    });
    format!("<table>\n{}</table>", rows.collect::<String>())
}
