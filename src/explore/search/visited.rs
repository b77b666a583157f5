//! The states that a search has seen: their whole keys, and the move that first led to each.

use std::hash::BuildHasher;

use hashbrown::HashTable;
use hashbrown::hash_table::Entry;

use crate::collections::Hasher;
use crate::explore::machine::{Actor, Move, read_number, write_number};

/// An entry of the table holds an offset in its low bits, and a part of the hash in the others.
const OFFSET_BITS: u32 = 36;

/// Where a state's record starts. The default stands for the state before `init`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Visit(u64);

pub(crate) struct Visited {
    records: Vec<u8>,
    table: HashTable<u64>,
}

fn spread(entry: &u64) -> u64 {
    (entry >> OFFSET_BITS).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

/// The key of a record, and what follows it.
fn split(records: &[u8], offset: u64) -> (&[u8], &[u8]) {
    let mut record = &records[offset as usize..];
    let length = read_number(&mut record);
    record.split_at(length as usize)
}

impl Visited {
    pub(crate) fn new() -> Self {
        Self {
            records: vec![0],
            table: HashTable::new(),
        }
    }

    /// The state's number, and its record if it is new. States are numbered from 1.
    pub(crate) fn insert(
        &mut self,
        key: &[u8],
        from: Visit,
        actor: Actor,
        picks: &[u32],
    ) -> (u32, Option<Visit>) {
        let tag =
            Hasher.hash_one(key).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> OFFSET_BITS << OFFSET_BITS;
        let number = self.table.len() as u32 + 1;
        let records = &mut self.records;
        let is_same =
            |entry: &u64| (entry ^ tag) >> OFFSET_BITS == 0 && split(records, entry ^ tag).0 == key;
        let place = match self.table.entry(spread(&tag), is_same, spread) {
            Entry::Vacant(place) => place,
            Entry::Occupied(known) => {
                let mut rest = split(records, known.get() ^ tag).1;
                return (read_number(&mut rest) as u32, None);
            }
        };
        let offset = records.len() as u64;
        place.insert(tag | offset);
        write_number(records, key.len() as u64);
        records.extend_from_slice(key);
        write_number(records, number.into());
        write_number(records, offset - from.0);
        records.push(match actor {
            Actor::Reclaimer => 0,
            Actor::Caller(thread) => 1 + 4 * thread,
            Actor::Runner(thread) => 2 + 4 * thread,
            Actor::Buffer(thread) => 3 + 4 * thread,
        });
        write_number(records, picks.len() as u64);
        for &pick in picks {
            write_number(records, pick.into());
        }
        (number, Some(Visit(offset)))
    }

    /// The moves from the start to a state.
    pub(crate) fn path(&self, mut to: Visit) -> Vec<Move> {
        let mut moves = Vec::new();
        while to != Visit::default() {
            let mut rest = split(&self.records, to.0).1;
            read_number(&mut rest);
            to.0 -= read_number(&mut rest);
            let actor = match read_number(&mut rest) as u8 {
                0 => Actor::Reclaimer,
                code if code % 4 == 1 => Actor::Caller(code / 4),
                code if code % 4 == 2 => Actor::Runner(code / 4),
                code => Actor::Buffer(code / 4),
            };
            let picks = (0..read_number(&mut rest))
                .map(|_| read_number(&mut rest) as u32)
                .collect();
            moves.push(Move { actor, picks });
        }
        moves.reverse();
        moves
    }

    pub(crate) fn len(&self) -> usize {
        self.table.len()
    }

    pub(crate) fn bytes(&self) -> usize {
        self.records.len() + self.table.allocation_size()
    }
}
