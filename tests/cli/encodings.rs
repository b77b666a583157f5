//! However an editor saved a file, it gives the result of the clean one.

use crate::sandbox::{STACK, Sandbox, shipped, untimed};

/// The ways to save `text`, whose language starts a comment with `comment`.
fn savings(text: &str, comment: &str) -> Vec<(&'static str, Vec<u8>)> {
    let marked = format!("\u{feff}{text}");
    let windows = marked.replace('\n', "\r\n");
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    let noise = [
        text.as_bytes(),
        comment.as_bytes(),
        b" \xff\xfe\x00\x1b\xe9\n",
    ]
    .concat();
    vec![
        ("byte order mark", marked.clone().into()),
        ("UTF-16LE with CRLF", utf16(&windows, u16::to_le_bytes)),
        ("UTF-16BE", utf16(&marked, u16::to_be_bytes)),
        ("CRLF", text.replace('\n', "\r\n").into()),
        ("CR", text.replace('\n', "\r").into()),
        ("tabs", text.replace("    ", "\t").into()),
        ("no final newline", text.trim_end().into()),
        ("non-breaking spaces", text.replace(' ', "\u{a0}").into()),
        ("any bytes in a comment", noise),
    ]
}

#[track_caller]
fn assert_same_result(line: &str, file: &str, text: &str, comment: &str, verdict: &str) {
    let sandbox = Sandbox::new();
    let result = |bytes: &[u8]| {
        let run = sandbox
            .write(file, bytes)
            .run(&format!("{line} --format json"));
        (run.code, untimed(run.results().remove(0)))
    };
    let clean = result(text.as_bytes());
    assert_eq!(clean.1["verdict"], verdict);
    for (way, bytes) in savings(text, comment) {
        assert_eq!(result(&bytes), clean, "{way}");
    }
}

#[test]
fn programs() {
    assert_same_result("verify a.prog", "a.prog", STACK, "//", "verified");
    assert_same_result(
        "verify a.prog --smr none",
        "a.prog",
        STACK,
        "//",
        "violated",
    );
}

#[test]
fn observers() {
    let text = shipped("observers/hp.obs");
    assert_same_result(
        "verify stack.prog --smr a.obs",
        "a.obs",
        &text,
        "//",
        "verified",
    );
}

#[test]
fn c_files() {
    let text = shipped("tests/cases/c/stack_hp.c");
    assert_same_result("verify a.c", "a.c", &text, "//", "verified");
}

#[test]
fn suites() {
    let text = "# Mine.\ntmr-suite 1\nverified    verify stack.prog --smr hp\n";
    assert_same_result("table a.suite", "a.suite", text, "#", "verified");
}

#[test]
fn utf16_without_its_mark_is_named_as_the_cause() {
    let bytes: Vec<u8> = STACK.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let sandbox = Sandbox::new();
    let run = sandbox.write("a.prog", bytes).run("verify a.prog");
    assert!(run.stderr.contains("a.prog"), "{run:?}");
    run.refuses("UTF-16");
}
