//! JUnit XML: a suite for each drill, and a case for each verdict.

use std::time::Duration;

use super::markup::Escaped;
use crate::run::{Case, Record, Verdict};

pub(super) struct Suite {
    xml: String,
    counts: Counts,
}

#[derive(Clone, Copy, Default)]
struct Counts {
    tests: usize,
    failures: usize,
    /// The lab could not go on.
    errors: usize,
    skipped: usize,
    time: Duration,
}

impl Suite {
    pub(super) fn of(record: &Record<'_>) -> Self {
        let (name, mut counts) =
            (Escaped(&record.drill.name), Counts { time: record.ended, ..Counts::default() });
        let mut cases = String::new();
        for Case { label, title, steps } in Case::all_of(record.drill) {
            let content = match (record.verdict(&steps), &record.failure) {
                (Verdict::Fail | Verdict::Stopped, Some(failure)) => {
                    let (element, count, message) = match &failure.expected {
                        Some(expected) => ("failure", &mut counts.failures, format!("expected: {expected}")),
                        None => {
                            ("error", &mut counts.errors, failure.seen.first().cloned().unwrap_or_default())
                        }
                    };
                    *count += 1;
                    let (message, report) =
                        (Escaped(message), Escaped(record.failure_report().unwrap_or_default()));
                    format!("<{element} message=\"{message}\">{report}</{element}>")
                }
                (Verdict::NotRun, _) => {
                    counts.skipped += 1;
                    "<skipped message=\"an earlier step failed\"/>".to_owned()
                }
                _ => String::new(),
            };
            counts.tests += 1;
            let time = record.span(&steps).map_or(0.0, |span| (span.end - span.start).as_secs_f64());
            let (case, file, line) = (
                Escaped(format!("{label}: {title}")),
                Escaped(&record.drill.path),
                record.drill.steps[steps.start].line,
            );
            cases += &format!(
                "    <testcase classname=\"{name}\" name=\"{case}\" file=\"{file}\" line=\"{line}\" time=\"{time:.3}\">{content}</testcase>\n"
            );
        }
        let began = humantime::format_rfc3339_seconds(record.epoch).to_string();
        let xml = format!(
            "  <testsuite name=\"{name}\" {} timestamp=\"{}\">\n    <properties>\n      <property name=\"venue\" value=\"{}\"/>\n      \
             <property name=\"seed\" value=\"{}\"/>\n    </properties>\n{cases}  </testsuite>\n",
            counts.attributes(),
            began.trim_end_matches('Z'),
            record.venue.in_words(),
            record.seed,
        );
        Self { xml, counts }
    }
}

impl Counts {
    fn attributes(self) -> String {
        let Self { tests, failures, errors, skipped, time } = self;
        let time = time.as_secs_f64();
        format!(
            "tests=\"{tests}\" failures=\"{failures}\" errors=\"{errors}\" skipped=\"{skipped}\" time=\"{time:.3}\""
        )
    }
}

pub(super) fn document(suites: &[Suite]) -> String {
    let all = suites.iter().map(|suite| suite.counts).fold(Counts::default(), |all, one| Counts {
        tests: all.tests + one.tests,
        failures: all.failures + one.failures,
        errors: all.errors + one.errors,
        skipped: all.skipped + one.skipped,
        time: all.time + one.time,
    });
    let suites: String = suites.iter().map(|suite| suite.xml.as_str()).collect();
    format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites name=\"mcptt-lab\" {}>\n{suites}</testsuites>\n",
        all.attributes()
    )
}
