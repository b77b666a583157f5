//! The walk over a state after each move. It writes the key, drops what nothing can reach, and finds
//! the objects that only one thread can.
//!
//! It starts from the globals, and goes on with the threads in a sorted order. Where that order has
//! ties, two symmetric states may get different keys, which costs time and loses nothing.

use smallvec::SmallVec;

use super::heap::Cell;
use super::key::{SHARED, SymbolUse};
use super::{Halt, Key, Life, MAX_THREADS, Machine, Membership, Origin, State, Thread};
use crate::explore::value::{FIRST_ORDERED, ObjectId, Value};
use crate::verdict::Kind;

impl Machine<'_> {
    pub(crate) fn walk(&mut self, state: &mut State) -> Result<(), Halt> {
        let mut key = std::mem::take(&mut self.key);
        let walked = self.walk_with(state, &mut key);
        self.effort += 10 + key.bytes().len() as u64 / 3;
        self.key = key;
        walked
    }

    fn walk_with(&mut self, state: &mut State, key: &mut Key) -> Result<(), Halt> {
        key.clear(state.heap.objects.len());
        key.symbol_use = match self.checks_results() {
            _ if !self.setting.reductions.symmetry => SymbolUse::AsTheyAre,
            false => SymbolUse::OrderedOnly,
            true => SymbolUse::Renamed,
        };
        self.normalise_clocks(state);
        self.write_globals(state, key);
        if let Some(weak) = &state.weak {
            write_values(weak.older_values(|id| id.global().is_some()), key);
            weak.write_buffers(key);
        }
        write_objects(state, key);

        self.sort_threads(state, key);
        for at in 0..self.setting.scope.threads {
            self.write_thread(state, key.order[at].into(), key);
        }
        let shows_init = !state.is_initialised() || self.code.problem.options.checks.leaks;
        key.number(shows_init.into());
        if shows_init {
            self.write_thread(state, state.init_thread(), key);
        }
        key.root = SHARED;
        key.option(state.client.calls_left);
        key.option(state.client.preemptions_left.map(u32::from));

        self.write_unreachable(state, key)?;
        find_private(state, key);
        write_address_order(state, key);
        self.write_observers(state, key);
        self.write_weak(state, key);
        self.note_keys(state, key);
        Ok(())
    }

    fn normalise_clocks(&mut self, state: &mut State) {
        let Some(weak) = &mut state.weak else {
            return;
        };
        let may_call = |thread: &Thread| {
            let has_calls = thread.calls_left != Some(0) && state.client.calls_left != Some(0);
            let must_join = thread.membership == Membership::New && self.code.join.is_some();
            thread.membership != Membership::Gone
                && (has_calls || must_join || self.code.part.is_some())
        };
        let threads = state.threads.iter().enumerate();
        let active = threads
            .map(|(at, it)| u32::from(it.pc.is_some() || may_call(it)) << at)
            .sum();
        let is_implementation = self.code.is_implementation();
        let retired = state
            .heap
            .ids_where(|it| it.life == Life::Retired && !is_implementation);
        weak.normalise(active, retired, is_implementation);
        self.effort += weak.bytes() as u64 / 24;
    }

    fn write_weak(&mut self, state: &mut State, key: &mut Key) {
        if (state.weak.as_mut()).is_some_and(|weak| weak.forget(key, state.heap.objects.len())) {
            self.normalise_clocks(state);
        }
        let Some(weak) = &state.weak else {
            return;
        };
        weak.write_key(key, self.checks_results());
        weak.calls
            .describe(self.setting.scope.threads, |head, after, tokens| {
                key.raw(head);
                key.raw(after);
                for token in tokens {
                    let is_number = (0..FIRST_ORDERED).contains(&token);
                    key.value(if is_number {
                        Value::Int(token.into())
                    } else {
                        Value::Data(token)
                    });
                }
            });
        key.number(0);
    }

    fn write_globals(&self, state: &State, key: &mut Key) {
        let cells = &state.heap.cells;
        let start = cells.partition_point(|cell| cell.object.slot().is_some());
        let mut previous = 0;
        for cells in cells[start..].chunk_by(|left, right| left.object == right.object) {
            let global = cells[0].object.global().expect("only globals are left");
            let blank = match self.code.program.globals[global].zeroed {
                true => Value::NULL,
                false => Value::Undefined,
            };
            if cells.iter().any(|cell| cell.value != blank) {
                key.number((global.raw() + 1 - previous).into());
                previous = global.raw();
                write_cells(cells, blank, key);
            }
        }
        key.number(0);
    }

    fn live<'s>(&'s self, state: &'s State, at: usize) -> impl Iterator<Item = Value> + 's {
        let thread = &state.threads[at];
        let is_over = thread.pc.is_none() && thread.membership == Membership::Gone;
        let live = match is_over && !self.code.problem.options.checks.leaks {
            true => &[],
            false => self.code.live(thread.pc),
        };
        let frame = &state.registers[at * self.code.frame.len()..];
        live.iter().map(|&register| frame[register as usize])
    }

    /// A thread's position and what it may still do, as a number.
    fn outline(&self, state: &State, at: usize) -> u64 {
        let thread = &state.threads[at];
        let membership = match thread.membership {
            Membership::New if self.code.join.is_none() => Membership::Joined,
            membership => membership,
        };
        let is_running = state.client.running == Some(at as u8);
        let has_more =
            thread.depths != [0; 4] || thread.awaits.is_some() || !state.locks.is_empty();
        let calls_left = thread
            .calls_left
            .map_or(0, |calls| calls.min(0xff_fffe) + 1);
        u64::from(thread.pc.map_or(0, |pc| pc.raw() + 1)) << 32
            | u64::from(calls_left) << 5
            | u64::from(has_more) << 4
            | u64::from(is_running) << 3
            | u64::from(thread.in_call.is_some()) << 2
            | membership as u64
    }

    fn sort_threads(&self, state: &State, key: &mut Key) {
        let mut order = std::mem::take(&mut key.order);
        order.clear();
        order.extend(0..self.setting.scope.threads as u8);
        // Clocks are not renamed, so under a weak memory threads only start in order.
        if self.setting.reductions.symmetry && !self.code.has_thread_ids && state.weak.is_none() {
            let mut outlines = [0; MAX_THREADS];
            for &at in &order {
                outlines[usize::from(at)] = self.outline(state, at.into());
            }
            let outline = |at: u8| outlines[usize::from(at)];
            let detail = |at: u8| {
                let sketches = self.live(state, at.into()).map(|value| key.sketch(value));
                sketches.fold(0_u64, |digest, it| digest.rotate_left(11).wrapping_add(it))
            };
            order.sort_unstable_by(|&a, &b| {
                (outline(a).cmp(&outline(b))).then_with(|| detail(a).cmp(&detail(b)))
            });
        }
        key.order = order;
    }

    fn write_thread(&self, state: &State, at: usize, key: &mut Key) {
        key.root = at as u8;
        let outline = self.outline(state, at);
        key.number(outline >> 32);
        key.number(outline & 0xffff_ffff);
        self.live(state, at).for_each(|value| key.value(value));
        if outline & 1 << 4 != 0 {
            let thread = &state.threads[at];
            key.number(u32::from_le_bytes(thread.depths).into());
            key.value((thread.awaits).map_or(Value::NULL, |dummy| Value::Pointer(dummy, 0)));
            for lock in state.locks.iter().filter(|it| usize::from(it.thread) == at) {
                key.number(1 + lock.mode as u64);
                key.value(Value::Pointer(lock.at.object, lock.at.offset.into()));
            }
            key.number(0);
        }
        write_objects(state, key);
    }

    /// Keeps those objects that no variable reaches and that still matter, and drops the others.
    fn write_unreachable(&mut self, state: &mut State, key: &mut Key) -> Result<(), Halt> {
        if key.objects.len() == state.heap.objects.len() {
            key.number(0);
            return Ok(());
        }
        let is_lost = |id: &ObjectId| key.known_name(*id).is_none();
        let is_live_node =
            |it: &super::heap::Object| (it.life, it.origin) == (Life::Live, Origin::Node);
        if self.code.problem.options.checks.leaks
            && state.heap.ids_where(is_live_node).any(|id| is_lost(&id))
        {
            return Err(Halt::Violation(Kind::Leak));
        }
        for id in state.heap.ids() {
            if key.known_name(id).is_none() && !self.may_forget(state, id) {
                key.name(id);
                key.number(1);
                write_objects(state, key);
            }
        }
        key.number(0);
        let heap = &mut state.heap;
        for (object, id) in heap.objects.iter_mut().zip((0..).map(ObjectId)) {
            if key.known_name(id).is_none() {
                object.life = Life::Vacant;
            }
        }
        heap.cells
            .retain(|cell| key.known_name(cell.object).is_some());
        while heap.objects.pop_if(|it| it.life == Life::Vacant).is_some() {}
        Ok(())
    }

    /// Whether an address to which nothing points is no better for a violation than a fresh one.
    fn may_forget(&mut self, state: &State, id: ObjectId) -> bool {
        let object = state.heap.objects[id.index()];
        let is_retired = object.life == Life::Retired;
        let is_pooled = self.code.problem.scheme.recycles && object.origin == Origin::Node;
        // Nobody can name a live node again, and nobody can free a client's address that is lost.
        let is_lost = match object.origin {
            Origin::Client => is_retired,
            _ => object.life == Life::Live,
        };
        if object.life == Life::Vacant {
            return true;
        } else if !self.setting.reductions.forgetting || is_pooled && !is_lost {
            return false;
        }
        let is_client = object.origin == Origin::Client;
        if state
            .weak
            .as_ref()
            .is_some_and(|weak| weak.minds(id, is_client, is_lost))
        {
            return false;
        }
        let is_independent = self.code.laws.addresses_are_independent;
        match self.monitor.position(&state.watched, id) {
            _ if is_lost && is_independent => true,
            Some(address) if self.frees_eagerly && is_independent => {
                self.monitor.is_stricter_than_fresh(&state.watched, address)
            }
            address => {
                (!is_retired || self.frees_eagerly)
                    && address.is_none_or(|it| self.monitor.is_like_fresh(&state.watched, it))
            }
        }
    }

    fn write_observers(&mut self, state: &mut State, key: &mut Key) {
        let watched = &mut state.watched;
        let mut kept = SmallVec::<[ObjectId; 12]>::new();
        for &id in &watched.addresses {
            let position = self.monitor.position(watched, id);
            if key.known_name(id).is_some()
                && position.is_some_and(|address| !self.monitor.is_like_fresh(watched, address))
            {
                kept.push(id);
            }
        }
        kept.sort_unstable_by_key(|&id| key.known_name(id));
        self.monitor.arrange(watched, &kept);
        key.number(kept.len() as u64);
        for id in kept {
            key.option(key.known_name(id).map(u32::from));
        }
        let order = std::mem::take(&mut key.order);
        (self.monitor).describe(watched, &order, |row| key.number(row.into()));
        key.order = order;
    }

    /// Names the symbols that only the history knows, and notes which keys are in use.
    fn note_keys(&self, state: &mut State, key: &mut Key) {
        if state.keys.is_empty() {
            return;
        }
        let in_history = (self.histories.iter()).flat_map(|it| it.symbols(state.client.history));
        for &token in in_history {
            key.symbol(token);
        }
        state.keys.retain(|token| key.symbols.contains(token));
        for at in 0..key.symbols.len() {
            if key.symbols[at] >= FIRST_ORDERED {
                let rank = state.keys.partition_point(|&other| other < key.symbols[at]);
                key.number(rank as u64);
            }
        }
    }

    /// Completes the key with the history, which only a search that compares keys needs.
    pub(crate) fn finish_key(&mut self, state: &State) {
        let (Some(histories), key) = (&mut self.histories, &mut self.key) else {
            return;
        };
        let history = state.client.history;
        let mut renaming: SmallVec<_> = key.order.iter().map(|&it| it.into()).collect();
        for &token in histories.symbols(history) {
            let name = key.symbol(token);
            renaming.push(name as u16);
            if key.symbol_use == SymbolUse::AsTheyAre {
                key.signed(token.into());
            }
        }
        key.number(histories.renamed(history, renaming).into());
        self.effort += 4;
    }
}

