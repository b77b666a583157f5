//! `tmr example`.

use super::{Failure, Shell};
use crate::driver::examples;
use crate::report::text::BOLD;
use crate::source::Diagnostic;
use crate::verdict::Status;

pub(super) fn run(name: Option<&str>, shell: &Shell) -> Result<Status, Failure> {
    match name {
        Some(name) => shell.print(find(name)?),
        None => shell.print(&list()),
    }
    Ok(Status::Verified)
}

/// The names by which an example is known: with and without its folder, and its `.prog`.
fn spellings(path: &'static str) -> [&'static str; 4] {
    let file = path.rsplit('/').next().unwrap_or(path);
    let short = |name: &'static str| name.strip_suffix(".prog").unwrap_or(name);
    [short(path), path, short(file), file]
}

fn find(name: &str) -> Result<&'static str, Diagnostic> {
    // The top folder comes first, so a full path wins over a bare name from another folder.
    let mut all = examples::ALL.iter();
    if let Some((_, text)) = all.find(|(path, _)| spellings(path).contains(&name)) {
        return Ok(text);
    }
    let names = examples::ALL.iter().flat_map(|(path, _)| spellings(path));
    let nearest =
        names.min_by_key(|known| (!known.contains(name), strsim::osa_distance(known, name)));
    let help = format!(
        "the nearest is `{}`; `tmr example` lists them all",
        nearest.unwrap_or_default()
    );
    Err(Diagnostic::new(format!("there is no example `{name}`")).with_help(help))
}

fn list() -> String {
    let names = examples::ALL.iter().map(|(path, _)| spellings(path)[0]);
    let width = names.clone().map(str::len).max().unwrap_or(0);
    let lines = names
        .zip(examples::ALL)
        .map(|(name, (_, text))| format!("{BOLD}{name:width$}{BOLD:#}  {}\n", description(text)));
    lines.collect()
}

/// The opening comment up to its first full stop or colon.
fn description(text: &str) -> String {
    let comment = (text.lines().map(str::trim))
        .take_while(|line| line.starts_with(['/', '*']))
        .map(|line| line.trim_matches(['/', '*', ' ']).to_owned() + " ");
    let comment: String = comment.collect();
    let ends = [". ", ": "].iter().filter_map(|stop| comment.find(stop));
    comment[..ends.min().unwrap_or(comment.len())]
        .trim()
        .to_owned()
}
