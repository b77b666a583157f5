//! Folders of programs, with what their `expect` lines say.

use std::fs;
use std::path::{Path, PathBuf};

use super::files;
use super::question::Question;

/// A line such as `// expect: violated:double-retire --smr none --adt none`.
pub(super) struct Expectation {
    pub(super) question: Question,
    /// `verified`, `violated`, or `broken` for a bug that lies too deep for the explorer.
    pub(super) verdict: String,
    /// Empty for a bug of safety whose kind is left open.
    pub(super) kind: String,
}

impl Expectation {
    /// Of every program in the folder, in the order of their names. It is relative to the repository.
    pub(super) fn all(folder: &str) -> Vec<Self> {
        let paths = files(folder, &["prog", "c"]);
        let of_file = |path: &PathBuf| {
            let source = fs::read_to_string(path).unwrap();
            let lines = (source.lines()).filter_map(|line| line.strip_prefix("// expect: "));
            let all: Vec<Self> = lines.map(|line| Self::new(path, &source, line)).collect();
            assert!(!all.is_empty(), "{path:?} has no `expect` line");
            all
        };
        paths.iter().flat_map(of_file).collect()
    }

    /// The programs of the folder that have a proof.
    pub(super) fn verified(folder: &str) -> Vec<Question> {
        let all = Self::all(folder).into_iter();
        let verified = all.filter(|it| it.verdict == "verified");
        verified.map(|it| it.question).collect()
    }

    fn new(path: &Path, source: &str, line: &str) -> Self {
        let (label, flags) = line.split_once(' ').unwrap_or((line, ""));
        let (verdict, kind) = label.split_once(':').unwrap_or((label, ""));
        let observer = flags.split(' ').find(|word| word.ends_with(".obs"));
        let question = Question {
            observer: observer.map(|name| fs::read_to_string(path.with_file_name(name)).unwrap()),
            ..Question::new(&path.file_name().unwrap().to_string_lossy(), source, flags)
        };
        Self {
            question,
            verdict: verdict.to_owned(),
            kind: kind.to_owned(),
        }
    }
}
