//! Files, headers, units, and bad input.

use std::path::Path;

use super::{assert_status, explore, file, job, refuses};
use crate::driver::{Files, Job};
use crate::ir::Op;
use crate::limits::Limits;
use crate::testing::{self, Texts};
use crate::verdict::{Outcome, Status};

struct Disk;

impl Files for Disk {
    fn read(&self, path: &Path) -> std::io::Result<Vec<u8>> {
        std::fs::read(path)
    }
}

/// Judges `test.c` in a folder that has those files.
fn in_folder(files: &[(&str, &[u8])], change: impl FnOnce(&mut Job)) -> Outcome {
    let folder = tempfile::tempdir().unwrap();
    for (name, bytes) in files {
        let path = folder.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, bytes).unwrap();
    }
    let mut job = Job {
        folder: folder.path().to_owned(),
        ..job("adt=none")
    };
    change(&mut job);
    let outcome = job.run(&Disk, None, &Limits::default());
    for (name, bytes) in files {
        assert_eq!(
            std::fs::read(folder.path().join(name)).unwrap(),
            *bytes,
            "{name} has changed"
        );
    }
    outcome
}

const CHECKS_VALUE: &[u8] =
    b"#include \"sub/a.h\"\nvoid abort(void);\nvoid run(void) { if (VALUE != 2) abort(); }";

#[test]
fn a_header_may_be_saved_in_any_way() {
    let marked = "\u{feff}#include\u{a0}\"b.h\"\r"
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect::<Vec<_>>();
    let files = [
        ("test.c", CHECKS_VALUE),
        ("sub/a.h", &marked),
        ("sub/b.h", "#define\u{a0}VALUE 2\n".as_bytes()),
    ];
    assert_status(&in_folder(&files, |_| {}), Status::Bounded, "");
}

#[test]
fn the_built_in_header_replaces_a_copy_beside_a_header() {
    let header = b"#include \"tmr.h\"\n#define VALUE (EMPTY < MIN_VAL ? 2 : 3)\n";
    let files = [
        ("test.c", CHECKS_VALUE),
        ("sub/a.h", header),
        ("sub/tmr.h", b"#define EMPTY 5\n#define MIN_VAL 4\n"),
    ];
    assert_status(&in_folder(&files, |_| {}), Status::Bounded, "");
}

#[test]
fn flags_come_from_the_command_line_or_from_a_database() {
    let database =
        br#"[{ "directory": ".", "file": "test.c", "command": "false -Iinc -DTWO=2 -c test.c" }]"#;
    let files = [
        ("test.c", CHECKS_VALUE),
        ("inc/sub/a.h", b"#define VALUE TWO\n"),
        ("db.json", database),
    ];
    assert_eq!(
        in_folder(&files, |_| {}).verdict.message(),
        "cannot find the header `sub/a.h`"
    );
    assert_status(
        &in_folder(&files, |job| {
            job.build.compile_commands = Some("db.json".into())
        }),
        Status::Bounded,
        "",
    );
    let flags = |job: &mut Job| {
        (job.build.includes, job.build.defines) = (vec!["inc".into()], vec!["TWO=1 + 2".into()])
    };
    assert_status(&in_folder(&files, flags), Status::Violated, "");
}

#[test]
fn units_link_as_the_linker_links_them() {
    let main = "void abort(void); extern int shared; int other(void);
        static int own(void) { return 1; }
        __attribute__((weak)) int hook(void) { return 1; }
        void run(void) { if (own() != 1 || other() != 2 || hook() != 2 || shared != 7) abort(); }";
    let other = "int shared = 7; static int own(void) { return 2; } int other(void) { return own(); } int hook(void) { return 2; }";
    let judge = |other| {
        testing::run(
            &job("adt=none with=other.c"),
            &Texts(&[("test.c", main), ("other.c", other)]),
        )
    };
    assert_status(&judge(other), Status::Bounded, "");
    assert!(
        judge("void run(void) {}")
            .verdict
            .message()
            .contains("defined in two")
    );
}

