//! Concrete states for the coverage audit.

use std::rc::Rc;

use super::Problem;
use super::machine::{Code, Machine, Reductions, Scope, State};
use super::sampling::walk;
use super::script::Action;
use crate::observer::Event;
use crate::snapshot::{Cell, Life, Snapshot, Thread};

/// Shows `visit` the states of random runs, in which each instruction is a step of its own.
pub(crate) fn of_random_runs(
    problem: Problem<'_>,
    threads: usize,
    seeds: std::ops::Range<u64>,
    mut visit: impl FnMut(&Snapshot),
) {
    let code = Rc::new(Code::new(problem));
    let scope = Scope {
        variety: Some(3),
        ..Scope::endless(threads)
    };
    let plain = Reductions {
        fusion: false,
        eager_frees: false,
        ..Reductions::ALL
    };
    let mut machine = Machine::new(&code, scope, plain);
    machine.ignore_results();
    for seed in seeds {
        let mut start = machine.start().expect("few instances");
        start.record = Some(Box::default());
        walk(&mut machine, start, seed, 400, |machine, state| {
            if machine.exclusive(state).is_none() {
                visit(&snapshot(machine, state));
            }
        });
    }
}

fn snapshot(machine: &Machine<'_>, state: &State) -> Snapshot {
    let program = machine.code.problem.program;
    let record = state.record.as_ref().expect("the runs are recorded");
    let cell = |address| Cell {
        life: if state.cells.retired.contains(address) {
            Life::Retired
        } else if state.cells.free.contains(address) {
            Life::Free
        } else {
            Life::Live
        },
        fields: (program.fields.indices())
            .filter(|_| !state.cells.client.contains(address))
            .map(|field| state.words[machine.field_at(address, field)].into())
            .collect(),
    };
    let thread = |at: usize| Thread {
        pc: state.threads[at].pc,
        locals: program
            .locals
            .indices()
            .map(|local| state.words[machine.local_at(at, local)].into())
            .collect(),
        arguments: (record.actions.iter().rev())
            .find_map(|action| match action {
                Action::Call {
                    thread, arguments, ..
                } if *thread == at => Some(arguments.iter().map(|&it| it.into()).collect()),
                _ => None,
            })
            .unwrap_or_default(),
    };
    Snapshot {
        shared: state.words[..program.shared.len()]
            .iter()
            .map(|&it| it.into())
            .collect(),
        cells: (0..state.cells.count).map(cell).collect(),
        threads: (0..state.init_thread()).map(thread).collect(),
        history: record
            .events
            .iter()
            .map(|(kind, data)| Event {
                kind: *kind,
                data: data.to_vec(),
            })
            .collect(),
    }
}
