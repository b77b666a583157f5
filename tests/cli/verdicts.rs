//! Verdicts, exit codes, the choice of scheme, and the JSON form.

use serde_json::{Value, json};

use crate::sandbox::{STACK, Sandbox, edited, line_of, shipped, strings, untimed};

const FIELDS: &str = "file scheme adt verdict kind message line reuse views abas seconds \
    aba_seconds linearization_points trace conditions";

/// Correct, but a stack that compares its values is beyond the proof.
fn comparing_stack() -> String {
    let compare = "value = top->data; if (value < top->data) unprotect(0);";
    edited(STACK, "value = top->data;", compare)
}

#[track_caller]
fn assert_has_all_fields(result: &Value) {
    for field in FIELDS.split(' ') {
        assert!(result.get(field).is_some(), "no {field} in {result}");
    }
}

#[test]
fn a_proof_names_its_route_and_its_linearization_points() {
    let result = Sandbox::new().result("verify stack.prog");
    assert_has_all_fields(&result);
    for (field, value) in [
        ("file", json!("stack.prog")),
        ("scheme", json!("hp")),
        ("adt", json!("stack")),
        ("verdict", json!("verified")),
        ("kind", Value::Null),
        ("message", json!("")),
        ("reuse", json!("one")),
        ("trace", Value::Null),
        ("memory_model", json!("sequential consistency")),
    ] {
        assert_eq!(result[field], value, "{field}");
    }
    assert!(result["views"].as_u64().unwrap() > 0);
    let points = result["linearization_points"].as_array().unwrap();
    for (operation, code) in [
        ("push", "CAS(&Top, top, node)"),
        ("pop", "CAS(&Top, top, next)"),
    ] {
        let is_it = |it: &Value| it["operation"] == operation && it["line"] == line_of(STACK, code);
        assert!(points.iter().any(is_it), "{operation}: {points:?}");
    }
}

#[test]
fn each_route_can_be_asked_for() {
    for route in ["one", "all"] {
        let result = Sandbox::new().result(&format!("verify stack.prog --reuse {route}"));
        assert_eq!([&result["verdict"], &result["reuse"]], ["verified", route]);
    }
}

#[test]
fn a_counterexample_has_steps_of_threads_and_of_the_reclaimer() {
    let result = Sandbox::new().result("verify stack.prog --smr none");
    assert_has_all_fields(&result);
    assert_eq!(result["verdict"], "violated");
    let trace = result["trace"].as_array().unwrap();
    assert!(
        trace
            .iter()
            .all(|step| step["line"].is_u64() && step["text"].is_string())
    );
    assert!(trace.iter().any(|step| step["thread"] == 2));
    assert!(
        trace
            .iter()
            .any(|step| step.get("thread") == Some(&Value::Null))
    );
    assert_eq!(trace.last().unwrap()["line"], result["line"]);
}

#[test]
fn unknown_gives_its_reason_and_its_line() {
    let sandbox = Sandbox::new();
    sandbox.write("compares.prog", comparing_stack());
    let result = sandbox.result("verify compares.prog");
    assert_eq!(
        [&result["verdict"], &result["kind"]],
        ["unknown", "unsupported"]
    );
    assert_eq!(result["line"], line_of(STACK, "value = top->data;"));
    let dump = sandbox.run("verify compares.prog --dump").exits(3).stdout;
    assert!(dump.contains("The proof fails in a step of"), "{dump}");
}

#[test]
fn a_search_that_finds_nothing_is_bounded_and_no_proof() {
    let sandbox = Sandbox::new();
    let result = sandbox.result("explore stack.prog --threads 3 --ops 1");
    assert_eq!(result["verdict"], "bounded");
    let bound = &result["searched"]["bounds"][0];
    assert_eq!([&bound["threads"], &bound["ops"]], [3, 1]);
    assert!(
        sandbox
            .run("explore stack.prog")
            .exits(0)
            .stdout
            .contains("no proof")
    );
    sandbox.run("explore stack.prog --smr none").exits(1);
}

#[test]
fn an_implementation_is_checked_against_its_specification() {
    let sandbox = Sandbox::new();
    sandbox.write("hp.prog", shipped("benchmarks/hp_impl.prog"));
    sandbox.write("ebr.prog", shipped("benchmarks/ebr_impl.prog"));
    let result = sandbox.result("check-smr hp.prog --spec hp");
    assert_has_all_fields(&result);
    assert_eq!(
        [&result["verdict"], &result["slots"]],
        [&json!("verified"), &json!(2)]
    );
    assert_eq!(
        sandbox.result("check-smr hp.prog --spec hp --slots 1")["slots"],
        1
    );
    assert_eq!(
        sandbox.result("check-smr hp.prog --spec gc")["kind"],
        "forbidden-free"
    );
    assert_eq!(
        sandbox.result("explore hp.prog --spec hp")["verdict"],
        "bounded"
    );
    sandbox
        .run("check-smr ebr.prog --spec hp")
        .refuses("protect");
}

