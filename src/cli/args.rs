//! The commands and their flags.

use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use clap::{Args, ColorChoice, Parser, Subcommand, ValueEnum, ValueHint, value_parser};

use crate::driver::{Implementation, Job, Task};
use crate::front::{Build, Client, Mode};
use crate::spec::{Adt, Checks, Memory};
use crate::verdict::{Bound, Reuse};

/// Proves lock-free stacks, queues and sets, and the reclamation schemes under them, correct for
/// any number of threads, or shows the execution that breaks them.
#[derive(Debug, Parser)]
#[command(
    name = "tmr",
    version,
    after_help = "\
Examples:
  tmr example treiber_hp > stack.prog      Start from a shipped program
  tmr verify stack.prog                    Prove it
  tmr verify stack.prog --smr none         See it fail when nodes are freed at once
  tmr table                                Reproduce the paper's tables

Exit codes: 0 verified (or bounded), 1 violated, 2 bad input or usage, 3 unknown"
)]
pub(super) struct Arguments {
    #[command(subcommand)]
    pub(super) command: Command,
    #[command(flatten)]
    pub(super) options: Options,
}

#[derive(Debug, Args)]
#[command(next_help_heading = "Shared options")]
pub(super) struct Options {
    /// text or json; also sarif for verdicts, markdown and csv for tables, dot and mermaid for observers
    #[arg(
        long,
        global = true,
        default_value = "text",
        hide_possible_values = true
    )]
    pub(super) format: Format,
    /// The number of worker threads [default: one for each core]
    #[arg(long, short, global = true, value_name = "N", value_parser = value_parser!(u16).range(1..=1024))]
    pub(super) jobs: Option<u16>,
    /// Give up on a file after this time [default: 120]
    #[arg(long, global = true, value_name = "SECONDS", value_parser = seconds)]
    pub(super) timeout: Option<Duration>,
    /// Give up on a file that needs more memory than this
    #[arg(long, global = true, value_name = "MIB", default_value_t = 2048)]
    pub(super) max_memory: usize,
    /// Print one line for each result, and no warnings or progress
    #[arg(long, short, global = true)]
    pub(super) quiet: bool,
    /// When to use colour; auto obeys NO_COLOR
    #[arg(long, global = true, value_name = "WHEN", default_value = "auto", num_args = 0..=1, default_missing_value = "always")]
    pub(super) color: ColorChoice,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub(super) enum Format {
    Text,
    Json,
    Sarif,
    Markdown,
    Csv,
    Dot,
    Mermaid,
}

#[derive(Debug, Subcommand)]
pub(super) enum Command {
    #[command(flatten)]
    Check(Check),
    /// Find weaker memory orders that keep a C file's proof, and print them as a diff
    #[command(after_help = "\
Examples:
  tmr orders queue.c                       See the changes
  tmr orders queue.c | git apply           Make them
  tmr orders hazards.c --spec hp           For an implementation of a scheme")]
    Orders(Orders),
    /// Run a suite and print its verdicts; with no suite, the paper's Tables 1 and 2
    #[command(after_help = "\
A suite file starts with the line `tmr-suite 1`. Each row is a verdict and a command:
  verified                 verify stack.prog --smr hp
  violated:use-after-free  verify stack.prog --smr none

The exit code is 0 if every row has its verdict, and 1 otherwise.")]
    Table {
        /// A suite file, or - for the standard input
        suite: Option<PathBuf>,
    },
    /// List, draw, check and compare reclamation schemes
    #[command(
        subcommand,
        after_help = "\
Examples:
  tmr observer show hp > mine.obs          Start from a built-in scheme
  tmr observer check mine.obs              Check the theory's side conditions
  tmr observer compare mine.obs hp         Does it free only what hp frees?
  tmr observer show hp --format dot | dot -Tsvg > hp.svg"
    )]
    Observer(ObserverCommand),
    /// List the shipped programs, or print one
    Example {
        /// A name from the list; its folder and `.prog` may be left out
        name: Option<String>,
    },
    /// Print a script that completes tmr's arguments in a shell
    #[command(after_help = "Example:\n  source <(tmr completions bash)")]
    Completions { shell: clap_complete::Shell },
    /// Print the manual page
    #[command(after_help = "Example:\n  tmr man | man -l -")]
    Man,
}

#[derive(Debug, Subcommand)]
pub(super) enum ObserverCommand {
    /// List the built-in schemes
    List,
    /// Print a scheme as text, or as a diagram with --format dot or mermaid
    Show {
        /// An .obs file, or a built-in name
        scheme: PathBuf,
    },
    /// Check that a scheme supports elision, say which calls are racy, and warn of mistakes
    Check {
        /// .obs files, or built-in names
        #[arg(required = true, value_name = "SCHEME")]
        schemes: Vec<PathBuf>,
    },
    /// Check that the first scheme allows only frees that the second allows
    Compare {
        /// An .obs file, or a built-in name
        first: PathBuf,
        /// Likewise
        second: PathBuf,
    },
}

