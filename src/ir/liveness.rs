//! Which locals may still be read.
//!
//! Each local is followed backwards from its reads, so the cost is the sum of the live ranges.

use index_vec::{IndexVec, index_vec};
use smallvec::SmallVec;

use super::{Local, Op, Pc, Program};

/// The sum of live ranges past which the remaining locals count as live everywhere. That is always
/// sound, and it keeps a huge program from costing instructions times locals.
const MAX_VISITS: usize = 2_000_000;

#[derive(Clone, Debug)]
pub(crate) struct Liveness {
    /// The locals that are live before each instruction, in order.
    live: IndexVec<Pc, SmallVec<[Local; 6]>>,
    between_calls: IndexVec<Local, bool>,
    /// This local and all later ones were not analysed.
    first_unanalysed: Local,
}

impl Liveness {
    pub(crate) fn new(program: &Program) -> Self {
        let code = &program.code;
        let predecessors = program.predecessors();
        let mut readers: IndexVec<Local, SmallVec<[Pc; 4]>> =
            index_vec![SmallVec::new(); program.locals.len()];
        for (pc, instruction) in code.iter_enumerated() {
            for local in instruction.op.reads() {
                readers[local].push(pc);
            }
        }
        let mut is_entry = index_vec![false; code.len()];
        for operation in &program.operations {
            is_entry[operation.entry] = true;
        }
        let returns = operation_returns(program);

        let mut liveness = Self {
            live: index_vec![SmallVec::new(); code.len()],
            between_calls: program.locals.iter().map(|v| v.initial.is_some()).collect(),
            first_unanalysed: Local::new(0),
        };
        let mut visits = 0;
        let mut pending = Vec::new();
        for (local, variable) in program.locals.iter_enumerated() {
            if visits > MAX_VISITS {
                break;
            }
            let mut outlives_calls = false;
            pending.extend_from_slice(&readers[local]);
            while let Some(pc) = pending.pop() {
                visits += 1;
                if liveness.live[pc].last() == Some(&local) {
                    continue;
                }
                liveness.live[pc].push(local);
                let keeps = |before: &&Pc| {
                    let op = &code[**before].op;
                    let mut ways = op.successors().enumerate();
                    ways.any(|(way, next)| next == pc && !op.overwrites(way).contains(&local))
                };
                pending.extend(predecessors[pc].iter().filter(keeps));
                if is_entry[pc] && variable.initial.is_some() && !outlives_calls {
                    outlives_calls = true;
                    pending.extend_from_slice(&returns);
                }
            }
            liveness.between_calls[local] = outlives_calls;
            liveness.first_unanalysed = local + 1;
        }
        liveness
    }

    /// Whether a thread that stands at `pc` may read `local` before it overwrites it, in this call
    /// or, for a thread-local, in a later one.
    pub(crate) fn is_live(&self, pc: Pc, local: Local) -> bool {
        local >= self.first_unanalysed || self.live[pc].binary_search(&local).is_ok()
    }

    /// False if the program is so large that some locals count as live everywhere.
    pub(crate) fn is_complete(&self) -> bool {
        self.first_unanalysed.index() == self.between_calls.len()
    }

    /// The locals that are live at `pc`, in order.
    pub(crate) fn at(&self, pc: Pc) -> impl Iterator<Item = Local> + '_ {
        let unanalysed = self.first_unanalysed.index()..self.between_calls.len();
        (self.live[pc].iter().copied()).chain(unanalysed.map(Local::new))
    }

    /// Whether `local` is a thread-local whose value some call may read from an earlier one.
    pub(crate) fn live_between_calls(&self, local: Local) -> bool {
        self.between_calls[local]
    }
}

/// The returns after which the thread may call again: not those of `init`, which has its own thread.
fn operation_returns(program: &Program) -> Vec<Pc> {
    let entries = program.operations.iter().map(|operation| operation.entry);
    let mut reachable = program.reverse_postorder(entries);
    reachable.retain(|&pc| matches!(program.code[pc].op, Op::Return { .. }));
    reachable
}
