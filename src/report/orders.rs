//! What `tmr orders` has found: a list for people, and a diff for `git apply` and `patch -p1`.

use std::fmt::Write;
use std::path::Path;

use serde_json::json;

use super::json::{self, Record};
use super::text::WIDTH;
use super::words::{count, wrap};
use super::{diff, paths};
use crate::source::printable;
use crate::verdict::{OrderChange, Outcome, Weakening};

/// The diff names the file from the folder `here`, or by its name alone if it is not below that.
pub(crate) fn diff(outcome: &Outcome, weakening: &Weakening, here: &Path) -> Vec<u8> {
    let path = paths::normalised(&outcome.context.file, here);
    let name = path.file_name().filter(|_| path.is_absolute());
    let path = name.map_or(&*path, Path::new);
    diff::unified(path, &weakening.original, &weakening.edits)
}

/// What stands between the verdict and the diff. Tools that apply a diff skip it.
pub(crate) fn list(outcome: &Outcome, weakening: &Weakening) -> String {
    let (changes, candidates) = (weakening.changes.len(), weakening.candidates as u64);
    let candidates = count(candidates, "order");
    let sentence = match (outcome.verdict.proof(), changes) {
        (None, _) => format!(
            "The search was cut short: {}. With these changes, the proof still closes:",
            outcome.verdict.message()
        ),
        (_, 0) => format!("Of {candidates} above relaxed, none can be weaker and keep the proof."),
        _ => format!(
            "Of {candidates} above relaxed, {changes} can be weaker together, and the proof still closes:"
        ),
    };
    let mut out = String::new();
    for line in wrap(&sentence, WIDTH - 2) {
        let _ = writeln!(out, "  {line}");
    }
    for change in &weakening.changes {
        let (subject, from) = (printable(&change.subject), change.from.name());
        let _ = writeln!(
            out,
            "    line {}, {subject}: {from} -> {}",
            change.line,
            to(change)
        );
    }
    out + if changes > 0 { "\n" } else { "" }
}

fn to(change: &OrderChange) -> &'static str {
    change.to.map_or("none", |order| order.name())
}

pub(crate) fn json(outcome: &Outcome, weakening: &Weakening, here: &Path) -> String {
    let changes = weakening.changes.iter().map(|it| {
        json!({ "line": it.line, "subject": it.subject, "from": it.from.name(), "to": to(it) })
    });
    json::document(&[Record {
        changes: Some(changes.collect()),
        diff: Some(String::from_utf8_lossy(&diff(outcome, weakening, here)).into_owned()),
        ..Record::from(outcome)
    }])
}
