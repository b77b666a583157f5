//! `qsort` and `bsearch`.
//!
//! Both are inlined with the real comparator. But if that is a total order on words, and a sorted
//! array is only searched to see whether it has a word, then sorting it changes nothing. The sort
//! is then left out and the search is linear, which the prover can follow. That is assumed at
//! first, and checked once the whole program is lowered.

use super::Lowering;
use super::arithmetic::Bounds;
use super::call::{Argument, Call, Target};
use super::value::{Scalar, Value};
use crate::collections::{Map, Set};
use crate::front::c::fault::{Fault, Result};
use crate::front::c::types::{Cell, Ty};
use crate::ir::{
    Arithmetic, Comparison, GlobalId, Local, Object, Op, Operand, Order, Part, Pc, Place, PointsTo,
    Type, Word,
};

#[derive(Default)]
pub(super) struct State {
    /// The assumption has failed, so nothing is left out.
    pub(super) is_exact: bool,
    sorts: Vec<Site>,
    searches: Vec<Site>,
    /// The loads and the results of the linear searches.
    loads: Set<Pc>,
    results: Vec<Local>,
    has_exact_search: bool,
}

#[derive(Clone, Copy)]
struct Site {
    pc: Pc,
    base: Scalar,
    count: Operand,
    comparator: Target,
}

/// The array and the comparator of a call.
struct Table {
    base: Scalar,
    count: Operand,
    stride: i64,
    comparator: Operand,
    /// The comparator, if it is a total order on the elements as words.
    total: Option<(Target, Word)>,
    element: Option<Ty>,
}

/// Where a value was last read from.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Source {
    Operand(Operand),
    Cell(GlobalId, i32),
}

impl Lowering<'_, '_> {
    fn table(&mut self, call: &Call, first: usize) -> Result<Table> {
        let (base, count, size) = (
            self.scalar_argument(call, first)?,
            self.argument(call, first + 1)?,
            self.scalar_argument(call, first + 2)?,
        );
        let stride = size
            .constant()
            .and_then(|it| it.number())
            .filter(|it| (1..4096).contains(it));
        let stride =
            stride.ok_or_else(|| Fault::unsupported(call.at, "elements whose size varies"))?;
        let comparator = self.argument(call, first + 3)?;
        let target = comparator
            .number()
            .and_then(|it| self.target_at(it))
            .filter(|_| !self.sorting.is_exact);
        let word = target
            .map(|it| self.orders_words(it, call.at))
            .transpose()?
            .flatten();
        let total = target.zip(word.filter(|word| i64::from(word.bytes) == stride));
        let pointee = self.types().pointee(call.arguments[first].written_as);
        let element = pointee
            .into_iter()
            .chain(size.size_of)
            .find(|ty| self.types().size(*ty) == Some(stride as u32));
        Ok(Table {
            base: self.settled(base, call.at),
            count,
            stride,
            comparator,
            total,
            element,
        })
    }

    fn entry(&mut self, table: &Table, index: Operand, call: &Call) -> Scalar {
        let within = table.element.map(|ty| (ty, 0));
        Scalar {
            within,
            ..self.element(table.base, index, table.stride, Bounds::NONE, call.at)
        }
    }

    fn order_of(
        &mut self,
        table: &Table,
        left: Scalar,
        right: Scalar,
        call: &Call,
    ) -> Result<Operand> {
        let arguments = [left, right].map(|it| Argument::new(Value::Scalar(it), Ty::ADDRESS));
        let call = Call {
            arguments: &arguments,
            result: Ty::INT,
            is_used: true,
            ..*call
        };
        let order = self
            .call_through(table.comparator, &call)
            .or_else(|fault| self.refuse(fault, true).map(|()| self.unknown(Ty::INT)))?;
        self.operand(&order, Ty::INT, call.at)
    }

    fn site(&mut self, table: &Table, comparator: Target, call: &Call) -> Site {
        let pc = self.builder.here();
        self.emit(call.at, |next| Op::Goto { next });
        Site {
            pc,
            base: table.base,
            count: table.count,
            comparator,
        }
    }

