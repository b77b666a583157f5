//! Views and effects of the domain of pairs. Only the victims of a step are ever joined.

use std::hash::{Hash, Hasher};

use smallvec::SmallVec;

use crate::ir::{Pc, Type};
use crate::observer::StateId;
use crate::proof::client::Stage;
use crate::proof::fixpoint::Fact;
use crate::proof::locals::Locals;
use crate::proof::value::Value;

pub(super) const MAX_FIELDS: usize = 16;
pub(super) const MAX_FIELD_NUMBER: i16 = 14;

/// The code of a field that holds any defined address.
const SOME_ADDRESS: u64 = 15;

/// In a set of held things, the retires of the tracked addresses follow this many slots.
pub(super) const MAX_SLOTS: usize = 24;

/// A pointer to the thread's own record.
pub(super) const MINE: Value = Value::Node(0);

/// Where a published record is, compared to the peer's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Position {
    Before,
    At,
    /// Also if the peer has no record.
    After,
    /// Before it or at it. Only a shared variable has this, and a read decides.
    Reaches,
}

/// Whether a published record is the first of the list.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Rank {
    First,
    Later,
    Either,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Pointer {
    pub(super) position: Position,
    pub(super) rank: Rank,
}

/// The small fields of a record, in four bits each. Zero is undefined.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Fields(u64);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) enum Record {
    #[default]
    None,
    Private {
        fields: Fields,
        link: Value,
    },
    /// No other thread writes its fields.
    Published(Fields),
}

/// What a thread shows of itself when it is the peer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Summary {
    pub(super) record: Option<Fields>,
    /// A digest of its local numbers, and of whether it is about to return.
    pub(super) stamp: u32,
}

/// What all views of one state agree on.
#[derive(Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct World {
    /// `None` once the tracked thread has parted.
    pub(super) observer: Option<StateId>,
    /// If a retire brought the observer into its state: a digest of the shared numbers then. It
    /// keeps apart the histories that differ in how far the epoch has moved since.
    pub(super) since: u16,
    /// The tracked addresses that are retired.
    pub(super) retired: u8,
    pub(super) has_records: bool,
    /// The packed fields that some published record may have left undefined.
    pub(super) blank: u16,
    pub(super) peer: Summary,
    pub(super) shared: SmallVec<[Value; 4]>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Thread {
    pub(super) pc: Option<Pc>,
    pub(super) stage: Stage,
    pub(super) is_peer: bool,
    /// The locks that it has taken, and the tracked addresses that it was the last to retire.
    pub(super) held: u32,
    pub(super) record: Record,
    pub(super) locals: Locals,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(in crate::proof) struct View {
    pub(super) thread: Thread,
    pub(super) world: World,
}

/// What the fixpoint holds in the place of views.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(in crate::proof) enum Known {
    View(View),
    /// Digests of a change of the shared numbers, and of the summary of a peer that it can hit.
    Permit {
        change: u64,
        victim: u64,
    },
}

/// How a thread comes by its record.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Growth {
    Push,
    Append,
    Adopt,
}

#[derive(Clone, Debug)]
pub(in crate::proof) struct Step {
    pub(super) before: World,
    pub(super) after: World,
    pub(super) by_peer: bool,
    /// What the actor held before, and what it has written, so that no other thread holds it.
    pub(super) held: u32,
    pub(super) written: u32,
    pub(super) growth: Option<Growth>,
    pub(super) pc: Pc,
}

#[derive(Clone, Debug)]
pub(in crate::proof) enum Effect {
    /// If the step changes the shared numbers, it hits only the peer and the permitted victims.
    Step(Step, Vec<u64>),
    /// Such a step and the digest of its change, on their way to meet the permits.
    Change(Step, u64),
}

impl Pointer {
    const POSITIONS: [Position; 4] = [
        Position::Before,
        Position::At,
        Position::After,
        Position::Reaches,
    ];
    const RANKS: [Rank; 3] = [Rank::First, Rank::Later, Rank::Either];

    pub(super) fn of(value: Value) -> Option<Self> {
        let code = usize::from(value.node()?.checked_sub(1)?);
        Some(Self {
            position: Self::POSITIONS[code / 3],
            rank: Self::RANKS[code % 3],
        })
    }

    pub(super) fn value(position: Position, rank: Rank) -> Value {
        Value::Node(1 + 3 * position as u8 + rank as u8)
    }
}

impl Growth {
    /// What a value may have become.
    pub(super) fn images(self, by_peer: bool, value: Value) -> SmallVec<[Value; 3]> {
        use Position::{After, At, Before};
        let Some(Pointer { position, rank }) = Pointer::of(value) else {
            return SmallVec::from_elem(value, 1);
        };
        let (positions, rank): (&[Position], _) = match (self, by_peer, rank) {
            (Self::Push, _, _) => (&[position], Rank::Later),
            (_, false, _) => (&[position], rank),
            (Self::Append, ..) => (&[Before], rank),
            (Self::Adopt, _, Rank::First) => (&[Before, At], rank),
            (Self::Adopt, ..) => (&[Before, At, After], rank),
        };
        positions
            .iter()
            .map(|&position| Pointer::value(position, rank))
            .collect()
    }
}

