//! The time and memory of one command, over repeated runs.

use std::io::Read;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;
use wait4::Wait4;

use crate::{BENCHMARKS, Result, TMR};

/// A row is repeated until it has had this much time, within [`RUNS`].
const TIME_PER_ROW: Duration = Duration::from_secs(1);
const RUNS: std::ops::RangeInclusive<usize> = 3..=51;
const TIMEOUT_SECONDS: &str = "30";

pub(crate) struct Measurement {
    pub(crate) answer: Answer,
    pub(crate) median: Duration,
    /// The greatest resident set of any run.
    pub(crate) peak_bytes: u64,
}

#[derive(PartialEq, Eq)]
pub(crate) struct Answer {
    pub(crate) verdict: String,
    pub(crate) views: u64,
    pub(crate) hit_limit: bool,
}

pub(crate) fn results(json: &[u8]) -> Result<Vec<Value>> {
    let mut report: Value = serde_json::from_slice(json)?;
    Ok(serde_json::from_value(report["results"].take())?)
}

fn answer(json: &[u8]) -> Result<Answer> {
    let results = results(json)?;
    let texts = |key| {
        results
            .iter()
            .filter_map(move |result| result[key].as_str())
    };
    let mut verdicts: Vec<&str> = texts("verdict").collect();
    if verdicts.contains(&"error") {
        return Err(texts("message").collect::<String>().into());
    }
    verdicts.dedup();
    Ok(Answer {
        verdict: verdicts.join(", "),
        views: results.iter().filter_map(|it| it["views"].as_u64()).sum(),
        hit_limit: texts("kind").any(|kind| matches!(kind, "timeout" | "memory")),
    })
}

pub(crate) fn measure(arguments: &[String], jobs: usize) -> Result<Measurement> {
    let mut command = Command::new(TMR);
    command
        .args(arguments)
        .args(["--format", "json", "--timeout", TIMEOUT_SECONDS])
        .args(["--jobs", &jobs.to_string()])
        .current_dir(BENCHMARKS)
        .stdout(Stdio::piped())
        .stderr(Stdio::null());
    let mut times = Vec::new();
    let mut peak_bytes = 0;
    loop {
        let mut json = Vec::new();
        let start = Instant::now();
        let mut child = command.spawn()?;
        let mut stdout = child.stdout.take().ok_or("no pipe from tmr")?;
        stdout.read_to_end(&mut json)?;
        let usage = child.wait4()?.rusage;
        times.push(start.elapsed());
        peak_bytes = peak_bytes.max(usage.maxrss);

        let answer = answer(&json)?;
        let has_had_time = times.iter().sum::<Duration>() >= TIME_PER_ROW;
        let enough = if has_had_time {
            RUNS.start()
        } else {
            RUNS.end()
        };
        if times.len() >= *enough || answer.hit_limit {
            times.sort_unstable();
            return Ok(Measurement {
                answer,
                median: times[times.len() / 2],
                peak_bytes,
            });
        }
    }
}
