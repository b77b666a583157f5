//! A temporary folder to run `tmr` in.

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};

use serde_json::Value;
use tempfile::TempDir;

pub const TMR: &str = env!("CARGO_BIN_EXE_tmr");

/// Verified under `hp`, and violated under `none`.
pub const STACK: &str = include_str!("../../benchmarks/treiber_hp.prog");

pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

/// The text of a file of the repository.
pub fn shipped(path: &str) -> String {
    fs::read_to_string(repository().join(path)).unwrap()
}

/// `text` with `old`, which must occur in it, replaced.
pub fn edited(text: &str, old: &str, new: &str) -> String {
    assert!(text.contains(old), "{old:?} does not occur");
    text.replace(old, new)
}

/// The number of the first line that holds `part`.
pub fn line_of(text: &str, part: &str) -> usize {
    1 + text.lines().position(|line| line.contains(part)).unwrap()
}

/// A command that the colour settings of whoever runs the tests do not reach.
pub fn command(program: &str, folder: &Path) -> Command {
    let mut command = Command::new(program);
    command.current_dir(folder).stdin(Stdio::null());
    for variable in ["NO_COLOR", "CLICOLOR", "CLICOLOR_FORCE"] {
        command.env_remove(variable);
    }
    command
}

pub struct Sandbox(TempDir);

impl Sandbox {
    /// A folder that holds [`STACK`] as `stack.prog`.
    pub fn new() -> Self {
        let sandbox = Self(TempDir::new().unwrap());
        sandbox.write("stack.prog", STACK);
        sandbox
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> &Self {
        let path = self.path(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
        self
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    /// `tmr` with the words of `line` as its arguments.
    pub fn command(&self, line: &str) -> Command {
        let mut command = command(TMR, self.0.path());
        command.args(line.split_whitespace());
        command
    }

    pub fn run(&self, line: &str) -> Run {
        Run::of(&mut self.command(line))
    }

    pub fn run_with_input(&self, line: &str, input: &str) -> Run {
        let mut command = self.command(line);
        command.stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = command.stdin(Stdio::piped()).spawn().unwrap();
        let mut stdin = child.stdin.take().unwrap();
        stdin.write_all(input.as_bytes()).unwrap();
        drop(stdin);
        child.wait_with_output().unwrap().into()
    }

    /// The one result of a command, as JSON.
    #[track_caller]
    pub fn result(&self, line: &str) -> Value {
        self.run(&format!("{line} --format json")).result()
    }
}

#[derive(Debug)]
pub struct Run {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl From<Output> for Run {
    fn from(output: Output) -> Self {
        let run = Self {
            code: output.status.code(),
            stdout: String::from_utf8(output.stdout).unwrap(),
            stderr: String::from_utf8(output.stderr).unwrap(),
        };
        assert!(!run.stderr.contains("panicked"), "{}", run.stderr);
        run
    }
}

impl Run {
    pub fn of(command: &mut Command) -> Self {
        command.output().unwrap().into()
    }

    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, Some(code), "{}{}", self.stdout, self.stderr);
        self
    }

    /// Checks for exit code 2, with `cause` on the standard error.
    #[track_caller]
    pub fn refuses(self, cause: &str) {
        let stderr = self.exits(2).stderr;
        assert!(stderr.contains(cause), "{cause:?} is not in: {stderr}");
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|error| panic!("{error}: {self:?}"))
    }

    #[track_caller]
    pub fn results(&self) -> Vec<Value> {
        let document = self.json();
        assert_eq!(document["format"], 1);
        document["results"].as_array().unwrap().clone()
    }

    /// The one result, whose verdict must agree with the exit code.
    #[track_caller]
    pub fn result(self) -> Value {
        let [result] = <[Value; 1]>::try_from(self.results()).unwrap();
        self.exits(match result["verdict"].as_str().unwrap() {
            "verified" | "bounded" => 0,
            "violated" => 1,
            "error" => 2,
            "unknown" => 3,
            other => panic!("{other} is no verdict"),
        });
        result
    }
}

/// The items of a JSON list. A field that is left out has none.
pub fn strings(list: &Value) -> Vec<String> {
    let items = list.as_array().into_iter().flatten();
    items.map(|it| it.as_str().unwrap().to_owned()).collect()
}

/// A result without the fields that differ from run to run.
pub fn untimed(mut result: Value) -> Value {
    for field in ["seconds", "aba_seconds"] {
        result.as_object_mut().unwrap().remove(field).unwrap();
    }
    result
}
