//! What may still happen to the value of each local: liveness, in more detail.
//!
//! This only steers what a view forgets. What it has forgotten it cannot use, so a mistake here
//! costs a proof and never gives a wrong one.

use bitflags::bitflags;
use index_vec::{IndexVec, index_vec};
use smallvec::SmallVec;

use super::{Model, Sort};
use crate::ir::{Local, Op, Operand, Part, Pc};
use crate::observer::RETIRE;

const MAX_PASSES: usize = 64;

/// A thread has no more locals than this to remember at one place.
const MAX_LIVE: usize = 256;

bitflags! {
    /// The future uses of a value.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub(in crate::proof) struct Uses: u8 {
        const ANY = 1;
        /// A field of its node is accessed.
        const ACCESSED = 1 << 1;
        /// Its link is read.
        const LINK_READ = 1 << 2;
        /// The node behind its link is accessed.
        const FOLLOWED = 1 << 3;
        /// It is stored, with the link that it has now.
        const PUBLISHED = 1 << 4;
        /// It is retired or deleted.
        const DISPOSED = 1 << 5;
        /// It is stored or written to, or leads to a node that is disposed of.
        const KEPT = 1 << 6;
        /// A pointer field of it other than its link is read.
        const SIDE_READ = 1 << 7;
    }
}

/// The live locals, in order.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(in crate::proof) struct Live(SmallVec<[(Local, Uses); 6]>);

#[derive(Default)]
pub(in crate::proof) struct Future {
    before: IndexVec<Pc, Live>,
    between_calls: Live,
}

impl Live {
    pub(in crate::proof) fn of(&self, local: Local) -> Uses {
        let entry = self.0.iter().find(|entry| entry.0 == local);
        entry.map_or(Uses::empty(), |entry| entry.1)
    }

    pub(in crate::proof) fn locals(&self) -> impl Iterator<Item = Local> + '_ {
        self.0.iter().map(|entry| entry.0)
    }

    fn add(&mut self, operand: impl Into<Operand>, uses: Uses) {
        let Some(local) = operand.into().local().filter(|_| !uses.is_empty()) else {
            return;
        };
        match self.0.binary_search_by_key(&local, |entry| entry.0) {
            Ok(at) => self.0[at].1 |= uses,
            Err(at) if self.0.len() < MAX_LIVE => self.0.insert(at, (local, uses | Uses::ANY)),
            Err(_) => {}
        }
    }

    fn take(&mut self, local: Local) -> Uses {
        let at = self.0.iter().position(|entry| entry.0 == local);
        at.map_or(Uses::empty(), |at| self.0.remove(at).1)
    }
}

impl Future {
    pub(super) fn new(model: &Model) -> Self {
        let program = &model.program;
        let mut this = Self {
            before: index_vec![Live::default(); program.code.len()],
            between_calls: Live::default(),
        };
        let order = program.reverse_postorder(program.entries());
        for _ in 0..MAX_PASSES {
            let mut changed = false;
            for &pc in order.iter().rev() {
                let live = this.transfer(model, pc);
                changed |= live != this.before[pc];
                this.before[pc] = live;
            }
            for operation in &program.operations {
                for &(local, uses) in &this.before[operation.entry].0 {
                    if program.locals[local].initial.is_some() {
                        this.between_calls.add(local, uses);
                    }
                }
            }
            if !changed {
                break;
            }
        }
        this
    }

    /// For a thread that stands at `pc`, or between calls.
    pub(in crate::proof) fn at(&self, pc: Option<Pc>) -> &Live {
        pc.map_or(&self.between_calls, |pc| &self.before[pc])
    }

    fn transfer(&self, model: &Model, pc: Pc) -> Live {
        let op = &model.program.code[pc].op;
        let mut live = match op {
            Op::Return { .. } if !model.is_last_call(pc) => self.between_calls.clone(),
            _ => Live::default(),
        };
        let mut result = Uses::empty();
        for (way, next) in op.successors().enumerate() {
            let results = op.overwrites(way);
            for &(local, uses) in &self.before[next].0 {
                if results.contains(&local) {
                    result |= uses;
                } else {
                    live.add(local, uses);
                }
            }
        }
        let fields = || model.accessed[pc].iter().map(|field| &model.fields[field]);
        let pointers = || fields().filter(|it| it.sort == Sort::Pointer && it.family != 0);
        let is_link = pointers().any(|it| it.target == it.family);
        let moves_on = matches!(op, Op::Load { words, .. } if words[0].1.base == words[0].0.into());
        let mut of_base = Uses::ACCESSED;
        of_base.set(
            Uses::KEPT,
            op.writes_memory()
                || is_link
                    && (result.contains(Uses::DISPOSED) || moves_on && result.contains(Uses::KEPT)),
        );
        if !result.is_empty() || matches!(op, Op::Cas { .. }) {
            of_base.set(Uses::LINK_READ, is_link);
            of_base.set(Uses::FOLLOWED, is_link && result.contains(Uses::ACCESSED));
            of_base.set(Uses::SIDE_READ, pointers().next().is_some());
        }
        let stored = Uses::PUBLISHED | Uses::KEPT;
        match op {
            Op::Assign { value, .. } => live.add(*value, result),
            Op::Compute { left, right, .. }
            | Op::Element {
                base: left,
                index: right,
                ..
            } => {
                live.add(*left, result | Uses::ANY);
                live.add(*right, result | Uses::ANY);
            }
            Op::Store { words, .. } => {
                let only_link =
                    |family: u8| model.families[usize::from(family)].recursive.iter().count() == 1;
                for &(place, value) in words {
                    // The link that it has now is about to go.
                    if let Some(base) = place.base.local().filter(|_| words.len() == 1 && is_link)
                        && pointers().all(|it| it.target == it.family && only_link(it.family))
                    {
                        let uses = live.take(base);
                        live.add(
                            base,
                            uses - Uses::LINK_READ - Uses::FOLLOWED - Uses::PUBLISHED,
                        );
                    }
                    // Of several links, the one that is written last is the one that others follow.
                    if let Some(base) = place
                        .base
                        .local()
                        .filter(|_| is_link && value.local().is_some())
                    {
                        let uses = live.take(base);
                        live.add(base, uses - Uses::PUBLISHED);
                    }
                    live.add(place.base, of_base);
                    if fields().any(|it| it.sort != Sort::Ignored) {
                        live.add(value, stored);
                    }
                }
            }
            Op::Cas { words, .. } => {
                for word in words {
                    live.add(word.place.base, of_base);
                    live.add(word.expected, Uses::ANY);
                    live.add(word.new, stored);
                }
            }
            Op::Update { place, operand, .. } => {
                live.add(place.base, of_base);
                live.add(*operand, stored);
            }
            Op::ListAdd { list, element, .. } => {
                live.add(*list, Uses::ANY);
                live.add(*element, Uses::KEPT | Uses::DISPOSED);
            }
            Op::Delete { pointer, .. } => live.add(*pointer, Uses::DISPOSED),
            Op::Invoke {
                call: RETIRE,
                arguments,
                ..
            } => live.add(arguments[0], Uses::DISPOSED),
            _ => op.parts(|part| match part {
                Part::Place(place) => live.add(place.base, of_base),
                Part::Value(value) => live.add(*value, result | Uses::ANY),
                Part::Searched(list) | Part::Changed(list) => live.add(*list, Uses::ANY),
                Part::Result(_) | Part::ResultOnFailure(_) => {}
            }),
        }
        live
    }
}