#[test]
fn spans_show_the_users_text() {
    let text = "#define LOAD(p) atomic_load(p)\nstruct n { struct n *next; } *_Atomic top;\nvoid run(void) { /* é */ if (LOAD(&top)) free(top->next); }";
    let (sources, program, _) =
        testing::try_load_job(&job("adt=none"), &Texts(&[("test.c", &file(text))])).unwrap();
    let accesses = program
        .code
        .iter()
        .filter(|it| matches!(it.op, Op::Load { .. } | Op::Delete { .. }));
    let texts: Vec<&str> = accesses.map(|it| sources.text(it.span)).collect();
    assert_eq!(texts, ["LOAD(&top)", "top", "top->next", "free(top->next)"]);
}

#[test]
fn all_obstacles_are_listed_in_one_run() {
    let outcome = explore(
        "void run(void) { first(); if (sizeof(int) == 3) never(); second(); }",
        "adt=none",
    );
    let warnings: Vec<&str> = outcome
        .context
        .warnings
        .iter()
        .map(|it| it.message.as_str())
        .collect();
    assert!(outcome.verdict.message().contains("`first` has no body"));
    assert_eq!(warnings, ["`second` has no body"]);
}

#[test]
fn a_broken_declaration_matters_once_it_is_used() {
    let broken = "struct odd { mystery_t field; };\n";
    super::passes(&format!("{broken} void run(void) {{}}"), "adt=none");
    refuses(
        &format!("{broken} void run(void) {{ struct odd it; }}"),
        "adt=none",
        "unknown type `mystery_t`",
    );
    refuses(
        "void run(void) {} void other(mystery_t it) {}",
        "adt=none",
        "unknown type `mystery_t`",
    );
}

#[test]
fn what_was_pasted_is_named() {
    refuses("void run(void) { puts(“a”); }", "adt=none", "U+201C");
    refuses("void run(void) { int a = 2 – 1; }", "adt=none", "U+2013");
    let numbered = "1 int a;\n2 void run(void) {\n3   a++;\n4 }\n";
    let outcome = testing::run(&job("adt=none"), &Texts(&[("test.c", numbered)]));
    assert_eq!(
        outcome.verdict.message(),
        "the lines start with line numbers"
    );
}

#[test]
fn what_is_past_the_limits_is_refused() {
    let nested = |open: &str, core: &str, close: &str| {
        format!("{}{core}{}", open.repeat(5000), close.repeat(5000))
    };
    let bodies = [
        nested("(", "a", ")"),
        nested("{", "a;", "}"),
        nested("!", "a", ""),
        nested("a + ", "a", ""),
        nested("if (a) ", "a", ""),
        format!("int {}", nested("*", "b", "")),
    ];
    for body in bodies {
        refuses(
            &format!("int a; void run(void) {{ {body}; }}"),
            "adt=none",
            "nested over 200 deep",
        );
    }
    let doubling =
        (0..30).map(|it| format!("static void f{}(void) {{ f{it}(); f{it}(); }}\n", it + 1));
    let text = format!(
        "int a; static void f0(void) {{ a++; }}\n{} void run(void) {{ f30(); }}",
        doubling.collect::<String>()
    );
    refuses(&text, "adt=none", "over 100,000 statements");
}

#[test]
fn no_damage_to_a_file_causes_a_panic() {
    let text = include_str!("../../../../benchmarks/c/michael_set.c");
    let text: Vec<&str> = text.lines().filter(|it| !it.contains("<std")).collect();
    let text = format!(
        "typedef unsigned long uintptr_t; typedef _Bool bool; enum {{ false, true }};\n{}",
        text.join("\n")
    );
    let words: Vec<&str> = text
        .split_inclusive(|it: char| !it.is_alphanumeric() && it != '_')
        .collect();
    let mut rng = fastrand::Rng::with_seed(1);
    let rounds = std::env::var("TMR_ROUNDS").map_or(60, |it| it.parse().unwrap());
    let loads = (0..rounds).filter(|_| {
        let mut words = words.clone();
        for _ in 0..rng.usize(..3) {
            let (to, from) = (rng.usize(..words.len()), rng.usize(..words.len()));
            words[to] = if rng.bool() { "" } else { words[from] };
        }
        testing::try_load_job(&job(""), &Texts(&[("test.c", &words.concat())])).is_ok()
    });
    assert!((1..rounds).contains(&loads.count()));
}
