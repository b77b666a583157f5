//! `tmr table`: the paper's rows, and suite files.

use crate::sandbox::{STACK, Sandbox};

#[test]
fn the_papers_rows_are_verified_whatever_the_folder_holds() {
    let sandbox = Sandbox::new();
    sandbox
        .write("hp", "")
        .write("treiber_hp.prog", "not a program");
    let results = sandbox.run("table --format json").exits(0).results();
    assert_eq!(results.len(), 16);
    assert!(results.iter().all(|result| result["verdict"] == "verified"));
    let (structures, implementations) = results.split_at(14);
    assert!(structures.iter().all(|result| result["reuse"] == "one"));
    assert!(
        implementations
            .iter()
            .all(|result| result["paper"]["table"] == 2)
    );
    let seconds = structures
        .iter()
        .map(|it| it["paper"]["seconds"].as_f64().unwrap());
    assert_eq!(seconds.sum::<f64>().round() as u64, 21_640);
}

#[test]
fn each_format_has_a_line_for_each_row_and_labels_the_papers_figures() {
    let sandbox = Sandbox::new();
    for (format, label) in [
        ("text", "another machine"),
        ("markdown", "another machine"),
        ("csv", "paper_seconds"),
    ] {
        let table = sandbox
            .run(&format!("table --format {format}"))
            .exits(0)
            .stdout;
        assert_eq!(
            table
                .lines()
                .filter(|line| line.contains("verified"))
                .count(),
            16,
            "{table}"
        );
        assert!(table.replace('\n', " ").contains(label), "{table}");
    }
}

#[test]
fn a_row_that_misses_its_verdict_fails_the_table_but_stops_no_other() {
    let sandbox = Sandbox::new();
    sandbox
        .write("suite/my stack.prog", STACK)
        .write("suite/eager.obs", "");
    let rows = [
        ("verified verify missing.prog", false),
        ("verified verify \"my stack.prog\" --smr none", false),
        (
            "violated:assertion verify \"my stack.prog\" --smr none",
            false,
        ),
        ("violated verify \"my stack.prog\" --smr eager.obs", true),
        (
            "violated:not-linearizable verify ../stack.prog --adt queue",
            true,
        ),
        ("verified verify ../stack.prog --smr hp --reuse all", true),
        ("bounded explore ../stack.prog --threads 1", true),
    ];
    let write = |rows: &[(&str, bool)]| {
        let lines: Vec<&str> = rows.iter().map(|(row, _)| *row).collect();
        sandbox.write(
            "suite/a.suite",
            format!("tmr-suite 1\n{}", lines.join("\n")),
        )
    };
    let results = write(&rows)
        .run("table suite/a.suite --format json")
        .exits(1)
        .results();
    let met: Vec<bool> = results.iter().map(|it| it["as_expected"] == true).collect();
    assert_eq!(met, rows.map(|(_, is_met)| is_met));
    let text = sandbox.run("table suite/a.suite").exits(1).stdout;
    assert!(
        text.contains("Row 2, my stack.prog, should be verified but is violated"),
        "{text}"
    );
    assert!(text.contains("4 of 7 rows as expected"), "{text}");
    write(&rows[3..]).run("table suite/a.suite").exits(0);
}

#[test]
fn a_malformed_row_refuses_at_its_line() {
    let sandbox = Sandbox::new();
    for (row, cause) in [
        ("verified", "subcommand"),
        ("verified table", "table"),
        ("verified verify stack.prog --smt hp", "--smt"),
        ("verified verify stack.prog --help", "--help"),
        ("verified verify stack.prog --report a.html", "report"),
    ] {
        sandbox.write("a.suite", format!("tmr-suite 1\n\n{row}"));
        let result = sandbox.result("table a.suite");
        assert_eq!(result["line"], 3, "{row}");
        assert!(
            result["message"].as_str().unwrap().contains(cause),
            "{result}"
        );
    }
}

#[test]
fn a_name_stays_text_in_csv_and_markdown() {
    let sandbox = Sandbox::new();
    sandbox.write("a.suite", "tmr-suite 1\nerror verify =1+1,<b>|[x](y)");
    let csv = sandbox.run("table a.suite --format csv").exits(0).stdout;
    assert!(csv.contains("\n\"'=1+1,<b>|[x](y)\","), "{csv}");
    let markdown = sandbox.run("table a.suite --format markdown").stdout;
    assert!(markdown.contains(r"| =1+1,\<b\>\|\[x\](y) |"), "{markdown}");
}
