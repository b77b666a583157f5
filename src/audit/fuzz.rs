//! Garbled files get an error or a program, and never a panic.

use fastrand::Rng;
use rayon::prelude::*;

use crate::driver::examples;
use crate::ir::Mode;
use crate::limits::Limits;
use crate::observer::BUILTINS;
use crate::proof::{implementation_prover, structure_prover};
use crate::testing::{try_load, try_load_c};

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
    let c: Vec<_> = examples::ALL
        .iter()
        .filter(|example| example.0.ends_with(".c"))
        .collect();
    let &(name, text) = if seed.is_multiple_of(3) {
        rng.choice(c)
    } else {
        rng.choice(examples::ALL)
    }
    .unwrap();
    let is_implementation = name.contains("_impl");
    let mode = if is_implementation {
        Mode::Implementation { slots: 2 }
    } else {
        Mode::Structure { adt: None }
    };
    let scheme = if name.contains("ebr") { "ebr" } else { "hp" };
    let loaded = match seed % 10 {
        1 => {
            let observer = rng.choice(BUILTINS).unwrap().text;
            try_load(text, &garble(rng, observer), mode)
        }
        _ if name.ends_with(".prog") => try_load(&garble(rng, text), scheme, mode),
        _ => try_load_c(&garble(rng, text), scheme, mode),
    };
    let Ok((_, program, scheme)) = loaded else {
        return false;
    };
    let mut prover = if is_implementation {
        implementation_prover(&program, &scheme, 2)
    } else {
        structure_prover(&program, &scheme, None)
    };
    prover.advance(2_000, &Limits::default());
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
    fuzz(1_000);
}

#[test]
#[ignore = "the long audit"]
fn many_garbled_files() {
    fuzz(30_000);
}
