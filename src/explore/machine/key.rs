//! A state as a short string of bytes. States with equal keys have the same violations ahead.
//!
//! Addresses and values are named in the order in which a walk from the shared variables, and then
//! from the sorted threads, meets them. Where that order has ties, two symmetric states may get
//! different keys, which costs time and loses nothing.

use std::hash::{BuildHasher, Hash, Hasher};

use smallvec::SmallVec;

use super::state::Membership;
use super::{DataUse, MAX_THREADS, Machine, State};
use crate::explore::value::{Address, Addresses, List, MAX_ADDRESSES, Value};
use crate::ir::Local;

/// A key, and the buffers in which it is made.
pub(crate) struct Key {
    bytes: Vec<u8>,
    names: [u8; MAX_ADDRESSES as usize],
    named: Addresses,
    /// The named addresses, in the order of their names, and how many have been written out.
    addresses: Vec<Address>,
    written: usize,
    values: Vec<i32>,
    values_matter: bool,
    instances: Vec<(u64, u32)>,
}

/// Seven bits to a byte; the eighth says that more follow.
pub(crate) fn write_number(bytes: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        bytes.push(number as u8 | 0x80);
        number >>= 7;
    }
    bytes.push(number as u8);
}

pub(crate) fn read_number(bytes: &mut &[u8]) -> u64 {
    let length = 1 + bytes.iter().take_while(|&&byte| byte >= 0x80).count();
    let (digits, rest) = bytes.split_at(length);
    *bytes = rest;
    (digits.iter().rev()).fold(0, |number, &digit| number << 7 | u64::from(digit & 0x7f))
}

impl Default for Key {
    fn default() -> Self {
        Self {
            bytes: Vec::new(),
            names: [0; MAX_ADDRESSES as usize],
            named: Addresses::default(),
            addresses: Vec::new(),
            written: 0,
            values: Vec::new(),
            values_matter: true,
            instances: Vec::new(),
        }
    }
}

impl Key {
    pub(crate) fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    fn clear(&mut self) {
        self.bytes.clear();
        self.named = Addresses::default();
        self.addresses.clear();
        self.written = 0;
        self.values.clear();
        self.instances.clear();
    }

    fn number(&mut self, number: u64) {
        write_number(&mut self.bytes, number);
    }

    fn option(&mut self, number: Option<u32>) {
        self.number(number.map_or(0, |number| u64::from(number) + 1));
    }

    fn known_name(&self, address: Address) -> Option<u8> {
        self.named
            .contains(address)
            .then(|| self.names[usize::from(address)])
    }

    fn address_name(&mut self, address: Address) -> u8 {
        if !self.named.contains(address) {
            self.named.insert(address);
            self.names[usize::from(address)] = self.addresses.len() as u8;
            self.addresses.push(address);
        }
        self.names[usize::from(address)]
    }

    fn value_name(&mut self, value: i32) -> usize {
        self.values
            .iter()
            .position(|&known| known == value)
            .unwrap_or_else(|| {
                self.values.push(value);
                self.values.len() - 1
            })
    }

    #[inline]
    fn value(&mut self, value: Value) {
        let (tag, payload) = match value {
            Value::Undefined => (0, 0),
            Value::Null => (0, 1),
            Value::Empty => (0, 2),
            Value::Min => (0, 3),
            Value::Max => (0, 4),
            Value::List(list) => (0, 5 + self.list(list)),
            Value::Address(address) => (1, self.address_name(address).into()),
            Value::Int(number) => (2, number.cast_unsigned().into()),
            Value::Data(value) if self.values_matter => (3, self.value_name(value) as u64),
            Value::Data(_) => (3, 0),
        };
        self.number(payload << 2 | tag);
    }

    fn list(&mut self, list: List) -> u64 {
        let bit = |element| match element {
            Value::Address(address) => 2 << self.address_name(address),
            _ => 1,
        };
        list.iter().map(bit).sum()
    }

    /// The value as far as the names given so far describe it.
    fn sketch(&self, value: Value) -> Value {
        let address =
            |address| Value::Address(self.known_name(address).unwrap_or(MAX_ADDRESSES - 1));
        match value {
            Value::Address(at) => address(at),
            Value::Data(value) => Value::Data(
                self.values
                    .iter()
                    .take_while(|&&known| known != value)
                    .count() as i32,
            ),
            Value::List(list) => {
                Value::List((list.iter()).fold(List::default(), |all, element| {
                    all.with(self.sketch(element))
                }))
            }
            other => other,
        }
    }
}