/// The commands that give a verdict for each file. A suite's rows are these.
#[derive(Debug, Subcommand)]
pub(super) enum Check {
    /// Prove a data structure linearizable and memory-safe for any number of threads
    #[command(after_help = "\
Examples:
  tmr verify queue.prog                            The scheme follows from the calls
  tmr verify queue.prog --smr mine.obs             A scheme of your own
  tmr verify queue.c --impl hazards.c              With the scheme's implementation
  tmr verify queue.c --name rcu_read_lock=leaveQ --name rcu_read_unlock=enterQ
  tmr verify stack.prog --report stack.html        A page to step through")]
    Verify {
        /// Programs (.prog or .c), or - for a .prog on the standard input
        #[arg(required = true, value_name = "FILE")]
        files: Vec<PathBuf>,
        #[command(flatten)]
        structure: Structure,
        /// How the proof treats the reuse of addresses [default: either]
        #[arg(long, value_name = "ROUTE", value_parser = reuse())]
        reuse: Option<Reuse>,
        #[command(flatten)]
        other_half: OtherHalf,
        /// With --impl, prove it for the slot numbers 0 to N - 1 [default: those that FILE uses]
        #[arg(long, value_name = "N", requires = "implementation", value_parser = slots())]
        slots: Option<usize>,
        #[command(flatten)]
        extras: Extras,
        #[command(flatten)]
        page: Page,
    },
    /// Prove that an SMR implementation never frees what its observer forbids
    #[command(
        name = "check-smr",
        after_help = "Example:\n  tmr example hp_impl | tmr check-smr - --spec hp"
    )]
    Smr {
        /// Implementations (.prog or .c), or - for a .prog on the standard input
        #[arg(required = true, value_name = "FILE")]
        files: Vec<PathBuf>,
        /// The scheme to implement: an .obs file, or a built-in name such as hp or ebr
        #[arg(long, value_name = "SCHEME")]
        spec: PathBuf,
        /// The client uses the slot numbers 0 to N - 1 [default: as many as protect has]
        #[arg(long, value_name = "N", value_parser = slots())]
        slots: Option<usize>,
        #[command(flatten)]
        extras: Extras,
        #[command(flatten)]
        page: Page,
    },
    /// Search all concrete executions up to a bound
    #[command(after_help = "\
Examples:
  tmr explore queue.prog --threads 3 --ops 2
  tmr explore hp_impl.prog --spec hp --ops 4")]
    Explore {
        /// A program (.prog or .c), or - for a .prog on the standard input
        file: PathBuf,
        #[command(flatten)]
        structure: Structure,
        /// Explore an implementation of this scheme, not a data structure
        #[arg(long, value_name = "SCHEME", conflicts_with_all = ["smr", "adt", "single", "spurious_empty"])]
        spec: Option<PathBuf>,
        /// With --spec, the client uses the slot numbers 0 to N - 1 [default: as for check-smr]
        #[arg(long, value_name = "N", requires = "spec", value_parser = slots())]
        slots: Option<usize>,
        /// The number of threads
        #[arg(long, value_name = "N", default_value_t = 2, value_parser = value_parser!(u8).range(1..=16))]
        threads: u8,
        /// The calls of each thread, without join and part
        #[arg(long, value_name = "N", default_value_t = 2, value_parser = value_parser!(u8).range(1..=64))]
        ops: u8,
        #[command(flatten)]
        extras: Extras,
        #[command(flatten)]
        page: Page,
    },
}

#[derive(Debug, Args)]
pub(super) struct Orders {
    /// A C file. Only its own text is changed, and not that of its headers
    file: PathBuf,
    #[command(flatten)]
    structure: Structure,
    #[command(flatten)]
    other_half: OtherHalf,
    /// The file is an implementation of this scheme, not a data structure
    #[arg(long, value_name = "SCHEME", group = "has_slots", conflicts_with_all = ["smr", "adt", "single", "spurious_empty"])]
    spec: Option<PathBuf>,
    /// With --spec or --impl, as for check-smr or verify
    #[arg(long, value_name = "N", requires = "has_slots", value_parser = slots())]
    slots: Option<usize>,
    #[command(flatten)]
    extras: Extras,
}

