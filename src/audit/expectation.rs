//! The programs of `tests/programs`, with what their `expect` lines say.

use std::path::{Path, PathBuf};

use super::benchmarks::SLOTS;
use crate::ir::{Adt, Mode, Program};
use crate::observer::Scheme;
use crate::testing::try_load;

/// A line such as `// expect: violated:double-retire --smr none --adt none`.
pub(super) struct Expectation {
    pub(super) name: String,
    pub(super) source: String,
    pub(super) verdict: String,
    pub(super) kind: String,
    scheme: String,
    mode: Mode,
}

impl Expectation {
    /// Of every program in the folder, in the order of their names.
    pub(super) fn all(folder: &str) -> Vec<Self> {
        let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/programs");
        let files = std::fs::read_dir(root.join(folder)).unwrap();
        let mut paths: Vec<PathBuf> = files.map(|entry| entry.unwrap().path()).collect();
        paths.retain(|path| path.extension().is_some_and(|it| it == "prog"));
        paths.sort();
        let of_file = |path: &PathBuf| {
            let source = std::fs::read_to_string(path).unwrap();
            let lines = (source.lines()).filter_map(|line| line.strip_prefix("// expect:"));
            let all: Vec<Self> = lines.map(|line| Self::new(path, &source, line)).collect();
            assert!(!all.is_empty(), "{path:?}");
            all
        };
        paths.iter().flat_map(of_file).collect()
    }

    fn new(path: &Path, source: &str, line: &str) -> Self {
        let words: Vec<&str> = line.split_whitespace().collect();
        let flag = |name: &str| Some(words[words.iter().position(|word| *word == name)? + 1]);
        let scheme = flag("--smr").or(flag("--spec")).unwrap();
        let adt = flag("--adt").map(|name| match name {
            "stack" => Adt::Stack,
            "queue" => Adt::Queue,
            "set" => Adt::Set,
            "none" => Adt::None,
            _ => panic!("{path:?}: {line}"),
        });
        let (verdict, kind) = words[0].split_once(':').unwrap_or((words[0], ""));
        Self {
            name: format!("{}:{line}", path.file_name().unwrap().display()),
            source: source.to_owned(),
            verdict: verdict.to_owned(),
            kind: kind.to_owned(),
            scheme: std::fs::read_to_string(path.with_file_name(scheme))
                .unwrap_or_else(|_| scheme.to_owned()),
            mode: match flag("--spec") {
                Some(_) => Mode::Implementation { slots: SLOTS },
                None => Mode::Structure { adt },
            },
        }
    }

    /// Some version of the program, if it compiles.
    pub(super) fn load(&self, source: &str) -> Option<(Program, Scheme)> {
        let (_, program, scheme) = try_load(source, &self.scheme, self.mode).ok()?;
        Some((program, scheme))
    }
}