    /// An insertion sort. With a total order, every sort gives the same result but for equal
    /// elements.
    pub(super) fn sort(&mut self, call: &Call) -> Result<Value> {
        let (table, at) = (self.table(call, 0)?, call.at);
        if let Some((comparator, _)) = table.total {
            let site = self.site(&table, comparator, call);
            self.sorting.sorts.push(site);
            return Ok(Value::VOID);
        }
        let cells = self.cells(
            table.element.ok_or_else(|| {
                Fault::unsupported(at, "sorting elements whose type is not known here")
            })?,
            at,
        )?;
        self.builder.add_condition(
            "`qsort` compares and moves elements as an insertion sort does".to_owned(),
        );
        self.count_up(1.into(), table.count, at, |this, first| {
            let (position, placed) = (this.builder.temporary(Type::Int), this.builder.label());
            this.assign(at, position, first);
            let again = this.loop_head(at);
            this.jump_if_equal(at, position.into(), 0.into(), placed);
            let before = this.compute(
                Arithmetic::Subtract,
                Word::ADDRESS,
                position.into(),
                1.into(),
                at,
            );
            let (left, right) = (
                this.entry(&table, before, call),
                this.entry(&table, position.into(), call),
            );
            let order = this.order_of(&table, left, right, call)?;
            this.require(at, Comparison::Less, 0.into(), order, placed);
            let (first, second) = (
                this.load(left, &cells, Order::Plain, true, at)?,
                this.load(right, &cells, Order::Plain, true, at)?,
            );
            this.store(left, &second, Order::Plain, true, at)?;
            this.store(right, &first, Order::Plain, true, at)?;
            this.assign(at, position, before);
            this.goto(at, again);
            this.place(at, placed);
            Ok(())
        })?;
        Ok(Value::VOID)
    }

    pub(super) fn search(&mut self, call: &Call) -> Result<Value> {
        let (key, table, at) = (
            self.scalar_argument(call, 0)?,
            self.table(call, 1)?,
            call.at,
        );
        if let Some((comparator, word)) = table.total {
            return self.linear_search(key, &table, comparator, word, call);
        }
        self.sorting.has_exact_search = true;
        let ([low, high], [found, missing, is_before]) = (
            [(); 2].map(|()| self.builder.temporary(Type::Int)),
            self.labels(),
        );
        self.assign(at, low, 0.into());
        self.assign(at, high, table.count);
        let again = self.loop_head(at);
        self.require(at, Comparison::Below, low.into(), high.into(), missing);
        let sum = self.compute(Arithmetic::Add, Word::ADDRESS, low.into(), high.into(), at);
        let middle = self.compute(Arithmetic::Divide, Word::ADDRESS, sum, 2.into(), at);
        let entry = self.entry(&table, middle, call);
        let order = self.order_of(&table, key, entry, call)?;
        self.jump_if_equal(at, order, 0.into(), found);
        self.require(at, Comparison::Less, 0.into(), order, is_before);
        let after = self.compute(Arithmetic::Add, Word::ADDRESS, middle, 1.into(), at);
        self.assign(at, low, after);
        self.goto(at, again);
        self.place(at, is_before);
        self.assign(at, high, middle);
        self.goto(at, again);
        self.merge(
            vec![(found, Value::Scalar(entry)), (missing, Value::of(0))],
            Ty::ADDRESS,
            at,
        )
    }

    /// Yields 1 in the place of the element's address.
    fn linear_search(
        &mut self,
        key: Scalar,
        table: &Table,
        comparator: Target,
        word: Word,
        call: &Call,
    ) -> Result<Value> {
        let (at, site) = (call.at, self.site(table, comparator, call));
        let cells = [Cell::new(
            0,
            word,
            table
                .element
                .map_or(Type::Int, |ty| self.types().shown_as(ty)),
        )];
        let (result, done) = (self.builder.temporary(Type::Bool), self.builder.label());
        self.assign(at, result, 1.into());
        self.count_up(0.into(), table.count, at, |this, index| {
            let (wanted, entry) = (
                this.load(key, &cells, Order::Plain, true, at)?[0].1,
                this.entry(table, index, call),
            );
            let position = this.builder.position();
            let held = this.load(entry, &cells, Order::Plain, true, at)?[0].1;
            this.sorting.loads.extend(this.builder.written(position));
            this.jump_if_equal(at, held, wanted, done);
            Ok(())
        })?;
        self.assign(at, result, 0.into());
        self.place(at, done);
        self.sorting.searches.push(site);
        self.sorting.results.push(result);
        Ok(Value::of(result))
    }

