//! Runs a scheme's observers along an execution, for every valuation at once.
//!
//! There is no end of addresses, but those that no event has mentioned are all alike. So a state
//! has a row for each tuple of the mentioned addresses and some *spares*, which stand for the rest.
//! A tuple is as long as the most addresses that an observer tracks, which is nearly always one.

mod laws;
mod protection;
mod rows;

use std::rc::Rc;

use smallvec::{SmallVec, smallvec};

pub(crate) use laws::{Danger, Laws, Mover};

use self::rows::{Change, INITIAL, Letter, Row, Rows};
use super::value::ObjectId;
use crate::observer::{self, EventKind, RETIRE, Scheme, Sort};

const MAX_ARITY: usize = 4;
const MAX_DATA: usize = 8;
const MAX_INTEGERS: usize = 100;
const MAX_ROWS: usize = 20_000;

const EVERYONE: u32 = u32::MAX;

/// The observers have more valuations than the search can follow.
#[derive(Clone, Copy, Debug)]
pub(crate) struct TooManyInstances;

/// A part of an event.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Datum {
    Thread(usize),
    /// An integer, by its position among the known ones.
    Int(usize),
    Null,
    /// An address, by its position among the spares and the mentioned ones.
    Address(usize),
    /// An address that is no node's, such as one with a tag.
    Stray,
}

/// The observers' part of a state.
#[derive(Debug, Default)]
pub(crate) struct Watched {
    pub(crate) addresses: SmallVec<[ObjectId; 8]>,
    /// By tuple, read as a number whose first digit is the lowest.
    rows: SmallVec<[Row; 12]>,
}

pub(crate) struct Monitor<'a> {
    pub(crate) laws: Rc<Laws>,
    rows: Rows<'a>,
    /// The length of a tuple, and so the number of spares.
    arity: usize,
    threads: usize,
}

type Tuple = [usize; MAX_ARITY];

impl Watched {
    pub(crate) fn copy_from(&mut self, source: &Self) {
        self.addresses.clear();
        self.addresses.extend_from_slice(&source.addresses);
        self.rows.clear();
        self.rows.extend_from_slice(&source.rows);
    }
}

impl<'a> Monitor<'a> {
    /// Events may mention only the given `integers`.
    pub(crate) fn new(
        scheme: &'a Scheme,
        laws: &Rc<Laws>,
        threads: usize,
        integers: &[observer::Datum],
    ) -> Result<Self, TooManyInstances> {
        let addresses =
            |it: &observer::Observer| (it.tracked.iter().filter(|it| it.sort == Sort::Ptr)).count();
        let arity = scheme.observers.iter().map(addresses).fold(1, usize::max);
        let is_long = |call: &observer::Call| call.parameters.len() >= MAX_DATA;
        if arity > MAX_ARITY || integers.len() > MAX_INTEGERS || scheme.calls.iter().any(is_long) {
            return Err(TooManyInstances);
        }
        // A tracked integer that equals a literal is like no other, even if no event mentions it.
        let mut integers = integers.to_vec();
        for literal in scheme.observers.iter().flat_map(|it| it.literals()) {
            if !integers.contains(&literal) {
                integers.push(literal);
            }
        }
        Ok(Self {
            laws: Rc::clone(laws),
            rows: Rows::new(scheme, threads, integers)?,
            arity,
            threads,
        })
    }

    pub(crate) fn start(&self) -> Watched {
        Watched {
            addresses: SmallVec::new(),
            rows: smallvec![INITIAL; self.arity.pow(self.arity as u32)],
        }
    }

    fn tuple(&self, mut index: usize, side: usize) -> Tuple {
        let mut tuple = [usize::MAX; MAX_ARITY];
        for digit in &mut tuple[..self.arity - 1] {
            (*digit, index) = (index % side, index / side);
        }
        tuple[self.arity - 1] = index;
        tuple
    }

    fn index(&self, tuple: &Tuple, side: usize) -> usize {
        (tuple[..self.arity].iter().rev()).fold(0, |index, digit| index * side + digit)
    }

    fn side(&self, now: &Watched) -> usize {
        self.arity + now.addresses.len()
    }

    /// The tuple with an unused spare in place of an address.
    fn twin(&self, tuple: Tuple, address: usize) -> Tuple {
        let spare = (0..self.arity).find(|spare| !tuple.contains(spare));
        tuple.map(|digit| spare.filter(|_| digit == address).unwrap_or(digit))
    }

    /// The position of an address. So far, one that is new was like a spare.
    pub(crate) fn mention(
        &self,
        now: &mut Watched,
        address: ObjectId,
    ) -> Result<usize, TooManyInstances> {
        if let Some(known) = self.position(now, address) {
            return Ok(known);
        }
        let side = self.side(now);
        if self.arity == 1 {
            now.rows.push(now.rows[0]);
        } else {
            let count = Some((side + 1).pow(self.arity as u32)).filter(|&it| it <= MAX_ROWS);
            let source = |index| self.index(&self.twin(self.tuple(index, side + 1), side), side);
            let indices = 0..count.ok_or(TooManyInstances)?;
            now.rows = indices.map(|index| now.rows[source(index)]).collect();
        }
        now.addresses.push(address);
        Ok(side)
    }

    pub(crate) fn position(&self, now: &Watched, address: ObjectId) -> Option<usize> {
        let at = now.addresses.iter().position(|&known| known == address)?;
        Some(self.arity + at)
    }

