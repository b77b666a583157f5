//! Every case of `tests/cases/*/cases.json` gets its labelled verdict.

use serde::Deserialize;

use crate::sandbox::{Run, TMR, command, repository};

#[derive(Deserialize)]
struct Case {
    name: String,
    args: Vec<String>,
    verdict: String,
    #[serde(default)]
    kinds: Vec<String>,
    /// Other verdicts that are true too.
    #[serde(default)]
    also: Vec<String>,
}

fn fault(group: &str, case: &Case) -> Option<String> {
    let mut tmr = command(TMR, &repository().join("tests/cases").join(group));
    let result = Run::of(tmr.args(&case.args).args(["--format", "json"])).result();
    let (verdict, kind) = (&result["verdict"], &result["kind"]);
    let has_kind = case.kinds.is_empty() || case.kinds.iter().any(|known| kind == known);
    let has_trace = result["trace"].as_array().is_some_and(|it| !it.is_empty());
    let is_labelled = *verdict == case.verdict && has_kind;
    let is_right = (is_labelled || case.also.iter().any(|it| verdict == it))
        && has_trace == (verdict == "violated");
    (!is_right).then(|| {
        let (name, message) = (&case.name, &result["message"]);
        let label = format!("{} {:?}", case.verdict, case.kinds);
        format!("{name}: labelled {label}, but {verdict} ({kind}: {message})")
    })
}

fn check(group: &str) {
    let cases = crate::sandbox::shipped(&format!("tests/cases/{group}/cases.json"));
    let cases: Vec<Case> = serde_json::from_str(&cases).unwrap();
    assert!(!cases.is_empty());
    let faults: Vec<String> = cases.iter().filter_map(|case| fault(group, case)).collect();
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

macro_rules! groups {
    ($($group:ident),*) => {
        $(
            #[test]
            fn $group() {
                check(stringify!($group));
            }
        )*

        #[test]
        fn every_group_has_a_test() {
            for entry in std::fs::read_dir(repository().join("tests/cases")).unwrap() {
                let entry = entry.unwrap();
                let is_listed = [$(stringify!($group)),*].iter().any(|it| entry.file_name() == *it);
                assert!(is_listed || !entry.path().is_dir(), "{entry:?}");
            }
        }
    };
}

groups!(
    c, client, field, helping, observer, progress, reach, reading, recycle, scheme, set, shipped,
    sound, structure, weak
);