#[test]
fn a_grace_period_that_waits_for_its_own_thread_is_a_deadlock() {
    let mended = shipped("benchmarks/schemes/qsbr_impl.prog");
    let sandbox = Sandbox::new();
    sandbox.write(
        "a.prog",
        edited(&mended, "if (mine->state != OFFLINE) return;", ""),
    );
    let result = sandbox.result("check-smr a.prog --spec qsbr");
    assert_eq!(
        [&result["verdict"], &result["kind"]],
        ["violated", "deadlock"]
    );
}

#[test]
fn every_file_gets_its_result_and_the_worst_decides_the_exit_code() {
    let sandbox = Sandbox::new();
    sandbox.write("unknown.prog", comparing_stack());
    sandbox.write(
        "violated.prog",
        edited(STACK, "if (top != Top) continue;", ""),
    );
    let files = [
        "stack.prog",
        "unknown.prog",
        "violated.prog",
        "missing.prog",
    ];
    let verdicts = ["verified", "unknown", "violated", "error"];
    for (count, code) in [(2, 3), (3, 1), (4, 2)] {
        let line = format!("verify {} --format json", files[..count].join(" "));
        let results = sandbox.run(&line).exits(code).results();
        assert_eq!(
            Vec::from_iter(results.iter().map(|it| &it["verdict"])),
            verdicts[..count].iter().collect::<Vec<_>>()
        );
    }
    let text = sandbox
        .run("verify missing.prog stack.prog --quiet")
        .exits(2)
        .stdout;
    let expected =
        "error: missing.prog\nverified: stack.prog (stack under hp, sequential consistency)\n";
    assert_eq!(text, expected);
}

#[test]
fn results_do_not_depend_on_the_number_of_jobs() {
    let sandbox = Sandbox::new();
    sandbox.write("queue.prog", shipped("benchmarks/ms_queue_hp.prog"));
    for line in [
        "verify queue.prog",
        "verify queue.prog --smr none",
        "explore queue.prog",
    ] {
        let [one, three] =
            [1, 3].map(|jobs| untimed(sandbox.result(&format!("{line} --jobs {jobs}"))));
        assert_eq!(one, three, "{line}");
    }
}

#[test]
fn the_default_scheme_follows_from_the_calls() {
    let sandbox = Sandbox::new();
    for (file, scheme) in [
        ("treiber_hp", "hp"),
        ("treiber_ebr", "ebr"),
        ("coarse_stack", "none"),
    ] {
        sandbox.write("a.prog", shipped(&format!("benchmarks/{file}.prog")));
        assert_eq!(sandbox.result("verify a.prog")["scheme"], scheme);
    }
    sandbox.write(
        "both.prog",
        edited(STACK, "unprotect(0);", "unprotect(0); enterQ;"),
    );
    sandbox.run("verify both.prog").refuses("--smr");
    sandbox.run("verify both.prog --smr hp").exits(0);
}

#[test]
fn a_scheme_is_a_file_or_else_a_built_in_name() {
    let sandbox = Sandbox::new();
    sandbox.write("hp/a_folder_is_no_scheme", "");
    for name in ["hp", "HP", "hp.obs", "Hp.OBS"] {
        assert_eq!(
            sandbox.result(&format!("verify stack.prog --smr {name}"))["scheme"],
            "hp"
        );
    }
    sandbox
        .run("verify stack.prog --smr hazard")
        .refuses("ebr, hp");
    sandbox
        .run("verify stack.prog --smr elsewhere/hp.obs")
        .refuses("neither a file");
    // An empty file is the scheme `none`.
    sandbox
        .write("hp.obs", "")
        .run("verify stack.prog --smr hp.obs")
        .exits(1);
}

#[test]
fn the_specification_can_be_overridden() {
    let sandbox = Sandbox::new();
    assert_eq!(
        sandbox.result("verify stack.prog --adt queue")["kind"],
        "not-linearizable"
    );
    let result = sandbox.result("verify stack.prog --adt none");
    assert_eq!([&result["verdict"], &result["adt"]], ["verified", "none"]);
}

#[test]
fn a_dash_is_the_standard_input() {
    let sandbox = Sandbox::new();
    let result = sandbox
        .run_with_input("verify - --format json", STACK)
        .result();
    assert_eq!([&result["verdict"], &result["file"]], ["verified", "-"]);
    sandbox
        .run_with_input("verify - -", STACK)
        .refuses("only once");
}

#[test]
fn an_error_in_a_file_shows_its_line_on_the_standard_error() {
    let sandbox = Sandbox::new();
    sandbox.write("slip.prog", edited(STACK, "retire(top);", "retrie(top);"));
    let line = line_of(STACK, "retire(top);");
    let run = sandbox.run("verify slip.prog");
    assert_eq!(run.stdout, "");
    run.refuses(&format!("slip.prog:{line}:"));
    let result = sandbox.result("verify slip.prog");
    assert_has_all_fields(&result);
    assert_eq!(result["line"], line);
    assert!(result.to_string().contains("`retire`"), "{result}");
}

