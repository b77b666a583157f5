//! Reductions: each turns a program into another, whose proof is one of the first.
//!
//! They keep the prover's core small. It knows only heaps, numbers, protection and one reading of the
//! content, and the rest is ghost code with assertions.

mod addresses;
mod bags;
mod baton;
mod boxes;
mod client;
mod copies;
mod counts;
mod edit;
mod fences;
mod holder;
mod instance;
mod links;
mod monitor;
mod object;
mod packed;
mod places;
mod setup;
mod split;
mod stale;
mod tables;

pub(super) use self::client::{Part, with_client};
use self::edit::{Editor, address};
pub(super) use self::fences::{Timing, linger, stores_act_as_fences};
pub(super) use self::monitor::valuations;
pub(super) use self::split::Split;
pub(super) use self::tables::Table;
use super::model::{Hints, Possible, Residue, Values};
use crate::ir::{LockMode, Op, Place, Problem, Program, Subject};
use crate::spec::Memory;

/// A program, and what the proof should know of its ghost code.
#[derive(Clone)]
pub(super) struct Reduced {
    pub(super) program: Program,
    pub(super) hints: Hints,
    /// What the reductions take for granted.
    pub(super) conditions: Vec<String>,
}

/// The reductions that every proof starts with.
pub(super) fn prepare(problem: Problem) -> Reduced {
    let mut program = problem.program.clone();
    let hints = Hints {
        sentinels: if program.adt().is_keyed() {
            instance::sentinels(&program)
        } else {
            Vec::new()
        },
        recycles: problem.scheme.recycles,
        follows_objects: problem.scheme.hooks.allocates.is_some(),
        only_sc: (problem.scheme.hooks.allocates.map(|_| "eras"))
            .or(problem.forgives_loads().then_some("optimistic loads")),
        ..Hints::default()
    };
    for instruction in program.code.iter_mut().filter(|_| hints.recycles) {
        if let Op::New { allocation, .. } = &mut instruction.op {
            allocation.zeroed |= !allocation.automatic;
        }
    }
    for instruction in program
        .code
        .iter_mut()
        .filter(|it| it.op.places().iter().any(|place| place.is_ghost()))
    {
        instruction.op =
            Op::unsupported("this lies too far inside its object for the proof to follow");
    }
    if problem.options.memory == Memory::Tso {
        fences::strengthen_for_x86(&mut program);
    }
    instance::fold_setup(&mut program);
    lock_groups(&mut program);
    program.split_webs();
    let reduced = Reduced {
        program,
        hints,
        conditions: Vec::new(),
    };
    let is_structure = problem.program.subject != Subject::Implementation;
    is_structure
        .then(|| reduced.with_tags_unpacked())
        .flatten()
        .unwrap_or(reduced)
}

/// The calls of a `--single` group take turns, as under a lock.
fn lock_groups(program: &mut Program) {
    let all = program
        .operations
        .iter()
        .fold(0, |all, operation| all | operation.groups);
    let mut editor = Editor::new(program);
    for group in (0..u32::BITS).filter(|group| all >> group & 1 != 0) {
        let place = editor.shared("the turn of a single caller", false);
        for index in 0..editor.program.operations.len() {
            if editor.program.operations[index].groups >> group & 1 != 0 {
                editor.epilogue(index, |editor, next| editor.add(Op::Unlock { place, next }));
                let mode = LockMode::Exclusive;
                editor.prologue(index, |editor, next| {
                    editor.add(Op::Lock {
                        place,
                        mode,
                        weak: false,
                        next,
                        busy: None,
                    })
                });
            }
        }
    }
}

impl Reduced {
    /// Drops what nothing depends on. It is the last reduction.
    pub(super) fn sliced(mut self, memory: Memory) -> Self {
        self.program.tidy();
        self.program = self.program.slice(memory).program;
        self.program.tidy();
        self
    }

    /// Lets one thread's step complete another's call.
    pub(super) fn with_requests(mut self) -> Self {
        self.hints.has_copies =
            !self.hints.recycles && copies::copy_descriptions(&mut self.program);
        self.hints.only_sc = Some("calls that other threads complete");
        stale::forget_links(&mut self.program);
        let values = Values::new(&self.program);
        let kept = self
            .program
            .locals
            .iter_enumerated()
            .filter(|it| it.1.initial.is_some());
        let records = kept
            .flat_map(|it| &values.locals[it.0])
            .filter_map(|value| match *value {
                Possible::Pointer(site, 0) => Some(site),
                _ => None,
            });
        let records: Vec<_> = records.collect();
        holder::hang_from_node(&mut self.program, &records);
        self.hints.request = Some(Place::GHOSTS);
        self
    }

    /// Takes the pointer at that offset for one that leads back along a list.
    pub(super) fn with_back_link(mut self, offset: i64) -> Self {
        self.hints.back_link = Some((offset, i64::from(Place::GHOSTS) + 16));
        self
    }

    /// Lets a critical section with a loop run as several steps.
    pub(super) fn with_pauses(mut self) -> Self {
        let mut editor = Editor::new(&mut self.program);
        self.hints.pause = Some(address(
            editor.shared("whether a section is under way", true),
        ));
        self.hints.only_sc = Some("a queue that lies in two lists");
        self
    }

    /// Lets the proof follow the remainder of the shared counter at that address.
    pub(super) fn with_residue(mut self, counter: i64, modulus: i64) -> Self {
        let ghost = Editor::new(&mut self.program).shared("the remainder of the counter", true);
        self.hints.residue = Some(Residue {
            counter,
            modulus,
            ghost: address(ghost),
        });
        self
    }

    /// Lets the proof relate counters to the length of the content.
    pub(super) fn with_size(mut self) -> Self {
        self.hints.size = Some(address(
            Editor::new(&mut self.program).shared("the length of the content", true),
        ));
        self
    }
}