impl Machine<'_> {
    /// Writes the state's key, and notes in the state which addresses and values it names.
    pub(crate) fn write_key(&mut self, state: &mut State, key: &mut Key) {
        key.clear();
        key.values_matter = self.code.data_use != DataUse::Ignored;
        if !self.reductions.symmetry {
            self.name_in_place(state, key);
        }
        for &value in &state.words[..self.program.shared.len()] {
            key.value(value);
        }
        self.write_cells(state, key);

        let mut order: SmallVec<[u8; 16]> = (0..self.scope.threads as u8).collect();
        if self.reductions.symmetry {
            self.sort_threads(state, key, &mut order);
        }
        for &thread in &order {
            self.write_thread(state, thread.into(), key);
        }
        let init_runs = state.threads[state.init_thread()].pc.is_some();
        key.number(init_runs.into());
        if init_runs {
            self.write_thread(state, state.init_thread(), key);
        }
        key.option(state.client.calls_left);
        self.write_cells(state, key);

        for address in Addresses::below(state.cells.count)
            .without(key.named)
            .iter()
        {
            if !self.may_forget(state, address) {
                key.address_name(address);
                key.number(1 + life(state, address));
            }
        }
        key.number(0);
        state.cells.relevant = key.named;

        self.write_observers(state, &order, key);
        self.write_history(state, order, key);
        self.effort += 12 + key.bytes.len() as u64 / 3 + state.observers.bytes() as u64 / 32;
    }

    /// Gives each address, and each of the client's distinct values, its own number for a name.
    fn name_in_place(&self, state: &State, key: &mut Key) {
        key.number(state.cells.count.into());
        for address in 0..state.cells.count {
            key.address_name(address);
        }
        key.values.extend(1..=state.client.last_value);
    }

    fn write_cells(&self, state: &State, key: &mut Key) {
        while let Some(&address) = key.addresses.get(key.written) {
            key.written += 1;
            key.number(life(state, address));
            if !state.cells.free.contains(address) && !state.cells.client.contains(address) {
                for &value in &state.words[self.fields_at(address)] {
                    key.value(value);
                }
            }
        }
    }

    fn live_locals(&self, state: &State, thread: usize) -> &[Local] {
        match state.threads[thread] {
            thread if thread.pc.is_none() && thread.membership == Membership::Gone => &[],
            thread => self.code.live(thread.pc),
        }
    }

    fn sort_threads(&self, state: &State, key: &Key, order: &mut [u8]) {
        let outline = |at: u8| {
            let thread = &state.threads[usize::from(at)];
            let is_last = state.client.last_thread == Some(at);
            (thread.pc, thread.calls_left, thread.membership, is_last)
        };
        let detail = |at: u8| {
            let mut hasher = crate::collections::Hasher.build_hasher();
            for &local in self.live_locals(state, at.into()) {
                key.sketch(state.words[self.local_at(at.into(), local)])
                    .hash(&mut hasher);
            }
            hasher.finish()
        };
        order.sort_by(|&a, &b| {
            outline(a)
                .cmp(&outline(b))
                .then_with(|| detail(a).cmp(&detail(b)))
        });
    }

    fn write_thread(&self, state: &State, at: usize, key: &mut Key) {
        let thread = &state.threads[at];
        let is_last = state.client.last_thread == Some(at as u8);
        let calls_left = thread.calls_left.map_or(0, |calls| u64::from(calls) + 1);
        key.option(thread.pc.map(|pc| pc.raw()));
        key.number(calls_left << 3 | (thread.membership as u64) << 1 | u64::from(is_last));
        if self.reductions.forgetting {
            for &local in self.live_locals(state, at) {
                key.value(state.words[self.local_at(at, local)]);
            }
        } else {
            for local in self.program.locals.indices() {
                key.value(state.words[self.local_at(at, local)]);
            }
        }
    }

    /// Whether an address to which nothing points is no better for a violation than a fresh one.
    fn may_forget(&self, state: &State, address: Address) -> bool {
        let (cells, monitor) = (&state.cells, &self.monitor);
        let is_retired = cells.retired.contains(address);
        let is_client = cells.client.contains(address);
        // Nobody can name a live node again, and nobody can free a client's address that is lost.
        let is_lost = if is_client {
            is_retired
        } else {
            !is_retired && !cells.free.contains(address)
        };
        let independent = monitor.laws.addresses_are_independent;
        if !self.reductions.forgetting {
            false
        } else if is_lost && independent {
            true
        } else if self.frees_eagerly && independent {
            monitor.is_stricter_than_fresh(&state.observers, address)
        } else {
            (!is_retired || self.frees_eagerly) && monitor.is_like_fresh(&state.observers, address)
        }
    }

    fn write_observers(&self, state: &State, order: &[u8], key: &mut Key) {
        let mut thread_names = [order.len() as u8; MAX_THREADS + 1];
        for (&thread, name) in order.iter().zip(0..) {
            thread_names[usize::from(thread)] = name;
        }
        let mut instances = std::mem::take(&mut key.instances);
        let (observers, count) = (&state.observers, key.addresses.len());
        let address_name = |address| key.known_name(address);
        self.monitor.describe(
            observers,
            &thread_names,
            address_name,
            count,
            &mut instances,
        );
        instances.sort_unstable();

        let integers = self.monitor.integers(observers);
        key.number(integers.len() as u64);
        for &integer in integers {
            key.number(integer.cast_unsigned());
        }
        key.number(instances.len() as u64);
        let mut previous = 0;
        for &(number, state) in &instances {
            key.number(number - std::mem::replace(&mut previous, number));
            key.number(state.into());
        }
        key.instances = instances;
    }

    fn write_history(
        &mut self,
        state: &mut State,
        mut renaming: SmallVec<[u8; 16]>,
        key: &mut Key,
    ) {
        if let Some(histories) = &mut self.histories {
            let values = histories.values(state.client.history).iter();
            renaming.extend(values.map(|&value| key.value_name(value) as u8));
            key.number(histories.renamed(state.client.history, renaming).into());
        }
        if self.code.data_use == DataUse::Compared {
            state.values = SmallVec::from_slice(&key.values);
            state.values.sort_unstable();
            for value in &key.values {
                write_number(
                    &mut key.bytes,
                    state.values.partition_point(|v| v < value) as u64,
                );
            }
        }
    }
}

fn life(state: &State, address: Address) -> u64 {
    let cells = &state.cells;
    let sets = [cells.free, cells.retired, cells.client];
    (sets.iter()).fold(0, |bits, set| bits << 1 | u64::from(set.contains(address)))
}
