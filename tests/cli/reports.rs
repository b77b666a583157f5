//! SARIF, and the web page as a file. `tests/browser/` tests the page in a browser.

use std::fs;

use serde_json::Value;

use crate::sandbox::{Run, STACK, Sandbox, edited, line_of};

fn sarif_results(run: &Run) -> Vec<Value> {
    let log = run.json();
    assert_eq!(log["version"], "2.1.0");
    let rules = log["runs"][0]["tool"]["driver"]["rules"]
        .as_array()
        .unwrap();
    let results = log["runs"][0]["results"].as_array().unwrap();
    for result in results {
        assert!(
            rules.iter().any(|rule| rule["id"] == result["ruleId"]),
            "{result}"
        );
        let place = &result["locations"][0]["physicalLocation"];
        assert!(place["artifactLocation"]["uri"].is_string(), "{result}");
    }
    for part in ["shortDescription", "fullDescription", "help"] {
        assert!(rules.iter().all(|rule| rule[part]["text"].is_string()));
    }
    results.clone()
}

#[test]
fn thread_flows_interleave_to_the_trace() {
    let sandbox = Sandbox::new();
    let json = sandbox.result("verify stack.prog --smr none");
    let results = sarif_results(
        &sandbox
            .run("verify stack.prog --smr none --format sarif")
            .exits(1),
    );
    assert_eq!(results.len(), 1);
    assert_eq!(results[0]["ruleId"], json["kind"]);

    let flows = results[0]["codeFlows"][0]["threadFlows"]
        .as_array()
        .unwrap();
    assert!(flows.iter().any(|flow| flow["id"] == "reclaimer"));
    let steps = flows
        .iter()
        .flat_map(|flow| flow["locations"].as_array().unwrap());
    let mut steps: Vec<&Value> = steps.collect();
    steps.sort_by_key(|step| step["executionOrder"].as_u64().unwrap());
    let lines = steps
        .iter()
        .map(|step| &step["location"]["physicalLocation"]["region"]["startLine"]);
    assert!(
        lines.eq(json["trace"]
            .as_array()
            .unwrap()
            .iter()
            .map(|step| &step["line"]))
    );
}

#[test]
fn a_proof_is_no_finding_and_bad_input_is_one() {
    let sandbox = Sandbox::new();
    assert!(sarif_results(&sandbox.run("verify stack.prog --format sarif").exits(0)).is_empty());
    sandbox.write(
        "slip.prog",
        edited(STACK, "retire(top);", "/* é */ retire(tip);"),
    );
    let results = sarif_results(&sandbox.run("verify slip.prog --format sarif").exits(2));
    let region = &results[0]["locations"][0]["physicalLocation"]["region"];
    assert_eq!(region["startLine"], line_of(STACK, "retire(top);"));
    assert_eq!([&region["startColumn"], &region["endColumn"]], [28, 31]);
}

#[test]
fn an_error_that_is_about_no_file_is_a_notification() {
    let run = Sandbox::new().run("verify --format sarif").exits(2);
    assert!(sarif_results(&run).is_empty());
    let invocation = &run.json()["runs"][0]["invocations"][0];
    assert_eq!(invocation["executionSuccessful"], false);
    let text = &invocation["toolExecutionNotifications"][0]["message"]["text"];
    assert!(text.as_str().unwrap().contains("<FILE>"));
}

#[test]
fn paths_in_sarif_are_relative_and_normalised() {
    let sandbox = Sandbox::new();
    let absolute = fs::canonicalize(sandbox.write("a/b", "").path("stack.prog")).unwrap();
    let mut tmr = sandbox.command("verify --smr none --format sarif ./a/../stack.prog ./gone.prog");
    let results = sarif_results(&Run::of(tmr.arg(absolute)));
    let uris = results
        .iter()
        .map(|it| &it["locations"][0]["physicalLocation"]["artifactLocation"]["uri"]);
    assert_eq!(
        Vec::from_iter(uris),
        ["stack.prog", "gone.prog", "stack.prog"]
    );
}

#[test]
fn the_page_shows_each_step_or_the_proof() {
    let sandbox = Sandbox::new();
    let result = sandbox.result("verify stack.prog --smr none --report a.html");
    let page = sandbox.read("a.html");
    let steps = result["trace"].as_array().unwrap().len();
    assert_eq!(page.matches("class=\"frame\"").count(), steps);
    assert!(page.contains("class=\"node freed"));

    sandbox.run("verify stack.prog --report a.html").exits(0);
    let page = sandbox.read("a.html");
    assert!(page.contains("linearizes: push") && page.contains("The observer hp"));
    assert!(!page.contains("://"), "the page must load nothing");
}

#[cfg(unix)]
#[test]
fn names_and_comments_stay_text_in_the_page() {
    let markup = "</code></script><img src=x onerror=alert(1)>";
    let sandbox = Sandbox::new();
    sandbox.write("<img>.prog", format!("// {markup}\n{STACK}"));
    sandbox.write(
        "<img>.obs",
        format!("// {markup}\nobserver o {{ initial s; bad b; }}"),
    );
    sandbox.write("slip.prog", markup);
    for line in [
        "<img>.prog",
        "<img>.prog slip.prog --smr <img>.obs",
        "<img>.prog slip.prog",
    ] {
        sandbox.run(&format!("verify {line} --report a.html"));
        let page = sandbox.read("a.html");
        assert!(
            page.contains("&lt;img src=x") && !page.contains("<img"),
            "{line}"
        );
        assert_eq!(page.matches("</script>").count(), 1);
    }
}

#[test]
fn a_report_never_replaces_a_source() {
    let sandbox = Sandbox::new();
    sandbox
        .write("stack.html", STACK)
        .write("scheme.html", "")
        .write("folder.html/a", "");
    sandbox.write("a.c", "#include \"scheme.html\"");
    for (line, cause) in [
        ("stack.html --report ./stack.html", "one of the input files"),
        (
            "stack.prog --smr scheme.html --report scheme.html",
            "one of the input files",
        ),
        ("a.c --report scheme.html", "one of the input files"),
        ("--report stack.prog stack.html", "must end in .html"),
        ("stack.prog --report folder.html", "not a regular file"),
        (
            "stack.prog --report missing/a.html",
            "folder does not exist",
        ),
    ] {
        sandbox.run(&format!("verify {line}")).refuses(cause);
    }
    let texts = ["stack.prog", "stack.html", "scheme.html"].map(|name| sandbox.read(name));
    assert_eq!(texts, [STACK, STACK, ""]);
}

#[cfg(unix)]
#[test]
fn a_link_to_an_input_is_that_input() {
    let sandbox = Sandbox::new();
    std::os::unix::fs::symlink("stack.prog", sandbox.path("link.html")).unwrap();
    sandbox
        .run("verify stack.prog --report link.html")
        .refuses("one of the input files");
}

#[cfg(unix)]
#[test]
fn a_write_that_fails_leaves_the_old_report_and_no_litter() {
    use crate::sandbox::{TMR, command};
    let sandbox = Sandbox::new();
    sandbox.write("a.html", "old");
    // A cap on the size of files stands in for a full disk.
    let script = "trap '' XFSZ; ulimit -f 1; exec \"$0\" verify stack.prog --report a.html";
    let run = Run::of(command("sh", &sandbox.path("")).args(["-c", script, TMR]));
    run.refuses("cannot write the report");
    assert_eq!(sandbox.read("a.html"), "old");
    assert_eq!(fs::read_dir(sandbox.path("")).unwrap().count(), 2);
}
