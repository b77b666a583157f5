//! Fields, and the families of nodes that have them.

use smallvec::SmallVec;

use super::{Bits, Extension, FieldId, FieldSet, Groups};
use crate::ir::Word;

/// Tells the nodes that may be stored in the same places from others. Zero is the shared variables,
/// which a proof treats as the fields of one node.
pub(in crate::proof) type FamilyId = u8;

/// How many fields of a node can name another node, a value or a number.
pub(in crate::proof) const SLOTS: usize = 12;

/// One value that a label tells apart in a field.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::proof) enum Atom {
    Undefined,
    /// Something that does not go with the field's sort, and that nothing may use.
    Unknown,
    Int(i64),
    /// A pointer that many bytes into a node, its tag included.
    Node(i32),
    /// A client's key, placed against the key that the view is about.
    Key(std::cmp::Ordering),
    /// A client's value.
    Data,
    /// A number of that sign.
    Number(std::cmp::Ordering),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::proof) enum Sort {
    /// No instruction uses what it holds.
    Ignored,
    /// One of a few numbers.
    Small,
    Number,
    Key,
    Data,
    Pointer,
}

#[derive(Clone, Debug)]
pub(in crate::proof) struct Field {
    pub(in crate::proof) name: String,
    pub(in crate::proof) family: FamilyId,
    /// For a shared variable, its address.
    pub(in crate::proof) offset: i64,
    pub(in crate::proof) bytes: u16,
    pub(in crate::proof) sort: Sort,
    pub(in crate::proof) atoms: Vec<Atom>,
    /// A bit for each atom.
    pub(in crate::proof) group: Bits,
    /// The atoms that are pointers to nodes.
    pub(in crate::proof) pointers: Bits,
    /// Where a node keeps the target, the colour or the symbol of this field.
    pub(in crate::proof) slot: usize,
    /// The family that it points to.
    pub(in crate::proof) target: FamilyId,
    pub(in crate::proof) extension: Option<Extension>,
    /// The type as which it is written, if that is always the same.
    pub(in crate::proof) stored_as: Option<Word>,
    /// The first of two bits that say whether the viewer was the last to change it. Empty if that
    /// is not followed.
    pub(in crate::proof) owner: Bits,
    /// The atoms for which it is worth knowing that: those other than the one that it rests at.
    pub(in crate::proof) owning: Bits,
    /// Likewise for whether the viewer holds it as one of several readers.
    pub(in crate::proof) reader: Bits,
    /// Some operation puts it back to rest, as with a lock.
    pub(in crate::proof) is_lock: bool,
    /// A counter that an exchange compares beside another word. Only its changes matter, so the proof
    /// lets it start anywhere.
    pub(in crate::proof) is_tag: bool,
    /// No operation seems to write anything undefined to it, once other threads can see it.
    pub(in crate::proof) stays_defined: bool,
    /// The numbers that no operation seems to write to it then. Each write is checked for that.
    pub(in crate::proof) pristine: Bits,
    pub(in crate::proof) is_ghost: bool,
}

#[derive(Clone, Debug, Default)]
pub(in crate::proof) struct Family {
    pub(in crate::proof) name: String,
    pub(in crate::proof) groups: Groups,
    pub(in crate::proof) fields: Vec<FieldId>,
    /// The fields that point to the same family, and so can form lists.
    pub(in crate::proof) recursive: FieldSet,
    /// A bit for each of those: the one that is the node's link now. Empty if there is just one.
    pub(in crate::proof) active: Bits,
    /// Where its nodes start and end, relative to the offsets of its fields.
    pub(in crate::proof) extents: Vec<(i32, i64)>,
    /// A bit for each of those. Empty if there is just one.
    pub(in crate::proof) extent: Bits,
    /// The first bit of each pair that says whether something is the viewer's.
    pub(in crate::proof) owners: Bits,
    /// The atoms that are clients' keys, a field at a time.
    pub(in crate::proof) keys: SmallVec<[Bits; 1]>,
    /// For each of the viewer's lists, the first of two bits that say whether a node is in it.
    pub(in crate::proof) lists: SmallVec<[Bits; 2]>,
    /// The slots that hold nodes, colours and symbols.
    pub(in crate::proof) pointer_slots: SmallVec<[u8; 4]>,
    pub(in crate::proof) data_slots: SmallVec<[u8; 4]>,
    pub(in crate::proof) number_slots: SmallVec<[u8; 4]>,
}

impl Field {
    /// Empty if the atom is not listed.
    pub(in crate::proof) fn bit(&self, atom: Atom) -> Bits {
        let index = self.atoms.iter().position(|&other| other == atom);
        index.map_or(Bits::NONE, |index| self.group.nth(index))
    }

    /// The atom of the lowest bit that `bits` has in this field's group.
    pub(in crate::proof) fn atom(&self, bits: Bits) -> Atom {
        self.atoms[(bits & self.group).index_in(self.group)]
    }

    pub(in crate::proof) fn bits_where(&self, test: impl Fn(Atom) -> bool) -> Bits {
        let chosen = self
            .atoms
            .iter()
            .enumerate()
            .filter(|(_, atom)| test(**atom));
        chosen.fold(Bits::NONE, |bits, (index, _)| bits | self.group.nth(index))
    }

    /// The atoms that are a client's key or value.
    pub(in crate::proof) fn clients(&self) -> Bits {
        self.bits_where(|atom| matches!(atom, Atom::Key(_) | Atom::Data))
    }

    /// All that a write to it replaces in a label.
    pub(in crate::proof) fn written_bits(&self) -> Bits {
        self.group | self.owner | self.owner.partners()
    }

    pub(in crate::proof) fn has_slot(&self) -> bool {
        matches!(self.sort, Sort::Number | Sort::Data | Sort::Pointer)
    }
}

impl Family {
    /// The bit that says that `field` is the link.
    pub(in crate::proof) fn active_bit(&self, field: FieldId) -> Bits {
        let index = self.recursive.iter().position(|other| other == field);
        index.map_or(Bits::NONE, |index| self.active.nth(index))
    }
}
