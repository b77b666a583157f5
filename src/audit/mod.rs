//! The prover against the explorer. `docs/audit.md` has the method and the counts.

// Programs, and what is asked of them.
mod benchmarks;
mod expectation;
mod question;

// More programs.
mod grammar;
mod mutate;
mod observers;
mod outline;
mod restate;
mod script;
mod weaken;

// Each engine alone, and then the two compared.
mod engines;
mod tally;

// The tests.
mod coverage;
mod fuzz;
mod generated;
mod mutation;
mod programs;
mod scripted;

use std::path::{Path, PathBuf};
use std::{env, fs};

/// The files with these extensions, in the order of their names. `folder` is relative to the repository.
fn files(folder: &str, extensions: &[&str]) -> Vec<PathBuf> {
    let entries = fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join(folder)).unwrap();
    let mut paths: Vec<PathBuf> = entries.map(|entry| entry.unwrap().path()).collect();
    paths.retain(|path| {
        extensions
            .iter()
            .any(|it| path.extension() == Some(it.as_ref()))
    });
    paths.sort();
    assert!(!paths.is_empty(), "{folder} has no such file");
    paths
}

/// `TMR_AUDIT_FOLDER` gives a test other files than its usual ones.
fn chosen_folder(usual: &str) -> String {
    env::var("TMR_AUDIT_FOLDER").unwrap_or(usual.to_owned())
}

/// Where each sample starts. `TMR_AUDIT_SEED` draws other ones.
fn seed() -> u64 {
    let chosen = env::var("TMR_AUDIT_SEED");
    chosen.map_or(0, |it| it.parse().expect("the seed is a number"))
}

/// The seeds of a sample of generated programs.
fn seeds(count: u64) -> std::ops::Range<u64> {
    seed() * count..(seed() + 1) * count
}