    /// Keeps just these addresses, in this order.
    pub(crate) fn arrange(&self, now: &mut Watched, kept: &[ObjectId]) {
        if now.addresses[..] == *kept {
            return;
        }
        let old = |digit: usize| match digit.checked_sub(self.arity).and_then(|at| kept.get(at)) {
            Some(&address) => self.position(now, address).expect("it has been mentioned"),
            None => digit,
        };
        let (old_side, side) = (self.side(now), self.arity + kept.len());
        let source = |index| self.index(&self.tuple(index, side).map(old), old_side);
        let indices = 0..side.pow(self.arity as u32);
        now.rows = indices.map(|index| now.rows[source(index)]).collect();
        now.addresses = SmallVec::from_slice(kept);
    }

    fn letter(&mut self, kind: EventKind, data: &[Datum], tuple: Tuple, audience: u32) -> usize {
        let own = |address| tuple.iter().position(|&digit| digit == address);
        let mut letter = Letter {
            kind,
            data: [0; MAX_DATA],
            tuple: tuple.map(|digit| own(digit).unwrap_or(0) as i8),
            audience,
        };
        for (code, datum) in letter.data.iter_mut().zip(data) {
            let foreign = || MAX_ARITY + data.iter().take_while(|&other| other != datum).count();
            *code = match *datum {
                Datum::Thread(number) | Datum::Int(number) => number as i8,
                Datum::Null => observer::NULL as i8,
                Datum::Address(address) => own(address).unwrap_or_else(foreign) as i8,
                Datum::Stray => foreign() as i8,
            };
        }
        self.rows.change(Change::Event(letter))
    }

    pub(crate) fn observe(&mut self, now: &mut Watched, kind: EventKind, data: &[Datum]) {
        self.observe_for(now, kind, data, EVERYONE);
    }

    /// Shows the event only to the instances that track one of the `audience` as a protector.
    pub(crate) fn observe_for(
        &mut self,
        now: &mut Watched,
        kind: EventKind,
        data: &[Datum],
        audience: u32,
    ) {
        let side = self.side(now);
        let mut unconcerned = None;
        for (index, row) in now.rows.iter_mut().enumerate() {
            let tuple = self.tuple(index, side);
            let change = if self.arity == 1 && !data.contains(&Datum::Address(index)) {
                *unconcerned.get_or_insert_with(|| self.letter(kind, data, tuple, audience))
            } else {
                self.letter(kind, data, tuple, audience)
            };
            *row = self.rows.next(*row, change);
        }
    }

    /// The threads whose protection forbids a free of the address, with [`NO_THREAD`] if something
    /// else does. If a `retirer` is given, that thread retires it first.
    pub(crate) fn objectors(
        &mut self,
        now: &Watched,
        address: usize,
        retirer: Option<usize>,
    ) -> u32 {
        let side = self.side(now);
        let concerned = match self.arity == 1 && self.laws.addresses_are_independent {
            true => address..address + 1,
            false => 0..now.rows.len(),
        };
        let address = Datum::Address(address);
        concerned.fold(0, |threads, index| {
            let (mut row, tuple) = (now.rows[index], self.tuple(index, side));
            if let Some(retirer) = retirer {
                let data = [Datum::Thread(retirer), address];
                let retire = self.letter(EventKind::Call(RETIRE), &data, tuple, EVERYONE);
                row = self.rows.next(row, retire);
            }
            let free = self.letter(EventKind::Free, &[address], tuple, EVERYONE);
            let row = self.rows.next(row, free);
            threads | self.rows.objectors(row)
        })
    }

    /// The thread protects nothing from now on.
    pub(crate) fn dismiss(&mut self, now: &mut Watched, thread: usize) {
        let change = self.rows.change(Change::Dismiss(thread as u8));
        for row in &mut now.rows {
            *row = self.rows.next(*row, change);
        }
    }

    /// Whether the observers cannot tell the address from a fresh one.
    pub(crate) fn is_like_fresh(&self, now: &Watched, address: usize) -> bool {
        if self.arity == 1 {
            return now.rows[address] == now.rows[0];
        }
        let side = self.side(now);
        let twin = |index| self.index(&self.twin(self.tuple(index, side), address), side);
        (0..now.rows.len()).all(|index| now.rows[index] == now.rows[twin(index)])
    }

    /// Whether the address's instances forbid all that those of a fresh one would.
    pub(crate) fn is_stricter_than_fresh(&mut self, now: &Watched, address: usize) -> bool {
        match self.arity {
            1 => (self.rows).is_stricter(&self.laws, now.rows[address], now.rows[0]),
            _ => self.is_like_fresh(now, address),
        }
    }

    /// Visits a number for each row, as it is with the threads in that `order`.
    pub(crate) fn describe(&mut self, now: &Watched, order: &[u8], mut visit: impl FnMut(u32)) {
        if order.is_sorted() || now.rows.iter().all(|&row| row == INITIAL) {
            return now.rows.iter().copied().for_each(visit);
        }
        let reorder = Change::Reorder(SmallVec::from_slice(order));
        let change = self.rows.change(reorder);
        for &row in &now.rows {
            visit(self.rows.next(row, change));
        }
    }

    pub(crate) fn work(&self) -> u64 {
        self.rows.effort / 200
    }

    pub(crate) fn bytes(&self) -> usize {
        self.rows.bytes()
    }
}
