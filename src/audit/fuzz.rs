//! Garbled files get an error or a program, and never a panic.

use fastrand::Rng;
use rayon::prelude::*;

use super::engines::Budget;
use super::question::Question;
use super::tally::{Answer, Search, judge};
use crate::driver::examples;
use crate::observer::BUILTINS;

/// Drops, repeats, swaps or replaces a few tokens, or cuts the text short.
fn garble(rng: &mut Rng, text: &str) -> String {
    let mut tokens: Vec<&str> = text
        .split_inclusive(|character: char| !character.is_alphanumeric())
        .collect();
    for _ in 0..rng.usize(1..4) {
        let [at, other] = [(); 2].map(|()| rng.usize(..tokens.len()));
        match rng.u8(..10) {
            0..3 if tokens.len() > 1 => drop(tokens.remove(at)),
            3..5 => tokens.insert(at, tokens[other]),
            5..7 => tokens.swap(at, other),
            7 => tokens.truncate(at + 1),
            8 => {
                tokens[at] = rng
                    .choice([
                        "\u{0}",
                        "é",
                        "\"",
                        "/*",
                        "#",
                        "99999999999 ",
                        "-",
                        "&",
                        "*",
                        "[",
                    ])
                    .unwrap()
            }
            _ => tokens[at] = tokens[other],
        }
    }
    tokens.concat()
}

/// Whether the garbled file still compiles.
fn survives(seed: u64) -> bool {
    let rng = &mut Rng::with_seed(seed);
    // Each C file costs a run of the compiler.
    let extension = if seed.is_multiple_of(10) {
        ".c"
    } else {
        ".prog"
    };
    let files: Vec<_> = (examples::ALL.iter())
        .filter(|example| example.0.ends_with(extension))
        .collect();
    let &(file, text) = rng.choice(files).unwrap();
    let flag = if file.contains("_impl") {
        "--spec"
    } else {
        "--smr"
    };
    let question = if seed % 10 == 1 {
        let observer = rng.choice(BUILTINS).unwrap().text;
        Question {
            observer: Some(garble(rng, observer)),
            ..Question::new(file, text, &format!("{flag} garbled.obs"))
        }
    } else {
        let scheme = if file.contains("ebr") { "ebr" } else { "hp" };
        Question::new(file, &garble(rng, text), &format!("{flag} {scheme}"))
    };
    let Some(case) = question.compile() else {
        return false;
    };
    let search = Search {
        after_proof: 2_000,
        after_alarm: 2_000,
        persists: false,
    };
    if let Answer::Fault(fault) = judge(&case, Budget::GLANCE, search) {
        panic!("{fault} on {}", case.question.in_full());
    }
    true
}

fn fuzz(count: u64) {
    let run = |&seed: &u64| {
        std::panic::catch_unwind(|| survives(seed)).unwrap_or_else(|_| panic!("seed {seed}"))
    };
    let survivors = (0..count).into_par_iter().filter(run).count() as u64;
    println!("{survivors} of {count} garbled files compile");
    assert!(survivors > count / 50 && survivors < count);
}

#[test]
fn some_garbled_files() {
    fuzz(600);
}

#[test]
#[ignore = "the long audit"]
fn many_garbled_files() {
    fuzz(10_000);
}
