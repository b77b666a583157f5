//! The prover finds the one execution of each script.

use rayon::prelude::*;

use super::script;
use crate::ir::{Adt, Mode};
use crate::limits::Limits;
use crate::proof::{Progress, structure_prover};
use crate::testing::{is_violated, try_load};
use crate::verdict::{Kind, Reuse};

/// Says whether the prover got as far as the assertion, and raised no other alarm first.
fn reaches_the_end(seed: u64) -> Result<bool, String> {
    let source = script::program(seed);
    let name = ["gc", "gc", "gc", "none"][seed as usize % 4];
    let mode = Mode::Structure {
        adt: Some(Adt::None),
    };
    let (_, program, scheme) =
        try_load(&source, name, mode).unwrap_or_else(|error| panic!("{error}"));
    // The scripts themselves are checked too.
    assert!(
        seed >= 100 || is_violated(&program, &scheme, 0, 4_000_000),
        "{source}"
    );
    let progress = structure_prover(&program, &scheme, Some(Reuse::All))
        .advance(1_000_000, &Limits::default());
    match progress {
        Progress::Proved(_) => Err(format!(
            "a false proof under {name} with seed {seed}:\n{source}"
        )),
        Progress::Failed(alarm) => Ok(alarm.kind == Kind::Assertion),
        _ => Ok(false),
    }
}

fn check(count: u64) {
    let results: Vec<_> = (0..count).into_par_iter().map(reaches_the_end).collect();
    let faults = results.iter().filter_map(|result| result.as_ref().err());
    let (proved, shortest) = (faults.clone().count(), faults.min_by_key(|text| text.len()));
    assert!(
        proved == 0,
        "{proved} are proved, such as {}",
        shortest.unwrap()
    );
    let reached = results.iter().filter(|result| **result == Ok(true)).count();
    println!("{reached} of {count} scripts are followed to their assertion");
    assert!(reached as u64 > count / 3);
}

#[test]
fn some_scripts() {
    check(2_000);
}

#[test]
#[ignore = "the long audit"]
fn many_scripts() {
    check(500_000);
}
