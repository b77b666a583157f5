//! The events of a program, as one thread's observers for one address can tell them apart.

use std::collections::BTreeSet;

use crate::ir::{Constant, Op, Operand, Program};
use crate::observer::{CallId, Datum, EventKind, NULL, RETIRE, Scheme, Sort};

/// The viewer, and the address that a watch is about.
pub(super) const VIEWER: Datum = 0;
pub(super) const ADDRESS: Datum = 0;
const OTHER: Datum = 1;

/// Integers that no program can name start here.
const UNNAMED: Datum = 1 << 40;

/// Slot numbers that are computed are followed up to here.
const MAX_COMPUTED_SLOT: Datum = 8;

const MAX_LETTERS: usize = 4096;

pub(super) struct Letter {
    pub(super) kind: EventKind,
    pub(super) data: Vec<Datum>,
}

pub(super) struct Alphabet {
    pub(super) letters: Vec<Letter>,
    /// The integers that the program may pass, as far as they get an observer of their own.
    pub(super) slots: Vec<Datum>,
    /// The integers that have letters of their own.
    pub(super) named: Vec<Datum>,
}

impl Letter {
    pub(super) fn is_own(&self) -> bool {
        self.kind != EventKind::Free && self.data[0] == VIEWER
    }

    pub(super) fn retires(&self) -> bool {
        self.kind == EventKind::Call(RETIRE) && self.data[1] == ADDRESS
    }

    pub(super) fn frees(&self) -> bool {
        self.kind == EventKind::Free && self.data[0] == ADDRESS
    }

    /// Whether it may happen at any time without any effect telling the viewer.
    pub(super) fn is_silent(&self) -> bool {
        !self.is_own() && !self.retires() && !self.frees()
    }
}

impl Alphabet {
    /// `None` if it is too large.
    pub(super) fn new(program: &Program, scheme: &Scheme) -> Option<Self> {
        let (calls, slots) = calls_and_slots(program, scheme);
        let literals = scheme
            .observers
            .iter()
            .flat_map(|observer| observer.literals());
        let named: BTreeSet<Datum> = slots.iter().copied().chain(literals).collect();
        let mut letters = Vec::new();
        for call in calls {
            let parameters = &scheme.calls[call].parameters;
            let mut patterns = vec![vec![VIEWER], vec![OTHER]];
            for &sort in parameters {
                let count = parameters.iter().filter(|&&other| other == sort).count() as Datum;
                let choices: Vec<Datum> = match sort {
                    Sort::Int => named
                        .iter()
                        .copied()
                        .chain(UNNAMED..UNNAMED + count)
                        .collect(),
                    Sort::Ptr if call == RETIRE => vec![ADDRESS, OTHER],
                    Sort::Ptr | Sort::Thread => (NULL..=count).collect(),
                };
                if patterns.len() * choices.len() > MAX_LETTERS {
                    return None;
                }
                patterns = (patterns.iter())
                    .flat_map(|data| {
                        choices
                            .iter()
                            .map(move |&datum| [&data[..], &[datum]].concat())
                    })
                    .collect();
            }
            let kind = EventKind::Call(call);
            letters.extend(patterns.into_iter().map(|data| Letter { kind, data }));
        }
        for (kind, datum) in [
            (EventKind::Exit, VIEWER),
            (EventKind::Exit, OTHER),
            (EventKind::Free, ADDRESS),
            (EventKind::Free, OTHER),
        ] {
            letters.push(Letter {
                kind,
                data: vec![datum],
            });
        }
        (letters.len() <= MAX_LETTERS).then(|| Self {
            letters,
            slots: slots.into_iter().collect(),
            named: named.into_iter().collect(),
        })
    }

    /// Whether a letter's integer stands for `number`.
    pub(super) fn stands_for(&self, datum: Datum, number: Datum) -> bool {
        datum == number || datum >= UNNAMED && !self.named.contains(&number)
    }
}

fn calls_and_slots(program: &Program, scheme: &Scheme) -> (BTreeSet<CallId>, BTreeSet<Datum>) {
    let (mut calls, mut slots) = (BTreeSet::new(), BTreeSet::new());
    let mut computed = false;
    for instruction in &program.code {
        let Op::Invoke {
            call, arguments, ..
        } = &instruction.op
        else {
            continue;
        };
        calls.insert(*call);
        for (argument, sort) in arguments.iter().zip(&scheme.calls[*call].parameters) {
            match argument {
                Operand::Constant(Constant::Int(slot)) => drop(slots.insert(Datum::from(*slot))),
                _ => computed |= *sort == Sort::Int,
            }
        }
    }
    if computed {
        let largest = Datum::from(crate::proof::largest_number(program));
        slots.extend(0..=largest.clamp(1, MAX_COMPUTED_SLOT));
    }
    (calls, slots)
}