#[test]
fn an_error_in_an_observer_names_that_file() {
    let sandbox = Sandbox::new();
    sandbox.write("bad.obs", "\n\nobserver {");
    let result = sandbox.result("verify stack.prog --smr bad.obs");
    assert_eq!(
        [&result["file"], &result["source"]],
        ["stack.prog", "bad.obs"]
    );
    assert_eq!(result["line"], 3);
}

#[test]
fn usage_errors_are_json_too() {
    for (line, cause) in [
        ("verify", "<FILE>"),
        ("prove stack.prog", "prove"),
        ("verify stack.prog --adt tree", "tree"),
        ("verify stack.prog --jobs 0", "--jobs"),
        ("verify stack.prog --timeout=-1", "seconds"),
        ("verify stack.prog --timeout nan", "seconds"),
        ("verify stack.prog --name push", "FUNCTION=MEANING"),
        ("verify stack.prog --name put=push", "`put`"),
        ("verify stack.prog --slots 1", "--impl"),
        ("verify .", "folder"),
        ("check-smr stack.prog", "--spec"),
        ("explore stack.prog --smr hp --spec hp", "--spec"),
        ("explore stack.prog --threads 0", "--threads"),
        ("table missing.suite", "no such file"),
    ] {
        let sandbox = Sandbox::new();
        sandbox.run(line).refuses(cause);
        let result = sandbox.result(line);
        assert_has_all_fields(&result);
        assert_eq!(result["verdict"], "error", "{line}");
        assert!(
            result["message"].as_str().unwrap().contains(cause),
            "{result}"
        );
    }
    let sandbox = Sandbox::new();
    assert_eq!(
        sandbox.run("--format=json verify").result()["verdict"],
        "error"
    );
    sandbox
        .run("verify stack.prog --format csv")
        .refuses("text, json, sarif");
}

#[test]
fn warnings_reach_the_standard_error_and_the_json() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "dead.prog",
        edited(
            STACK,
            "retire(top);",
            "retire(top);\nif (next == top) Top = top;",
        ),
    );
    let run = sandbox.run("verify dead.prog").exits(0);
    assert!(run.stderr.starts_with("warning"), "{run:?}");
    assert_eq!(sandbox.run("verify dead.prog --quiet").stderr, "");
    let line = line_of(STACK, "retire(top);") + 1;
    assert_eq!(
        sandbox.result("verify dead.prog")["warnings"][0]["line"],
        line
    );
}

#[test]
fn that_a_structure_parts_by_itself_is_a_condition() {
    let sandbox = Sandbox::new();
    let observer = edited(&shipped("observers/hp.obs"), "calls ", "calls part(), ");
    sandbox.write("parts.obs", observer);
    sandbox.write("stays.prog", STACK);
    sandbox.write(
        "parts.prog",
        edited(STACK, "retire(top);", "retire(top); part();"),
    );
    for (file, parts) in [("stays.prog", false), ("parts.prog", true)] {
        let result = sandbox.result(&format!("verify {file} --smr parts.obs"));
        assert_eq!(result["verdict"], "verified");
        let conditions = strings(&result["conditions"]);
        assert_eq!(
            conditions.iter().any(|it| it.contains("after `part`")),
            parts
        );
    }
}

#[test]
fn every_listed_example_can_be_printed() {
    let sandbox = Sandbox::new();
    let list = sandbox.run("example").exits(0).stdout;
    assert!(list.lines().count() > 16);
    for line in list.lines() {
        let (name, description) = line.split_once(' ').unwrap();
        assert!(
            !description.trim().is_empty(),
            "{name} needs an opening comment"
        );
        let ending = if name.contains('.') { "" } else { ".prog" };
        let text = sandbox.run(&format!("example {name}")).exits(0).stdout;
        assert_eq!(text, shipped(&format!("benchmarks/{name}{ending}")));
    }
    sandbox.run("example lazy_list").exits(0);
    sandbox.run("example trieber_hp").refuses("`treiber_hp`");
}

#[test]
fn the_manual_page_has_the_flags_of_each_command() {
    let page = Sandbox::new().run("man").stdout;
    for part in [
        ".TH tmr 1",
        ".SH VERIFY",
        r"\-\-smr",
        ".SH CHECK-SMR",
        r"\-\-spec",
    ] {
        assert!(page.contains(part), "{part}");
    }
}

#[test]
fn help_has_examples_and_completions_know_the_flags() {
    let sandbox = Sandbox::new();
    for command in ["", "verify", "check-smr", "explore", "orders"] {
        assert!(
            sandbox
                .run(&format!("{command} --help"))
                .exits(0)
                .stdout
                .contains("Example")
        );
    }
    for shell in ["bash", "zsh", "fish"] {
        assert!(
            sandbox
                .run(&format!("completions {shell}"))
                .exits(0)
                .stdout
                .contains("max-memory")
        );
    }
    sandbox.run("").refuses("Usage");
}