/// Writes each cell that is not blank: the gap before it, its size and its value.
#[inline]
fn write_cells(cells: &[Cell], blank: Value, key: &mut Key) {
    let mut end = 0;
    for cell in cells.iter().filter(|cell| cell.value != blank) {
        let gap = cell.offset.wrapping_sub(end).cast_unsigned();
        key.number((u64::from(gap) << 3 | u64::from(cell.bytes.ilog2().min(7))) + 1);
        key.value(cell.value);
        end = cell.offset + i32::from(cell.bytes);
    }
    key.number(0);
}

/// Other threads may read an older value, so what it points to is not private.
fn write_values(values: impl Iterator<Item = Value>, key: &mut Key) {
    for value in values {
        key.number(1);
        key.value(value);
        key.met_twice.extend(value.object());
    }
    key.number(0);
}

/// Writes the objects that have been named since the last call, and those that they reach.
fn write_objects(state: &State, key: &mut Key) {
    let heap = &state.heap;
    while let Some(&id) = key.objects.get(key.written) {
        key.written += 1;
        let object = &heap.objects[id.index()];
        let cells = &heap.cells[heap.range(id)];
        // The shape of a freed object is gone, unless it waits in a pool, where it is zeroed.
        let has_shape = object.life != Life::Free || object.zeroed;
        key.number(
            u64::from(if has_shape { object.class } else { 0 }) << 5
                | u64::from(object.zeroed) << 4
                | (object.origin as u64) << 2
                | object.life as u64,
        );
        if has_shape {
            key.number(object.bytes.into());
            write_cells(cells, object.blank(), key);
        }
        if let Some(weak) = &state.weak {
            write_values(weak.older_values(|object| object == id), key);
        }
    }
}

/// An object is private if it is live, and only one thread's variables lead to it.
fn find_private(state: &mut State, key: &mut Key) {
    let heap = &mut state.heap;
    for &id in &key.objects {
        let object = &mut heap.objects[id.index()];
        object.private = key.is_met_from_thread(id);
        if object.private && (object.life != Life::Live || object.origin == Origin::Client) {
            key.met_twice.push(id);
        }
    }
    key.met_twice.iter().for_each(|&id| heap.publish(id));
}

fn write_address_order(state: &mut State, key: &mut Key) {
    let names = |&(low, high): &(_, _)| key.known_name(low).zip(key.known_name(high));
    state.below.retain(|pair| names(pair).is_some());
    let mut pairs: Vec<_> = state.below.iter().filter_map(names).collect();
    pairs.sort_unstable();
    key.number(pairs.len() as u64);
    for (low, high) in pairs {
        key.number(u64::from(low) << 16 | u64::from(high));
    }
}