#[derive(Debug, Args)]
pub(super) struct Structure {
    /// An .obs file, or a built-in name such as gc, none, ebr or hp [default: by the calls made]
    #[arg(long, value_name = "SCHEME")]
    smr: Option<PathBuf>,
    /// The specification; none checks only safety [default: by the operations' names]
    #[arg(long, value_parser = adt())]
    adt: Option<Adt>,
    /// At most one thread at a time is inside these functions (repeatable)
    #[arg(long, value_name = "F[,G...]")]
    single: Vec<String>,
    /// A removal that overlaps another call may report that it found nothing
    #[arg(long)]
    spurious_empty: bool,
}

#[derive(Debug, Args)]
pub(super) struct OtherHalf {
    /// Also prove this implementation of the scheme, and that the two fit
    #[arg(long = "impl", value_name = "FILE", group = "has_slots")]
    implementation: Option<PathBuf>,
    /// As --name, for a function of the implementation (repeatable)
    #[arg(long, value_name = "FUNCTION=MEANING", requires = "implementation", value_parser = naming)]
    impl_name: Vec<(String, String)>,
}

#[derive(Debug, Args)]
pub(super) struct Extras {
    /// Say what a function is: an operation, an SMR call, init or ignore (repeatable)
    #[arg(long = "name", value_name = "FUNCTION=MEANING", value_parser = naming)]
    names: Vec<(String, String)>,
    /// The client calls just these functions
    #[arg(long, value_name = "F,G", value_delimiter = ',')]
    only: Vec<String>,
    /// The memory model [default: c11 for C, sc for a .prog file]
    #[arg(long, value_name = "MODEL", value_parser = memory())]
    memory: Option<Memory>,
    /// Check a further property (repeatable)
    #[arg(long, value_name = "PROPERTY", value_delimiter = ',', value_parser = ["deadlock", "lock-free", "leaks"])]
    check: Vec<String>,
    /// Take for granted that narrow counters never wrap
    #[arg(long, value_name = "FACT", value_parser = ["no-wrap"])]
    assume: Vec<String>,
    /// Look for C headers in this folder too (repeatable)
    #[arg(short = 'I', value_name = "DIR")]
    includes: Vec<PathBuf>,
    /// Define a C macro (repeatable)
    #[arg(short = 'D', value_name = "NAME[=VALUE]")]
    defines: Vec<String>,
    /// Add a translation unit to the program (repeatable)
    #[arg(long, value_name = "OTHER.c")]
    with: Vec<PathBuf>,
    /// Take each C file's flags from this compile_commands.json
    #[arg(long, value_name = "FILE")]
    compile_commands: Option<PathBuf>,
    /// Print the program as it was read, and the view at which a proof fails
    #[arg(long)]
    dump: bool,
}

#[derive(Debug, Args)]
pub(super) struct Page {
    /// Also write the results as one self-contained web page
    #[arg(long, value_name = "FILE.html", value_hint = ValueHint::FilePath)]
    report: Option<PathBuf>,
}

impl Command {
    pub(super) fn formats(&self) -> &'static [Format] {
        use Format::{Csv, Dot, Json, Markdown, Mermaid, Sarif, Text};
        match self {
            Self::Check(_) => &[Text, Json, Sarif],
            Self::Table { .. } => &[Text, Json, Markdown, Csv],
            Self::Observer(ObserverCommand::Show { .. }) => &[Text, Dot, Mermaid],
            Self::Observer(_) | Self::Orders(_) => &[Text, Json],
            Self::Example { .. } | Self::Completions { .. } | Self::Man => &[Text],
        }
    }
}

impl Check {
    fn extras(&self) -> &Extras {
        let (Self::Verify { extras, .. } | Self::Smr { extras, .. } | Self::Explore { extras, .. }) =
            self;
        extras
    }

    pub(super) fn report(&self) -> Option<&Path> {
        let (Self::Verify { page, .. } | Self::Smr { page, .. } | Self::Explore { page, .. }) =
            self;
        page.report.as_deref()
    }

    /// A job for each file. Paths are relative to `folder`.
    pub(super) fn jobs(&self, folder: &Path) -> Vec<Job> {
        let mut job = self.extras().job(folder);
        let files = match self {
            Self::Verify {
                files,
                structure,
                reuse,
                other_half,
                slots,
                ..
            } => {
                structure.apply(&mut job);
                (job.implementation, job.slots) = (other_half.implementation(), *slots);
                job.task = Task::Prove(*reuse);
                &files[..]
            }
            Self::Smr {
                files, spec, slots, ..
            } => {
                (job.scheme, job.slots) = (Some(spec.clone()), *slots);
                &files[..]
            }
            Self::Explore {
                file,
                structure,
                spec,
                slots,
                threads,
                ops,
                ..
            } => {
                match spec {
                    Some(_) => (job.scheme, job.slots) = (spec.clone(), *slots),
                    None => structure.apply(&mut job),
                }
                job.task = Task::Explore(Bound::each(usize::from(*threads), usize::from(*ops)));
                std::slice::from_ref(file)
            }
        };
        let for_file = |file: &PathBuf| Job {
            file: file.clone(),
            ..job.clone()
        };
        files.iter().map(for_file).collect()
    }
}

