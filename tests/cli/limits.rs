//! Past a stated limit, input is refused with its cause; past a budget, the verdict is `unknown`.

use std::fmt::Write;

use crate::sandbox::{STACK, Sandbox, edited, shipped};

/// Far more states than any budget here allows.
const ENDLESS: &str = "explore stack.prog --threads 6 --ops 6";

#[test]
fn a_file_may_have_4_mib_and_no_more() {
    let padded = |length: usize| STACK.to_owned() + &" ".repeat(length - STACK.len());
    let sandbox = Sandbox::new();
    sandbox
        .write("a.prog", padded(4 << 20))
        .run("verify a.prog")
        .exits(0);
    for (file, line) in [
        ("a.prog", "verify a.prog"),
        ("a.c", "verify a.c"),
        ("a.obs", "verify stack.prog --smr a.obs"),
        ("a.suite", "table a.suite"),
    ] {
        sandbox
            .write(file, padded((4 << 20) + 1))
            .run(line)
            .refuses("4 MiB");
    }
}

#[cfg(unix)]
#[test]
fn an_endless_file_refuses() {
    Sandbox::new().run("verify /dev/zero").refuses("4 MiB");
}

#[test]
fn deep_nesting_refuses() {
    let nested = |open: &str, inner: &str, close: &str| {
        format!("{}{inner}{}", open.repeat(100_000), close.repeat(100_000))
    };
    let sandbox = Sandbox::new();
    let c = shipped("benchmarks/c/treiber.c");
    for statement in [
        nested("{", "", "}"),
        format!("assert({});", nested("(", "1 == 1", ")")),
        format!("assert({});", nested("!", "(1 == 1)", "")),
        nested("if (1 == 1) ", "unprotect(0);", ""),
    ] {
        for (file, text) in [("a.prog", STACK), ("a.c", &c)] {
            sandbox.write(file, edited(text, "unprotect(0);", &statement));
            sandbox
                .run(&format!("verify {file} --smr hp"))
                .refuses("200");
        }
    }
    let guard = nested("(", "a == v", ")");
    let observer =
        format!("observer o {{ track ptr v; initial s; bad b; s -> b on free(a) if {guard}; }}");
    sandbox
        .write("a.obs", observer)
        .run("verify stack.prog --smr a.obs")
        .refuses("200");
}

#[test]
fn inlining_that_explodes_refuses() {
    let mut helpers = "void f0() { unprotect(0); }\n".to_owned();
    for level in 1..=40 {
        let below = level - 1;
        writeln!(helpers, "void f{level}() {{ f{below}(); f{below}(); }}").unwrap();
    }
    let sandbox = Sandbox::new();
    sandbox.write(
        "a.prog",
        edited(STACK, "unprotect(0);", "f40();") + &helpers,
    );
    sandbox.run("verify a.prog").refuses("100,000");
}

#[test]
fn an_observer_product_that_explodes_refuses() {
    let mut observers = String::new();
    for index in 0..30 {
        let body = format!(
            "calls set{index}(), reset{index}(); initial off; bad broken;
             off -> on_ on set{index}(t); on_ -> off on reset{index}(t); on_ -> broken on free(a);"
        );
        writeln!(observers, "observer o{index} {{ {body} }}").unwrap();
    }
    let sandbox = Sandbox::new();
    sandbox
        .write("a.obs", observers)
        .run("verify stack.prog --smr a.obs")
        .refuses("100,000");
}

#[test]
fn budgets_end_a_search_in_unknown() {
    for (flag, kind) in [("--timeout 0.1", "timeout"), ("--max-memory 16", "memory")] {
        let result = Sandbox::new().result(&format!("{ENDLESS} {flag}"));
        assert_eq!([&result["verdict"], &result["kind"]], ["unknown", kind]);
    }
}

#[test]
fn budgets_end_a_proof_in_unknown() {
    let sandbox = Sandbox::new();
    sandbox.write("hp.prog", shipped("benchmarks/hp_impl.prog"));
    for line in ["verify stack.prog", "check-smr hp.prog --spec hp"] {
        for (flag, kind) in [("--timeout 0", "timeout"), ("--max-memory 0", "memory")] {
            let result = sandbox.result(&format!("{line} {flag}"));
            assert_eq!([&result["verdict"], &result["kind"]], ["unknown", kind]);
        }
    }
}

/// Each file ends in a slip, which only a reader that ignores the limits gets to.
#[test]
fn budgets_hold_while_reading() {
    let sandbox = Sandbox::new();
    let functions = (0..60_000).map(|at| format!("void f{at}() {{ unprotect({at}); }}\n"));
    let states = (0..60_000).map(|at| format!("s{at} -> s{} on retire(t, a);\n", at + 1));
    let macros = (0..40).map(|at| format!("#define M{} M{at} M{at}\n", at + 1));
    sandbox
        .write("a.prog", functions.collect::<String>() + ")")
        .write(
            "a.obs",
            format!("observer o {{ {} )", states.collect::<String>()),
        )
        .write(
            "a.c",
            macros.collect::<String>() + "#define ID(x) x\nID(M40) )",
        );
    for line in [
        "verify a.prog",
        "verify a.c",
        "verify stack.prog --smr a.obs",
        "observer check a.obs",
        "observer compare hp a.obs",
    ] {
        for (flag, kind) in [("--timeout 0.01", "timeout"), ("--max-memory 8", "memory")] {
            // Only Linux measures memory.
            if kind == "timeout" || cfg!(target_os = "linux") {
                let result = sandbox.result(&format!("{line} {flag}"));
                assert_eq!(result["kind"], kind, "{line}: {result}");
            }
        }
    }
}

#[test]
fn huge_budgets_do_not_overflow() {
    let line = format!(
        "verify stack.prog --timeout 1e19 --max-memory {}",
        usize::MAX
    );
    Sandbox::new().run(&line).exits(0);
}
