//! The manual's commands give the output that it shows, and its links lead somewhere.
//!
//! Each page runs in a copy of the repository's examples. A fenced block with `file=NAME` in its
//! info string is written to that file. In a `console` block, each line that starts with `$ ` is
//! run by `sh`, and the lines below it are its output. There `...` stands for any lines, `[..]`
//! for any text, and times and the sizes of proofs and searches may differ.

use std::path::{Path, PathBuf};
use std::{env, fs};

use crate::sandbox::{Run, Sandbox, TMR, command, repository};

fn pages() -> Vec<PathBuf> {
    let docs = fs::read_dir(repository().join("docs")).unwrap();
    let paths = docs.map(|entry| entry.unwrap().path());
    let pages = paths.filter(|path| path.extension().is_some_and(|it| it == "md"));
    pages.chain([repository().join("README.md")]).collect()
}

/// The info string and the lines of each fenced block.
fn blocks(page: &str) -> Vec<(&str, Vec<&str>)> {
    let mut blocks = Vec::new();
    let mut lines = page.lines();
    while let Some(info) = lines.find_map(|line| line.strip_prefix("```")) {
        blocks.push((
            info,
            lines.by_ref().take_while(|line| *line != "```").collect(),
        ));
    }
    blocks
}

fn copy(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        if entry.path().is_dir() {
            copy(&entry.path(), &to.join(entry.file_name()));
        } else {
            fs::copy(entry.path(), to.join(entry.file_name())).unwrap();
        }
    }
}

/// The words of a line, with each measurement as `#`.
fn steady(line: &str) -> String {
    const UNITS: [&str; 6] = ["ms", "s", "view", "views", "states", "ABAs"];
    let mut words: Vec<&str> = Vec::new();
    for word in line.split_whitespace() {
        let is_unit = UNITS.contains(&word.trim_end_matches([',', '.', ')', ';']));
        match words.last_mut() {
            Some(last) if is_unit && last.ends_with(|it: char| it.is_ascii_digit()) => *last = "#",
            _ => words.push(word),
        }
    }
    words.join(" ")
}

fn line_matches(pattern: &str, line: &str) -> bool {
    let Some((head, tail)) = pattern.split_once("[..]") else {
        return pattern == line;
    };
    line.strip_prefix(head).is_some_and(|rest| {
        (0..=rest.len()).any(|at| rest.get(at..).is_some_and(|rest| line_matches(tail, rest)))
    })
}

fn lines_match(patterns: &[&str], lines: &[&str]) -> bool {
    match patterns.split_first() {
        None => lines.is_empty(),
        Some((first, rest)) if first.trim() == "..." => {
            (0..=lines.len()).any(|skipped| lines_match(rest, &lines[skipped..]))
        }
        Some((first, rest)) => lines.split_first().is_some_and(|(line, others)| {
            // The first form lets `[..]` stand for a number and leave its unit.
            let squeezed = |text: &str| Vec::from_iter(text.split_whitespace()).join(" ");
            (line_matches(&squeezed(first), &squeezed(line))
                || line_matches(&steady(first), &steady(line)))
                && lines_match(rest, others)
        }),
    }
}

/// Runs a page's commands. Returns their number, and a report on each that goes wrong.
fn run_page(page: &Path) -> (usize, Vec<String>) {
    let sandbox = Sandbox::new();
    fs::remove_file(sandbox.path("stack.prog")).unwrap();
    for folder in ["benchmarks", "observers", "tests/cases", "tests/programs"] {
        copy(&repository().join(folder), &sandbox.path(folder));
    }
    let bin = Path::new(TMR).parent().unwrap().display();
    let path = format!("{bin}:{}", env::var("PATH").unwrap());
    let (mut count, mut faults, mut code) = (0, Vec::new(), 0);
    for (info, lines) in blocks(&fs::read_to_string(page).unwrap()) {
        if let Some(name) = info.split(' ').find_map(|word| word.strip_prefix("file=")) {
            sandbox.write(name, lines.join("\n") + "\n");
        }
        if info != "console" {
            continue;
        }
        for entry in lines.chunk_by(|_, next| !next.starts_with("$ ")) {
            let line = entry[0]
                .strip_prefix("$ ")
                .expect("a console block starts with a command");
            let mut shell = command("sh", &sandbox.path(""));
            // The subshell restores `$?`, for a page that shows it.
            let script = format!("exec 2>&1; (exit {code}); {line}");
            let run = Run::of(shell.env("PATH", &path).args(["-c", &script]));
            code = run.code.unwrap();
            let shown = entry[1..].join("\n");
            let is_unexpected = matches!(code, 2 | 127) && !shown.contains("error");
            let [shown, output] =
                [&shown, &run.stdout].map(|it| Vec::from_iter(it.trim_end().lines()));
            if is_unexpected || !lines_match(&shown, &output) {
                faults.push(format!("{}: $ {line}\n{}", page.display(), run.stdout));
            }
            count += 1;
        }
    }
    (count, faults)
}

#[test]
fn commands_print_what_the_manual_shows() {
    let (counts, faults): (Vec<_>, Vec<_>) = pages().iter().map(|page| run_page(page)).unzip();
    assert!(
        counts.iter().sum::<usize>() > 10,
        "the commands were not found"
    );
    let faults = faults.concat();
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
fn links_lead_to_files_that_exist() {
    let mut broken = Vec::new();
    for page in pages() {
        for rest in fs::read_to_string(&page).unwrap().split("](").skip(1) {
            let target = rest.split([')', '#']).next().unwrap();
            if !target.contains("://") && !page.with_file_name(target).exists() {
                broken.push(format!("{}: {target}", page.display()));
            }
        }
    }
    assert!(broken.is_empty(), "{}", broken.join("\n"));
}

#[test]
fn only_wildcards_and_measurements_may_differ() {
    assert!(lines_match(
        &["a [..] d", "...", "12 views, 3 ms"],
        &["a b c d", "x", "7 views, 1.2 s"]
    ));
    assert!(!lines_match(
        &["verified", "..."],
        &["violated", "verified"]
    ));
    assert!(!lines_match(&["line 12"], &["line 13"]));
    assert!(!lines_match(&["a"], &["a", "b"]));
}
