//! Looks for an execution in which an implementation frees something.

use std::rc::Rc;

use super::machine::{Assumptions, Code, Halt, Machine, Scope, Setting};
use super::search::Walk;
use crate::ir::Problem;
use crate::limits::{Limits, Stop};
use crate::spec::Memory;

/// The work after which the search for a free gives up.
const BUDGET: u64 = 400_000;

/// The moves of the first runs. Each round of runs is half as long again.
const FIRST_RUN: usize = 48;

/// Whether a random run of an implementation frees an address of its client's. If none does, it
/// probably cannot, and a proof of it says nothing.
pub(crate) fn frees_something(problem: Problem<'_>, limits: &Limits) -> Result<bool, Stop> {
    let code = Rc::new(Code::new(problem, Memory::Sc));
    let mut assumptions = Assumptions::new(&code);
    let most_threads = code.numbered_threads().unwrap_or(usize::MAX);
    let (mut work, mut length) = (0, FIRST_RUN);
    for (seed, threads) in (0..).zip([1, 1, 1, 2, 1, 2, 3].into_iter().cycle()) {
        // A threshold may count distinct addresses.
        let scope = Scope::endless(threads.min(most_threads))
            .with_variety(code.horizon as usize + 4)
            .with_long_moves();
        let machine = Machine::new(&code, Setting::new(scope, &assumptions));
        let Some(mut machine) = machine.ok().filter(|_| work < BUDGET) else {
            break;
        };
        let mut walk = Walk::new(machine.start(), seed);
        for step in 0..length {
            if step % 64 == 0 {
                limits.check(machine.bytes())?;
            }
            match walk
                .step(&mut machine)
                .filter(|_| work + machine.work() < BUDGET)
            {
                Some((_, Ok(()))) if machine.report.freed_for_client => return Ok(true),
                Some((_, Err(Halt::Learnt(lesson)))) => {
                    assumptions.learn(lesson);
                    break;
                }
                None | Some((_, Err(Halt::Violation(_)))) => break,
                Some(_) => {}
            }
        }
        work += machine.work() + 1;
        length += if threads == 3 { length / 2 } else { 0 };
    }
    Ok(false)
}
