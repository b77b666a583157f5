//! Generated programs give the same results in the explorer as when they are compiled and run.

use std::process::Command;

use super::{file, generate, job};
use crate::driver::{Job, Task};
use crate::testing::{self, Texts};
use crate::verdict::{Bound, Status};

/// What each `CHECK` is given.
fn compiled_results(program: &str) -> Vec<String> {
    let folder = tempfile::tempdir().unwrap();
    let (source, binary) = (folder.path().join("a.c"), folder.path().join("a"));
    let check = r#"#define CHECK(...) printf("%lu\n", (unsigned long)(__VA_ARGS__))"#;
    let text = file(&format!("{check}\n{program}int main(void) {{ run(); }}\n"));
    std::fs::write(&source, text.replace("#include <tmr.h>", "")).unwrap();
    let compiler = std::env::var("CC").unwrap_or("cc".to_owned());
    let mut command = Command::new(compiler);
    let built = command
        .args(["-w", "-fno-strict-aliasing", "-o"])
        .arg(&binary)
        .arg(&source)
        .output()
        .unwrap();
    assert!(
        built.status.success(),
        "{}",
        String::from_utf8_lossy(&built.stderr)
    );
    let run = Command::new(&binary).output().unwrap();
    assert!(run.status.success(), "{program}");
    String::from_utf8(run.stdout)
        .unwrap()
        .lines()
        .map(str::to_owned)
        .collect()
}

fn compare(seed: u64) {
    let program = generate::program(seed);
    let mut results = compiled_results(&program).into_iter();
    let asserting = program
        .lines()
        .map(|line| match line.strip_prefix("CHECK") {
            Some(rest) => format!(
                "if ((unsigned long){} != {}ul) abort();\n",
                rest.trim_end_matches(';'),
                results.next().unwrap()
            ),
            None => format!("{line}\n"),
        });
    // The last call shows that the end is reached, so that no check was passed over.
    let text = file(
        &(asserting.collect::<String>()
            + "void init(void) { run(); exit(0); }\nvoid idle(void) {}\n"),
    );
    let job = Job {
        task: Task::Explore(Bound {
            threads: 1,
            calls: 1,
            total: 1,
        }),
        ..job("adt=none")
    };
    let outcome = testing::run(&job, &Texts(&[("test.c", &text)]));
    let line = outcome
        .verdict
        .span()
        .map(|span| outcome.context.sources.line_text(span));
    let has_ended = outcome.verdict.status() == Status::Violated
        && line.is_some_and(|it| it.contains("exit(0)"));
    assert!(
        has_ended,
        "{text}\nseed {seed}: {}\n{}",
        outcome.verdict.message(),
        line.unwrap_or_default()
    );
}

#[test]
fn generated_programs_run_as_they_do_when_compiled() {
    (0..8).for_each(compare);
}

/// `TMR_SEEDS=100..200` chooses the programs.
#[test]
#[ignore = "takes minutes"]
fn many_generated_programs_run_as_they_do_when_compiled() {
    let seeds = std::env::var("TMR_SEEDS").unwrap_or("8..1000".to_owned());
    let (first, last) = seeds.split_once("..").expect("TMR_SEEDS is a range");
    (first.parse().unwrap()..last.parse().unwrap()).for_each(compare);
}