impl Fields {
    /// `NULL` and the untracked addresses share a code. `None` if the value has no code.
    pub(super) fn with(self, at: usize, ty: Type, value: Value, largest: i16) -> Option<Self> {
        let code = match (ty, value) {
            (_, Value::Undefined) => 0,
            (Type::Address, Value::Null | Value::Foreign) => 1,
            (Type::Address, Value::Address(tracked)) => 2 + u64::from(tracked),
            (Type::Bool, Value::Int(number @ 0..=1)) => 1 + number as u64,
            (Type::Int, Value::Int(number)) if (0..=largest).contains(&number) => 1 + number as u64,
            _ => return None,
        };
        Some(Self(self.0 & !(15 << (4 * at)) | code << (4 * at)))
    }

    pub(super) fn values(self, at: usize, ty: Type, addresses: usize) -> SmallVec<[Value; 4]> {
        match (self.0 >> (4 * at) & 15, ty) {
            (0, _) => SmallVec::from_slice(&[Value::Undefined]),
            (SOME_ADDRESS, Type::Address) => (0..addresses as u8)
                .map(Value::Address)
                .chain([Value::Null, Value::Foreign])
                .collect(),
            (1, Type::Address) => SmallVec::from_slice(&[Value::Null, Value::Foreign]),
            (code, Type::Address) => SmallVec::from_slice(&[Value::Address(code as u8 - 2)]),
            (code, _) => SmallVec::from_slice(&[Value::Int(code as i16 - 1)]),
        }
    }

    /// Forgets which addresses it holds.
    pub(super) fn blurred(self, types: &[Type]) -> Self {
        let is_defined_address =
            |&at: &usize| types[at] == Type::Address && self.0 >> (4 * at) & 15 != 0;
        Self(
            (0..types.len())
                .filter(is_defined_address)
                .fold(self.0, |codes, at| codes | SOME_ADDRESS << (4 * at)),
        )
    }

    /// Which of the first `count` fields are undefined.
    pub(super) fn blanks(self, count: usize) -> u16 {
        (0..count)
            .filter(|at| self.0 >> (4 * at) & 15 == 0)
            .map(|at| 1 << at)
            .sum()
    }
}

impl Thread {
    /// The locals, and the link of a private record.
    pub(super) fn values_mut(&mut self) -> impl Iterator<Item = &mut Value> {
        let link = match &mut self.record {
            Record::Private { link, .. } => Some(link),
            _ => None,
        };
        self.locals.values_mut().chain(link)
    }
}

impl World {
    pub(super) fn numbers(&self) -> impl Iterator<Item = i16> + '_ {
        self.shared.iter().filter_map(|value| match value {
            Value::Int(number) => Some(*number),
            _ => None,
        })
    }
}

impl Clone for World {
    fn clone(&self) -> Self {
        Self {
            shared: SmallVec::from_slice(&self.shared),
            ..*self
        }
    }
}

impl Step {
    fn key(&self) -> impl Hash + Eq + '_ {
        (
            &self.before,
            &self.after,
            self.by_peer,
            self.held,
            self.written,
            self.growth,
        )
    }
}

impl Fact for Known {
    fn hash_key(&self, hasher: &mut impl Hasher) {
        self.hash(hasher);
    }

    fn same_key(&self, other: &Self) -> bool {
        self == other
    }

    fn covers(&self, _: &Self) -> bool {
        true
    }

    fn join(&mut self, _: &Self) {}

    fn bytes(&self) -> usize {
        size_of::<Self>()
    }
}

impl Fact for Effect {
    fn hash_key(&self, hasher: &mut impl Hasher) {
        let (Self::Step(step, _) | Self::Change(step, _)) = self;
        step.key().hash(hasher);
    }

    fn same_key(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Step(ours, _), Self::Step(theirs, _))
            | (Self::Change(ours, _), Self::Change(theirs, _)) => ours.key() == theirs.key(),
            _ => false,
        }
    }

    fn covers(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Step(_, ours), Self::Step(_, theirs)) => {
                theirs.iter().all(|victim| ours.contains(victim))
            }
            _ => true,
        }
    }

    fn join(&mut self, other: &Self) {
        if let (Self::Step(_, ours), Self::Step(_, theirs)) = (self, other) {
            ours.extend(theirs);
            ours.sort_unstable();
            ours.dedup();
        }
    }

    fn bytes(&self) -> usize {
        size_of::<Self>()
    }
}
