//! Guesses which built-in scheme the program's own code implements, and where its calls are.

use itertools::Itertools;

use super::eras::{self, Confirmed};
use super::sides::{Marks, Side, Sides};
use crate::collections::Set;
use crate::ir::{Local, Op, Operand, Pc, Place, Regions};
use crate::observer::{CallId, RETIRE, Scheme, builtin};
use crate::proof::model::Possible;

pub(super) struct Events {
    pub(super) scheme: Scheme,
    pub(super) slots: usize,
    /// The calls that come just before an instruction.
    pub(super) calls: Vec<(Pc, CallId, Vec<Operand>)>,
    /// The edges on which a local is retired.
    pub(super) retires: Vec<(Pc, Pc, Local)>,
    /// Empty unless the scheme has eras.
    pub(super) confirmed: Vec<Confirmed>,
}

/// A store of one word.
#[derive(Clone, Copy)]
struct Store {
    pc: Pc,
    place: Place,
    value: Operand,
}

impl Events {
    pub(super) fn new(sides: &Sides) -> Option<Self> {
        let code = &sides.program.code;
        let store = |&pc: &Pc| {
            let (place, value) = match &code[pc].op {
                Op::Store { words, .. } if words.len() == 1 => words[0],
                Op::Update {
                    place,
                    op: None,
                    operand,
                    ..
                } if sides.holds_node(*operand) => (*place, *operand),
                _ => return None,
            };
            (sides.is_scheme(pc) && sides.accesses_table(pc)).then_some(Store { pc, place, value })
        };
        let stores = sides.calls.iter().filter_map(store).collect_vec();
        let (doomed, bags) = ways_to_free(sides);
        let announcements = stores
            .into_iter()
            .filter(|it| !bags.meets(sides.regions(it.pc)));
        let announcements = announcements.collect_vec();
        let mut this = hazards(sides, &announcements)
            .or_else(|| eras::events(sides))
            .or_else(|| epochs(sides, &announcements))?;
        this.retires = retires(sides, &doomed, &bags);
        let places = this
            .calls
            .iter()
            .map(|it| it.0)
            .chain(this.retires.iter().map(|it| it.1));
        let is_in_block = places.into_iter().any(|pc| code[pc].atomic);
        (!is_in_block && !this.retires.is_empty()).then_some(this)
    }

    /// The calls on the edges that leave `pc` for `next`.
    pub(super) fn retired_on(
        &self,
        pc: Pc,
        next: Pc,
    ) -> impl Iterator<Item = (CallId, Vec<Operand>)> {
        let on_edge = self
            .retires
            .iter()
            .filter(move |it| (it.0, it.1) == (pc, next));
        on_edge.map(|it| (RETIRE, vec![it.2.into()]))
    }
}

/// The scheme's code that runs from `pc` on, until the structure takes a step.
pub(super) fn stretch(sides: &Sides, pc: Pc) -> Vec<Pc> {
    sides
        .program
        .reverse_postorder_while(std::iter::once(pc), |it| !sides.is_structure_step(it))
}

/// The locals and the memory through which the scheme carries a node to its free.
fn ways_to_free(sides: &Sides) -> (Set<Local>, Regions) {
    let (mut locals, mut memory) = (Set::<Local>::default(), Regions::default());
    loop {
        let (known, mut has_grown) = (locals.len(), false);
        for pc in sides.of.indices().filter(|&pc| sides.is_scheme(pc)) {
            let op = &sides.program.code[pc].op;
            let is_carried = op.overwrites(1).iter().any(|it| locals.contains(it));
            if is_carried {
                has_grown |= memory.extend(sides.regions(pc));
            }
            match *op {
                Op::Delete { pointer, .. } => locals.extend(pointer.local()),
                Op::ListAdd { list, element, .. } if locals.contains(&list) => {
                    locals.extend(element.local())
                }
                _ if is_carried || op.writes_memory() && memory.meets(sides.regions(pc)) => {
                    locals.extend(
                        op.reads()
                            .into_iter()
                            .filter(|&it| sides.holds_node(it.into())),
                    );
                }
                _ => {}
            }
        }
        if !has_grown && locals.len() == known {
            return (locals, memory);
        }
    }
}

/// A place in which a thread puts a pointer to a node is a slot.
fn hazards(sides: &Sides, stores: &[Store]) -> Option<Events> {
    let mut memory = Regions::default();
    for store in stores.iter().filter(|it| sides.holds_node(it.value)) {
        memory.extend(sides.regions(store.pc));
    }
    let stores = stores
        .iter()
        .filter(|it| memory.meets(sides.regions(it.pc)))
        .collect_vec();
    let first_byte = |store: &Store| sides.regions(store.pc).iter().map(|it| it.at.first).min();
    let slots = stores
        .iter()
        .map(|it| first_byte(it))
        .sorted()
        .dedup()
        .collect_vec();
    let scheme = (!slots.is_empty()).then(|| builtin("hp")).flatten()?;
    let protect = scheme.call_named("protect")?;
    let call = |store: &&Store| {
        let slot = slots.iter().position(|&it| it == first_byte(store))?;
        let is_known = store
            .value
            .local()
            .is_some_and(|it| is_from_structure(sides, it));
        let address = if is_known { store.value } else { Operand::NULL };
        Some((store.pc, protect, vec![address, (slot as i64).into()]))
    };
    Some(Events {
        calls: stores.iter().filter_map(call).collect(),
        slots: slots.len(),
        scheme,
        retires: Vec::new(),
        confirmed: Vec::new(),
    })
}

