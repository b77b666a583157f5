//! Arguments, files, the terminal and exit codes. All I/O is here.

mod args;
mod check;
mod example;
mod files;
mod manual;
mod observer;
mod orders;
mod shell;
mod table;
mod watch;

use std::ffi::OsString;
use std::io::Write;
use std::panic::catch_unwind;
use std::process::ExitCode;

use args::{Arguments, Command, Format};
use clap::{CommandFactory, Parser, ValueEnum};
use shell::Shell;

use crate::report::json::{self, Record};
use crate::report::sarif;
use crate::source::{Diagnostic, Sources, printable};
use crate::verdict::Status;

/// Runs the command line of this process.
pub fn main() -> ExitCode {
    let words: Vec<OsString> = std::env::args_os().collect();
    // The panic hook has printed the message. A bug of ours leaves the question open.
    let status = catch_unwind(|| run(&words)).unwrap_or(Status::Unknown);
    ExitCode::from(status.exit_code())
}

/// Bad input that ends a whole command, with the text that its span points into.
#[derive(Debug)]
struct Failure {
    sources: Sources,
    error: Diagnostic,
}

impl From<Diagnostic> for Failure {
    fn from(error: Diagnostic) -> Self {
        let sources = Sources::default();
        Self { sources, error }
    }
}

impl Failure {
    /// A script that asked for JSON or SARIF gets it, whatever went wrong.
    fn document(&self, format: Format) -> Option<String> {
        match format {
            Format::Json => Some(json::document(&[Record::error(&self.sources, &self.error)])),
            Format::Sarif => Some(sarif::failure(&self.sources, &self.error, &files::here())),
            _ => None,
        }
    }
}

fn run(words: &[OsString]) -> Status {
    let Arguments { command, options } = match Arguments::try_parse_from(words) {
        Ok(arguments) => arguments,
        Err(error) => return explain_usage(&error, words),
    };
    let shell = Shell::new(options);
    let status = dispatch(&command, &shell).unwrap_or_else(|failure| {
        shell.error(&failure.sources, &failure.error);
        shell.print(&failure.document(shell.format()).unwrap_or_default());
        Status::Error
    });
    shell.finish(status)
}

fn dispatch(command: &Command, shell: &Shell) -> Result<Status, Failure> {
    check_format(command, shell.format())?;
    shell.start_workers(matches!(command, Command::Table { .. }))?;
    match command {
        Command::Check(check) => check::run(check, shell),
        Command::Orders(orders) => orders::run(orders, shell),
        Command::Table { suite } => table::run(suite.as_deref(), shell),
        Command::Observer(command) => observer::run(command, shell),
        Command::Example { name } => example::run(name.as_deref(), shell),
        Command::Completions { shell: target } => {
            let mut script = Vec::new();
            clap_complete::generate(*target, &mut Arguments::command(), "tmr", &mut script);
            shell.print(&String::from_utf8_lossy(&script));
            Ok(Status::Verified)
        }
        Command::Man => {
            shell.print(&manual::page(Arguments::command()));
            Ok(Status::Verified)
        }
    }
}

fn check_format(command: &Command, format: Format) -> Result<(), Diagnostic> {
    if command.formats().contains(&format) {
        return Ok(());
    }
    let name = |format: &Format| format!("{format:?}").to_lowercase();
    let names: Vec<String> = command.formats().iter().map(name).collect();
    let message = format!("this command has no format `{}`", name(&format));
    Err(Diagnostic::new(message).with_help(format!("its formats are {}", names.join(", "))))
}

/// Prints the help, the version, or what is wrong with the arguments.
fn explain_usage(error: &clap::Error, words: &[OsString]) -> Status {
    // Nothing is left to do if the reader has gone.
    let is_plain = |word: &OsString| word.to_str().is_some_and(|word| printable(word) == word);
    let _ = if words.iter().all(is_plain) {
        error.print()
    } else {
        writeln!(
            std::io::stderr(),
            "error: {}",
            printable(&args::complaint(error))
        )
    };
    if !error.use_stderr() {
        return Status::Verified;
    }
    let failure = Failure::from(Diagnostic::new(args::complaint(error)));
    if let Some(document) = requested_format(words).and_then(|format| failure.document(format)) {
        let _ = std::io::stdout().write_all(document.as_bytes());
    }
    Status::Error
}

/// The value of `--format` among arguments that do not parse.
fn requested_format(words: &[OsString]) -> Option<Format> {
    let words: Vec<&str> = words.iter().filter_map(|word| word.to_str()).collect();
    let value = words
        .iter()
        .enumerate()
        .find_map(|(index, &word)| match word {
            "--format" => words.get(index + 1).copied(),
            _ => word.strip_prefix("--format="),
        });
    Format::from_str(value?, false).ok()
}