impl Orders {
    pub(super) fn job(&self) -> Job {
        let mut job = Job {
            file: self.file.clone(),
            scheme: self.spec.clone(),
            slots: self.slots,
            implementation: self.other_half.implementation(),
            ..self.extras.job(Path::new(""))
        };
        if self.spec.is_none() {
            self.structure.apply(&mut job);
        }
        job
    }
}

impl Structure {
    fn apply(&self, job: &mut Job) {
        job.mode = Mode::Structure { adt: self.adt };
        job.scheme.clone_from(&self.smr);
        job.spurious_empty = self.spurious_empty;
        let group = |names: &String| names.split(',').map(str::to_owned).collect();
        job.client.singles = self.single.iter().map(group).collect();
    }
}

impl OtherHalf {
    fn implementation(&self) -> Option<Implementation> {
        Some(Implementation {
            file: self.implementation.clone()?,
            names: self.impl_name.clone(),
        })
    }
}

impl Extras {
    /// The job for an implementation, with no file yet.
    fn job(&self, folder: &Path) -> Job {
        let asks = |property: &str| self.check.iter().any(|asked| asked == property);
        Job {
            folder: folder.to_owned(),
            client: Client {
                names: self.names.clone(),
                only: self.only.clone(),
                singles: Vec::new(),
            },
            build: Build {
                includes: self.includes.clone(),
                defines: self.defines.clone(),
                with: self.with.clone(),
                compile_commands: self.compile_commands.clone(),
            },
            memory: self.memory,
            checks: Checks {
                deadlock: asks("deadlock"),
                lock_free: asks("lock-free"),
                leaks: asks("leaks"),
            },
            no_wrap: !self.assume.is_empty(),
            dump: self.dump,
            ..Job::new(PathBuf::new(), Mode::Implementation)
        }
    }
}

/// A parser for one of the `values`, each given with its name and its help.
fn choice<T: Copy + Send + Sync + 'static>(
    values: &'static [(&'static str, T, &'static str)],
) -> impl TypedValueParser<Value = T> {
    let names = (values.iter()).map(|&(name, _, help)| PossibleValue::new(name).help(help));
    PossibleValuesParser::new(names).map(|chosen| {
        let found = values.iter().find(|(name, ..)| *name == chosen);
        found.expect("clap accepts only the listed names").1
    })
}

fn adt() -> impl TypedValueParser<Value = Adt> {
    choice(&[
        ("stack", Adt::Stack, "last in, first out"),
        ("queue", Adt::Queue, "first in, first out"),
        ("set", Adt::Set, "add, remove and contains"),
        ("map", Adt::Map, "a set whose keys have values"),
        (
            "none",
            Adt::None,
            "each function that nothing calls is an operation",
        ),
    ])
}

fn memory() -> impl TypedValueParser<Value = Memory> {
    choice(&[
        ("sc", Memory::Sc, "sequential consistency"),
        ("tso", Memory::Tso, "x86 with the usual compiler mapping"),
        ("c11", Memory::C11, "RC11, with data races"),
    ])
}

fn reuse() -> impl TypedValueParser<Value = Reuse> {
    choice(&[
        (
            "one",
            Reuse::One,
            "the paper's route: one reused address, then the race and ABA passes",
        ),
        ("all", Reuse::All, "unrestricted reuse, modelled directly"),
    ])
}

fn slots() -> impl TypedValueParser<Value = usize> {
    value_parser!(u8).range(1..=64).map(usize::from)
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok();
    (seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok()))
        .ok_or("expected a number of seconds, such as 30 or 0.5")
}

fn naming(text: &str) -> Result<(String, String), &'static str> {
    (text.split_once('='))
        .filter(|(function, meaning)| !function.is_empty() && !meaning.is_empty())
        .map(|(function, meaning)| (function.to_owned(), meaning.to_owned()))
        .ok_or("expected FUNCTION=MEANING, as in rcu_read_lock=leaveQ")
}

/// What clap says is wrong, on one line and without its advice on usage.
pub(super) fn complaint(error: &clap::Error) -> String {
    let text = error.to_string();
    let first = text.split("\n\n").next().unwrap_or_default();
    let words: Vec<&str> = first
        .trim_start_matches("error:")
        .split_whitespace()
        .collect();
    words.join(" ")
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    use super::*;

    #[test]
    fn the_definition_is_consistent() {
        Arguments::command().debug_assert();
    }
}