/// A thread leaves its section when it puts its record back as it was at first. Any other number that
/// it writes there starts one, from where that is loaded.
fn epochs(sides: &Sides, stores: &[Store]) -> Option<Events> {
    let code = &sides.program.code;
    let is_number = |store: &&Store| {
        let mut values = sides.values.of(store.value).into_iter();
        store.place.fixed().is_none() && !values.any(|it| matches!(it, Possible::Pointer(..)))
    };
    let (first, later): (Vec<Store>, Vec<Store>) = stores
        .iter()
        .filter(is_number)
        .partition(|it| sides.freshness.is_fresh(it.pc, it.place.base));
    let scheme = (!later.is_empty()).then(|| builtin("ebr")).flatten()?;
    let (opens, closes) = (scheme.call_named("leaveQ")?, scheme.call_named("enterQ")?);
    let (mut calls, mut opening) = (Vec::new(), Set::<Pc>::default());
    for &pc in &sides.calls {
        let is_loaded_here = |store: &Store| {
            sides.is_scheme(pc)
                && !code[pc].op.places().is_empty()
                && store
                    .value
                    .local()
                    .is_some_and(|it| code[pc].op.overwrites(0).contains(&it))
        };
        let Some(store) = later.iter().find(|it| it.pc == pc || is_loaded_here(it)) else {
            continue;
        };
        let at_first = first
            .iter()
            .find(|it| sides.regions(it.pc) == sides.regions(store.pc));
        if store.value == at_first.map_or(Operand::NULL, |it| it.value) {
            calls.push((pc, closes, Vec::new()));
        } else if !opening.contains(&pc) {
            calls.push((pc, opens, Vec::new()));
            opening.extend(stretch(sides, pc));
        }
    }
    Some(Events {
        scheme,
        slots: 0,
        calls,
        retires: Vec::new(),
        confirmed: Vec::new(),
    })
}

fn is_from_structure(sides: &Sides, local: Local) -> bool {
    let writers = sides
        .of
        .iter_enumerated()
        .filter(|it| sides.program.code[it.0].op.overwrites(1).contains(&local));
    writers.map(|it| *it.1).all_equal_value() == Ok(Side::Structure)
}

/// A node is retired as soon as the structure is sure to hand it over, and to do nothing else before.
fn retires(sides: &Sides, doomed: &Set<Local>, bags: &Regions) -> Vec<(Pc, Pc, Local)> {
    let code = &sides.program.code;
    let mut retires = Vec::new();
    for &local in doomed
        .iter()
        .filter(|&&it| is_from_structure(sides, it))
        .sorted()
    {
        let is_written = |pc: Pc| code[pc].op.overwrites(1).contains(&local);
        let hands_over = |pc: Pc| {
            let op = &code[pc].op;
            let carries = op.overwrites(1).iter().any(|it| doomed.contains(it))
                || sides.accesses_node(pc)
                || op.writes_memory() && bags.meets(sides.regions(pc))
                || matches!(op, Op::Delete { .. } | Op::ListAdd { .. });
            sides.is_scheme(pc) && op.reads().contains(&local) && carries
        };
        let is_used = |pc: Pc| {
            sides.of[pc] != Side::Both && sides.is_structure_step(pc)
                || code[pc].op.successors().next().is_none() && !sides.is_scheme(pc)
        };
        let mut is_bound: Marks = sides.marks(|pc| !is_used(pc) && !is_written(pc));
        while let Some(pc) = code.indices().find(|&pc| {
            is_bound[pc] && !hands_over(pc) && code[pc].op.successors().any(|next| !is_bound[next])
        }) {
            is_bound[pc] = false;
        }
        let leads_to_it = |pc: Pc| {
            sides
                .program
                .reverse_postorder_while(std::iter::once(pc), |it| is_bound[it])
                .into_iter()
                .any(hands_over)
        };
        let mut pending = sides
            .calls
            .iter()
            .copied()
            .filter(|&pc| is_written(pc))
            .collect_vec();
        let mut seen: Set<Pc> = pending.iter().copied().collect();
        while let Some(pc) = pending.pop() {
            for next in code[pc].op.successors().dedup() {
                if leads_to_it(next) {
                    retires.push((pc, next, local));
                } else if seen.insert(next) {
                    pending.push(next);
                }
            }
        }
    }
    retires
}
