//! Finds epochs that only go round, as in `(e + 1) % 3`, and are only compared with each other.
//!
//! To add the same number to all of them changes nothing else in an execution. So views count them from
//! the shared one, and need not be told apart by what that holds.

use index_vec::IndexVec;

use super::{Atom, Bits, FamilyId, FieldId, FieldSet, Model, Possible, Sort};
use crate::graph::Partition;
use crate::ir::{Arithmetic, Comparison, Local, Op, Operand, Pc};

const MAX_MODULUS: i64 = 8;

pub(in crate::proof) struct Cycle {
    pub(in crate::proof) modulus: i64,
    /// The shared variable that each view has as zero.
    pub(in crate::proof) origin: FieldId,
    pub(in crate::proof) fields: FieldSet,
    pub(in crate::proof) locals: IndexVec<Local, bool>,
    /// Those that hold a sum, which is used only to take its remainder.
    pub(in crate::proof) sums: Vec<Local>,
    /// For each family, the bits of each of those fields' numbers from zero up.
    pub(in crate::proof) groups: Vec<Vec<Bits>>,
}

impl Cycle {
    pub(super) fn find(model: &Model) -> Option<Self> {
        let program = &model.program;
        let (first, modulus) = program.code.iter().find_map(|it| match it.op {
            Op::Compute {
                to,
                op: Arithmetic::Remainder,
                right,
                ..
            } => Some((
                to,
                right.number().filter(|it| (2..=MAX_MODULUS).contains(it))?,
            )),
            _ => None,
        })?;
        let mut classes = classes(model);
        let class = classes.find(first.index());
        let locals: IndexVec<Local, bool> = program
            .locals
            .indices()
            .map(|it| classes.find(it.index()) == class)
            .collect();
        let is_member = |it: &FieldId| classes.find(locals.len() + it.index()) == class;
        let fields: FieldSet = model.fields.indices().filter(is_member).collect();
        let mut groups = vec![Vec::new(); model.families.len()];
        for field in fields.iter().map(|it| &model.fields[it]) {
            let numbers =
                field.bits_where(|it| matches!(it, Atom::Int(it) if (0..modulus).contains(&it)));
            let is_plain = field.sort == Sort::Small
                && !field.is_lock
                && !numbers.meets(field.pristine.when(!field.is_ghost));
            (is_plain
                && numbers.each().count() as i64 == modulus
                && numbers.filter() == Bits::NONE.filter())
            .then_some(())?;
            groups[usize::from(field.family)].push(numbers);
        }
        let origin = fields
            .iter()
            .find(|&it| model.fields[it].family == 0 && !model.fields[it].is_ghost)?;
        let is_in_range = |it: &Atom| matches!(*it, Atom::Int(it) if (0..modulus).contains(&it));
        model.fields[origin]
            .atoms
            .iter()
            .all(is_in_range)
            .then_some(())?;
        let sums = program.code.iter().filter_map(|it| match it.op {
            Op::Compute {
                to,
                op: Arithmetic::Add,
                ..
            } if locals[to] => Some(to),
            _ => None,
        });
        let sums = sums.collect();
        let this = Self {
            modulus,
            origin,
            fields,
            locals,
            sums,
            groups,
        };
        let mut parameters = program.operations.iter().flat_map(|it| &it.parameters);
        let is_symmetric = program
            .code
            .indices()
            .all(|pc| this.is_symmetric_at(model, pc));
        (is_symmetric && !parameters.any(|it| this.locals[it.local])).then_some(this)
    }

    /// Whether it is a number that an epoch may be. Any other only ever stands for itself.
    pub(in crate::proof) fn is_epoch(&self, operand: Operand) -> bool {
        operand
            .number()
            .is_some_and(|it| (0..self.modulus).contains(&it))
    }

    /// Lets each epoch that the bits may hold be any.
    pub(in crate::proof) fn blur(&self, family: FamilyId, bits: &mut Bits) {
        for &numbers in &self.groups[usize::from(family)] {
            *bits |= numbers.when(bits.meets(numbers));
        }
    }

    fn has(&self, operand: Operand) -> bool {
        operand.local().is_some_and(|it| self.locals[it])
    }

    fn is_symmetric_at(&self, model: &Model, pc: Pc) -> bool {
        let op = &model.program.code[pc].op;
        let accesses = !(model.accessed[pc] & self.fields).is_empty();
        if !accesses
            && !op
                .reads()
                .into_iter()
                .chain(op.overwrites(1))
                .any(|it| self.locals[it])
        {
            return true;
        }
        let is_sum = |operand: Operand| operand.local().is_some_and(|it| self.sums.contains(&it));
        let is_in_range = |operand: Operand| {
            let is_epoch = |it: &Possible| {
                matches!(*it, Possible::Int(it) if self.is_epoch(it.into()))
                    || *it == Possible::Undefined
            };
            model.values.of(operand).iter().all(is_epoch)
        };
        let is_whole = op.places().iter().all(|it| !self.has(it.base)) && op.places().len() <= 1;
        is_whole
            && match *op {
                Op::Compute {
                    op: Arithmetic::Remainder,
                    left,
                    right,
                    ..
                } => is_sum(left) && right.number() == Some(self.modulus),
                _ if op.reads().into_iter().any(|it| is_sum(it.into())) => false,
                Op::Compute {
                    op: Arithmetic::Add,
                    left,
                    right,
                    ..
                } => self.has(left) && is_in_range(left) && self.is_epoch(right),
                _ if op.overwrites(1).into_iter().any(|it| is_sum(it.into())) => false,
                Op::Convert { value, .. } => self.has(value) && is_in_range(value),
                Op::Assign { .. } | Op::Load { .. } | Op::Store { .. } => true,
                Op::Cas { ref words, .. } => {
                    !self.is_epoch(words[0].expected) && !self.is_epoch(words[0].new)
                }
                Op::Branch {
                    test: Comparison::Equal,
                    left,
                    right,
                    ..
                } => !self.is_epoch(left) && !self.is_epoch(right),
                _ => false,
            }
    }
}

/// Sorts the locals, and after them the fields, by which of them meet.
fn classes(model: &Model) -> Partition {
    let locals = model.program.locals.len();
    let mut classes = Partition::new(locals + model.fields.len());
    for (pc, instruction) in model.program.code.iter_enumerated() {
        let (op, places) = (&instruction.op, instruction.op.places());
        let named = op
            .reads()
            .into_iter()
            .filter(|&it| places.iter().all(|place| place.base != it.into()));
        let named = named.chain(op.overwrites(1)).map(Local::index);
        let members: Vec<usize> = named
            .chain(model.accessed[pc].iter().map(|it| locals + it.index()))
            .collect();
        members
            .windows(2)
            .for_each(|pair| _ = classes.merge(pair[0], pair[1]));
    }
    classes
}
