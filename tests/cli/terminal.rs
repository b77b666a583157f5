//! Colour, pipes and signals.

use std::os::unix::process::ExitStatusExt;
use std::process::Stdio;

use crate::sandbox::{Run, STACK, Sandbox, command, edited};

#[test]
fn colour_is_off_in_a_pipe_and_obeys_its_flag_and_no_color() {
    let sandbox = Sandbox::new();
    let is_coloured = |flags: &str, variables: &[&str]| {
        let mut tmr = sandbox.command(&format!("verify stack.prog missing.prog {flags}"));
        let run = Run::of(tmr.envs(variables.iter().map(|name| (name, "1"))));
        [run.stdout, run.stderr].map(|text| text.contains('\x1b'))
    };
    assert_eq!(is_coloured("", &[]), [false, false]);
    assert_eq!(is_coloured("", &["CLICOLOR_FORCE"]), [true, true]);
    assert_eq!(
        is_coloured("", &["CLICOLOR_FORCE", "NO_COLOR"]),
        [false, false]
    );
    assert_eq!(is_coloured("--color", &["NO_COLOR"]), [true, true]);
    assert_eq!(
        is_coloured("--color never", &["CLICOLOR_FORCE"]),
        [false, false]
    );
    assert_eq!(
        is_coloured("--color always --format json", &[]),
        [false, true]
    );
}

#[test]
fn names_and_comments_cannot_steer_the_terminal() {
    let hostile = "\x1b[2J\x07\u{9b}\u{202e}";
    let commented = edited(STACK, "(&Top,", &format!("(/* {hostile} */ &Top,"));
    let commented = commented.replace(";\n", &format!("; // {hostile}\n"));
    let sandbox = Sandbox::new();
    sandbox
        .write(hostile, &commented)
        .write(&format!("{hostile}.obs"), "");
    sandbox.write(
        "slip.prog",
        edited(&commented, "retire(top)", "retire(tip)"),
    );
    sandbox.write("a.suite", format!("tmr-suite 1\nviolated verify {hostile}"));
    for line in [
        format!("verify {hostile} slip.prog {hostile}.missing"),
        format!("verify {hostile} --smr {hostile}.obs"),
        format!("verify --{hostile}"),
        format!("example {hostile}"),
        "table a.suite".to_owned(),
    ] {
        let run = Run::of(sandbox.command(&line).env("CLICOLOR_FORCE", "1"));
        let output = run.stdout + &run.stderr;
        let is_steered =
            output.contains("\x1b[2J") || output.contains(['\x07', '\u{9b}', '\u{202e}']);
        assert!(!is_steered, "{line:?}: {output:?}");
    }
}

/// What a command writes to a terminal, which util-linux's `script` provides.
#[cfg(target_os = "linux")]
fn on_a_terminal(sandbox: &Sandbox, line: &str) -> String {
    let mut script = command("script", &sandbox.path(""));
    script.env("TMR", crate::sandbox::TMR).env("TERM", "xterm");
    Run::of(script.args(["-qc", &format!("\"$TMR\" {line}"), "/dev/null"])).stdout
}

#[cfg(target_os = "linux")]
#[test]
fn a_terminal_shows_the_row_of_a_suite_and_an_alarm_before_the_search_ends() {
    let sandbox = Sandbox::new();
    let rows = "unknown explore stack.prog --threads 6 --ops 6\n".repeat(4);
    sandbox.write("a.suite", format!("tmr-suite 1\n{rows}"));
    let shown = on_a_terminal(&sandbox, "table a.suite --timeout 0.2 --jobs 1");
    assert!(shown.contains("row 4 of 4, stack.prog"), "{shown:?}");
    let shown = on_a_terminal(&sandbox, "table a.suite --timeout 0.6 --jobs 2");
    assert!(shown.contains(" of 4, stack.prog"), "{shown:?}");
    let shown = on_a_terminal(&sandbox, "table a.suite --timeout 0.2 --jobs 1 --quiet");
    assert!(!shown.contains("row 4 of 4"), "{shown:?}");

    let compare = "value = top->data; if (value < top->data) unprotect(0);";
    sandbox.write("a.prog", edited(STACK, "value = top->data;", compare));
    let shown = on_a_terminal(&sandbox, "verify a.prog --timeout 3");
    assert!(shown.contains("no proof yet ("), "{shown:?}");
}

#[test]
fn a_closed_pipe_is_quiet_and_keeps_the_exit_code() {
    let sandbox = Sandbox::new();
    for (line, code) in [
        ("verify stack.prog --smr none", 1),
        ("example", 0),
        ("--help", 0),
        ("completions zsh", 0),
    ] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        assert_eq!(
            Run::of(sandbox.command(line).stdout(writer))
                .exits(code)
                .stderr,
            ""
        );
    }
}

#[cfg(target_os = "linux")]
#[test]
fn results_that_cannot_be_written_are_an_error() {
    let full = std::fs::File::options()
        .write(true)
        .open("/dev/full")
        .unwrap();
    let sandbox = Sandbox::new();
    Run::of(sandbox.command("verify stack.prog").stdout(full)).refuses("cannot write the results");
}

#[test]
fn a_signal_ends_the_work_with_no_verdict_and_no_report() {
    let sandbox = Sandbox::new();
    let mut tmr = sandbox.command("explore stack.prog --threads 6 --ops 6 --report a.html");
    let child = tmr
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    // Not INT, which a shell has its background jobs ignore. tmr handles neither.
    let script = format!("sleep 0.1; kill -TERM {}", child.id());
    Run::of(command("sh", &sandbox.path("")).args(["-c", &script])).exits(0);
    let output = child.wait_with_output().unwrap();
    assert_eq!(output.status.signal(), Some(15));
    assert!(output.stdout.is_empty() && output.stderr.is_empty());
    assert!(!sandbox.path("a.html").exists());
}