    /// Whether no execution can tell that a sort was left out, or a search made linear.
    pub(super) fn sorts_are_unobservable(&mut self) -> bool {
        let state = &self.sorting;
        if state.sorts.is_empty() && state.searches.is_empty() {
            return true;
        }
        let Some(pointers) =
            PointsTo::new(self.builder.program()).filter(|_| !state.has_exact_search)
        else {
            return false;
        };
        let objects = |operand| pointers.targets(operand).into_iter().map(|it| it.object);
        let arrays: Set<Object> = state
            .sorts
            .iter()
            .chain(&state.searches)
            .flat_map(|it| objects(it.base.operand))
            .collect();
        let program = self.builder.program();
        // A field that is no array is not among the elements, although it may be in the same
        // object.
        let is_field = |place: &Place| {
            place
                .member
                .is_some_and(|it| !program.members[it].name.contains('['))
        };
        let touches = |pc: Pc| {
            program.code[pc]
                .op
                .places()
                .iter()
                .any(|it| !is_field(it) && objects(it.base).any(|it| arrays.contains(&it)))
        };
        let reads = |pc: &Pc| {
            !matches!(program.code[*pc].op, Op::Store { .. })
                && touches(*pc)
                && !state.loads.contains(pc)
        };
        let is_local =
            |it: &Object| matches!(it, Object::Global(global) if self.builder.is_frame(*global));
        let is_shared = |it: &Object| matches!(it, Object::Global(_)) && !is_local(it);
        let holds = !arrays.iter().any(is_shared)
            && !self.builder.written(0).any(|pc| reads(&pc))
            && self.results_are_only_tested()
            && state.searches.iter().all(|search| {
                self.is_sorted_at(search, &|pc| {
                    program.code[pc].op.writes_memory() && touches(pc)
                })
            });
        if holds && !arrays.iter().all(is_local) {
            self.builder
                .add_condition("one thread at a time uses an array that `qsort` sorts".to_owned());
        }
        holds
    }

    fn results_are_only_tested(&self) -> bool {
        let ops = || {
            self.builder
                .written(0)
                .map(|pc| &self.builder.program().code[pc].op)
        };
        let (mut copies, mut known): (Set<Local>, _) =
            (self.sorting.results.iter().copied().collect(), 0);
        while std::mem::replace(&mut known, copies.len()) < copies.len() {
            for op in ops() {
                if let Op::Assign {
                    to,
                    value: Operand::Local(from),
                    ..
                } = op
                    && copies.contains(from)
                {
                    copies.insert(*to);
                }
            }
        }
        ops().all(|op| match op {
            Op::Assign { .. }
            | Op::Branch {
                test: Comparison::Equal,
                right: Operand::NULL,
                ..
            } => true,
            _ => !op.reads().iter().any(|it| copies.contains(it)),
        })
    }

    /// Whether every path to the search comes from a sort of the same elements, with no write
    /// since.
    fn is_sorted_at(&self, search: &Site, writes_array: &dyn Fn(Pc) -> bool) -> bool {
        let program = self.builder.program();
        let mut definitions: Map<Local, Vec<&Op>> = Map::default();
        let mut predecessors: Map<Pc, Vec<Pc>> = Map::default();
        for pc in self.builder.written(0) {
            let op = &program.code[pc].op;
            op.successors()
                .for_each(|next| predecessors.entry(next).or_default().push(pc));
            op.overwrites(1)
                .into_iter()
                .for_each(|it| definitions.entry(it).or_default().push(op));
        }
        // Reading a variable copies it to a temporary, just before the call.
        let source = |operand: Operand| match operand
            .local()
            .and_then(|it| definitions.get(&it))
            .map(|it| &it[..])
        {
            Some([Op::Assign { value, .. }]) => Source::Operand(*value),
            Some([Op::Load { words, .. }]) if words.len() == 1 => {
                let cell = words[0].1.fixed().filter(|it| self.builder.is_frame(it.0));
                cell.map_or(Source::Operand(operand), |it| Source::Cell(it.0, it.1))
            }
            _ => Source::Operand(operand),
        };
        let key = |it: &Site| {
            (
                source(it.base.operand),
                it.base.offset,
                source(it.count),
                it.comparator,
            )
        };
        let (base, _, count, _) = key(search);
        let changes = |pc: Pc| {
            let (op, mut changes) = (&program.code[pc].op, false);
            op.parts(|part| {
                changes |= match part {
                    Part::Result(local) | Part::ResultOnFailure(local) => {
                        [base, count].contains(&Source::Operand((*local).into()))
                    }
                    Part::Place(place) if op.writes_memory() => place
                        .fixed()
                        .is_some_and(|it| [base, count].contains(&Source::Cell(it.0, it.1))),
                    _ => false,
                };
            });
            changes || writes_array(pc)
        };
        let (mut pending, mut seen) = (vec![search.pc], Set::default());
        while let Some(pc) = pending.pop() {
            if self
                .sorting
                .sorts
                .iter()
                .any(|sort| sort.pc == pc && key(sort) == key(search))
                || !self.builder.is_reached(pc)
            {
                continue;
            }
            let Some(before) = predecessors.get(&pc).filter(|_| !changes(pc)) else {
                return false;
            };
            pending.extend(before.iter().filter(|it| seen.insert(**it)));
        }
        true
    }
}
