//! `mcpttctl metrics`: one snapshot, as OpenMetrics.

mod families;
#[cfg(test)]
mod tests;

use std::fmt;
use std::io::{self, Write};
use std::path::Path;

use mcptt_protocol::api::{Histogram, Snapshot, printable};
use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, NoLabelSet, text};
use prometheus_client::metrics::MetricType;
use prometheus_client::registry::{Registry, Unit};

use crate::Client;
use crate::cli::Failure;
use families::Family;

/// Print packets, drops, calls and access time as OpenMetrics
///
/// Read-only access is enough. If the daemon cannot be reached, nothing is printed and the exit status is 1.
#[derive(clap::Args)]
pub(crate) struct Options {}

pub(crate) fn run(socket: &Path, json: bool, _: Options) -> Result<(), Failure> {
    if json {
        return Err(Failure::Usage(
            "OpenMetrics is not JSON. For the same figures, use `--json status`.".to_owned(),
        ));
    }
    let snapshot = Client::connect(socket)?.status()?;
    io::stdout().write_all(exposition(snapshot).as_bytes()).map_err(Failure::Output)
}

fn exposition(snapshot: Snapshot) -> String {
    // Several radios of one box may be scraped as one target.
    let user = ("user".into(), printable(&snapshot.user).into_owned().into());
    let mut registry = Registry::with_prefix_and_labels("mcptt", std::iter::once(user));
    registry.register_collector(Box::new(Figures(snapshot)));
    let mut exposition = String::new();
    text::encode(&mut exposition, &registry).expect("a String takes whatever is written");
    exposition
}

#[derive(Debug)]
struct Figures(Snapshot);

impl Collector for Figures {
    fn encode(&self, mut encoder: DescriptorEncoder<'_>) -> fmt::Result {
        families::all(&self.0).iter().try_for_each(|family| encode_family(family, &mut encoder))?;
        self.0.totals.iter().try_for_each(|totals| encode_access_time(&totals.access_time, &mut encoder))
    }
}

fn encode_family(family: &Family, encoder: &mut DescriptorEncoder<'_>) -> fmt::Result {
    let mut metric = encoder.encode_descriptor(family.name, family.help, None, family.kind)?;
    family.samples.iter().try_for_each(|(labels, value)| {
        let mut sample = metric.encode_family(labels)?;
        match family.kind {
            MetricType::Counter => sample.encode_counter::<NoLabelSet, _, u64>(value, None),
            _ => sample.encode_gauge(value),
        }
    })
}

fn encode_access_time(times: &Histogram, encoder: &mut DescriptorEncoder<'_>) -> fmt::Result {
    let help = "From a press of PTT to its first grant, with any call set-up and any wait in the queue.";
    let bounds = times.bounds.iter().map(|&milliseconds| milliseconds as f64 / 1e3).chain([f64::INFINITY]);
    let buckets: Vec<(f64, u64)> = bounds.zip(times.counts.iter().copied()).collect();
    encoder
        .encode_descriptor("access_time", help, Some(&Unit::Seconds), MetricType::Histogram)?
        .encode_histogram::<NoLabelSet>(times.sum as f64 / 1e6, times.counts.iter().sum(), &buckets, None)
}
