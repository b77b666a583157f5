//! Cells: the scalars of variables and nodes, and the words of the IR that hold each.

use lang_c::ast::Initializer;
use lang_c::span::Node;

use super::types::Type;
use super::value::{Form, NULL, Places, Value, ZERO, misuse};
use super::{Lowering, Result, refuse};
use crate::ir::{self, Constant, FieldId, Local, Op, Operand, Place, Shared, StructId};
use crate::source::Span;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Root {
    Object(u64),
    /// Any node of a struct.
    Heap(usize),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Cell {
    pub(super) root: Root,
    pub(super) offset: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Storage {
    Automatic,
    /// Shared, and zero at first.
    Static,
    /// Shared, and undefined at first.
    Allocated,
    /// With the number that it starts as.
    ThreadLocal(i128),
}

#[derive(Clone, Debug)]
pub(super) struct Object<'a> {
    pub(super) name: String,
    pub(super) ty: Type,
    pub(super) storage: Storage,
    /// How many calls and blocks are open where it is declared. A deeper one ends sooner.
    pub(super) depth: (usize, usize),
    /// For one of static storage.
    pub(super) initializer: Option<&'a Node<Initializer>>,
}

/// What a cell has been seen to hold.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Holding {
    /// A parameter that only ever has this number, which may yet turn out to be a sentinel's key.
    Constant(i128),
    Number,
    Data,
    Node {
        marked: bool,
    },
    Address,
    Reference(Vec<Cell>),
    Opaque(&'static str),
}

#[derive(Clone, Copy, Debug)]
enum Word {
    Local(Local),
    Shared(Shared),
    Field(FieldId),
}

/// A marked pointer and a reference take two words.
#[derive(Clone, Debug)]
pub(super) struct Words {
    holding: Holding,
    words: Vec<(Word, ir::Type)>,
}

impl Root {
    pub(super) fn first(self) -> Cell {
        Cell {
            root: self,
            offset: 0,
        }
    }
}

impl Lowering<'_> {
    pub(super) fn read(&mut self, cell: Cell, base: Operand, span: Span) -> Form {
        let Words { holding, words } = self.words(cell);
        let is_split = words.len() > 1 && !matches!(words[0].0, Word::Local(_));
        let mut values = self.as_one_step(is_split, span, |lowering| {
            let read = |&(word, ty): &(Word, ir::Type)| {
                let to = lowering.pass.builder.temporary(ty);
                match lowering.place_of(word, base, span) {
                    Ok(from) => {
                        lowering
                            .pass
                            .builder
                            .emit(span, |next| Op::Load { to, from, next })
                    }
                    Err(local) => lowering.pass.builder.assign(span, to, local.into()),
                }
                Operand::Local(to)
            };
            words.iter().map(read).collect::<Vec<_>>().into_iter()
        });
        let (first, second) = (values.next().unwrap_or(ZERO), values.next());
        match holding {
            Holding::Constant(number) => Form::Number(number),
            Holding::Number => Form::Int(first),
            Holding::Data => Form::Data(first),
            Holding::Node { .. } => Form::Node {
                pointer: first,
                mark: second.unwrap_or(ZERO),
                origin: self.lessons.origins.get(&cell).copied().unwrap_or_default(),
            },
            Holding::Address => Form::Address(first),
            Holding::Opaque(what) => Form::Opaque(what),
            Holding::Reference(targets) => Form::Reference(Places {
                cases: targets
                    .into_iter()
                    .map(|target| (self.selector_of(target), target))
                    .collect(),
                selector: first,
                base: second.unwrap_or(NULL),
            }),
        }
    }

    /// The value must have the cell's type.
    pub(super) fn write(
        &mut self,
        cell: Cell,
        base: Operand,
        value: &Value,
        span: Span,
    ) -> Result<()> {
        if let Some(constant @ Some(_)) = self.lessons.constants.get_mut(&cell)
            && !matches!(value.form, Form::Number(number) if *constant == Some(number))
        {
            (*constant, self.pass.has_learnt) = (None, true);
            self.pass.words.remove(&cell);
        }
        if let Form::Node { origin, .. } = value.form {
            let known = self.lessons.origins.entry(cell).or_default();
            self.pass.has_learnt |= std::mem::replace(known, known.or(origin)) != *known;
        }
        self.learn(cell, &value.form, span)?;
        let Words { holding, words } = self.words(cell);
        let operands = match (&holding, &value.form) {
            (Holding::Opaque(_), Form::Node { .. } | Form::Data(_) | Form::Address(_)) => {
                return misuse(span, &value.form, "something that tmr does not follow");
            }
            (Holding::Opaque(_) | Holding::Constant(_), _) => [ZERO; 2],
            (Holding::Number, _) => [self.int(value, span)?, ZERO],
            (Holding::Data, _) => {
                let may_be_returned =
                    self.pass.seeks_empty && self.storage(cell.root) == Some(Storage::Automatic);
                let is_sentinel = self.is_set()
                    && matches!(
                        (cell.root, &value.form),
                        (Root::Heap(_), Form::Number(..=0))
                    );
                let is_significant =
                    self.lessons.empty.is_none() && (may_be_returned || is_sentinel);
                [self.data(value, is_significant, span)?, ZERO]
            }
            (Holding::Address, form @ Form::Node { .. }) => {
                return misuse(span, form, "a client's address");
            }
            (Holding::Node { .. }, form @ Form::Address(_)) => {
                return misuse(span, form, "a pointer to a record");
            }
            (Holding::Node { .. } | Holding::Address, _) => self.pointer(value, span)?.into(),
            (Holding::Reference(_), _) => self.reference(value, span)?.into(),
        };
        self.write_words(&words, base, operands, span);
        Ok(())
    }

    /// Makes a local's cell undefined, as its declaration does.
    pub(super) fn undefine(&mut self, cell: Cell, span: Span) {
        let words = self.words(cell).words;
        self.write_words(&words, NULL, [Constant::Undefined.into(); 2], span);
    }

    /// The selector and the base of a pointer to a place. Equal places have equal selectors.
    pub(super) fn reference(&mut self, value: &Value, span: Span) -> Result<(Operand, Operand)> {
        let places = match &value.form {
            Form::Number(0) => return Ok((ZERO, NULL)),
            Form::Reference(places) => places,
            form => return misuse(span, form, "a pointer to a variable or field"),
        };
        if places
            .cases
            .iter()
            .all(|&(selector, cell)| selector == self.selector_of(cell))
        {
            return Ok((places.selector, places.base));
        }
        let selector = self.pass.builder.temporary(ir::Type::Int);
        self.each_place(places, span, |lowering, cell| {
            let number = Constant::Int(lowering.selector_of(cell));
            lowering.pass.builder.assign(span, selector, number.into());
            Ok(())
        })?;
        Ok((selector.into(), places.base))
    }

    pub(super) fn as_one_step<T>(
        &mut self,
        is_needed: bool,
        span: Span,
        lower: impl FnOnce(&mut Self) -> T,
    ) -> T {
        if !is_needed {
            return lower(self);
        }
        self.pass.builder.begin_atomic(span);
        let result = lower(self);
        self.pass.builder.end_atomic(span);
        result
    }

    pub(super) fn struct_id(&mut self, record: usize) -> StructId {
        let builder = &mut self.pass.builder;
        *self
            .pass
            .structs
            .entry(record)
            .or_insert_with(|| builder.add_struct(&self.records[record].name))
    }

    /// The type of a cell, and its name for people.
    pub(super) fn describe(&self, cell: Cell) -> (Type, String) {
        let (ty, name) = match cell.root {
            Root::Heap(record) => (&Type::Struct(record), ""),
            Root::Object(key) => (
                &self.lessons.objects[&key].ty,
                &self.lessons.objects[&key].name[..],
            ),
        };
        let (ty, path) = self.cell_at(ty, cell.offset);
        let path = if name.is_empty() || name.ends_with("->") {
            path.trim_start_matches('.')
        } else {
            &path
        };
        (ty, format!("{name}{path}"))
    }

    fn selector_of(&mut self, target: Cell) -> i32 {
        let targets = &mut self.pass.targets;
        let at = targets
            .iter()
            .position(|&known| known == target)
            .unwrap_or_else(|| {
                targets.push(target);
                targets.len() - 1
            });
        at as i32 + 1
    }

    fn write_words(
        &mut self,
        words: &[(Word, ir::Type)],
        base: Operand,
        values: [Operand; 2],
        span: Span,
    ) {
        let is_split = words.len() > 1 && !matches!(words[0].0, Word::Local(_));
        self.as_one_step(is_split, span, |lowering| {
            for (&(word, _), value) in words.iter().zip(values) {
                match lowering.place_of(word, base, span) {
                    Ok(to) => {
                        lowering
                            .pass
                            .builder
                            .emit(span, |next| Op::Store { to, value, next })
                    }
                    Err(local) => lowering.pass.builder.assign(span, local, value),
                }
            }
        });
    }

    /// The word of shared memory, or else the local.
    fn place_of(&mut self, word: Word, base: Operand, span: Span) -> Result<Place, Local> {
        match word {
            Word::Local(local) => Err(local),
            Word::Shared(shared) => Ok(Place::Shared(shared)),
            Word::Field(field) => Ok(Place::Field(
                self.in_local(base, ir::Type::Pointer, span),
                field,
            )),
        }
    }

    fn storage(&self, root: Root) -> Option<Storage> {
        match root {
            Root::Object(key) => Some(self.lessons.objects[&key].storage),
            Root::Heap(_) => None,
        }
    }

    /// What a cell is taken to hold until a store says otherwise.
    fn presumed(&self, cell: Cell) -> Holding {
        match self.describe(cell).0 {
            Type::Data => Holding::Data,
            Type::Pointer(_) => Holding::Node { marked: false },
            Type::Other(what) => Holding::Opaque(what),
            _ => Holding::Number,
        }
    }

    fn learn(&mut self, cell: Cell, form: &Form, span: Span) -> Result<()> {
        let is_shared = |root: Root| {
            !matches!(
                self.storage(root),
                Some(Storage::Automatic | Storage::ThreadLocal(_))
            )
        };
        let depth = |root: Root| match root {
            Root::Object(key) => self.lessons.objects[&key].depth,
            Root::Heap(_) => (0, 0),
        };
        let is_pointer = || self.describe(cell).0.pointee().is_some();
        let known = self.lessons.holdings.get(&cell);
        let learnt = match (form, known) {
            (Form::Data(_), _) if self.describe(cell).1.contains('[') => {
                return refuse(
                    span,
                    "an array of client's values",
                    "keep each value in a node of its own",
                );
            }
            (Form::Reference(places), _)
                if is_shared(cell.root)
                    && places.cases.iter().any(|case| {
                        self.storage(case.1.root).is_none() || !is_shared(case.1.root)
                    }) =>
            {
                return refuse(
                    span,
                    "sharing a pointer to a local variable or into a node",
                    "store a pointer to the node itself",
                );
            }
            (Form::Reference(places), _)
                if places
                    .cases
                    .iter()
                    .any(|case| depth(case.1.root) > depth(cell.root)) =>
            {
                return refuse(
                    span,
                    "keeping a pointer to a local that ends sooner",
                    "declare the local in the outer block or function",
                );
            }
            (Form::Reference(places), Some(Holding::Reference(known))) => {
                let more = places
                    .cases
                    .iter()
                    .map(|case| case.1)
                    .filter(|target| !known.contains(target));
                Holding::Reference(known.iter().copied().chain(more).collect())
            }
            (Form::Node { mark, .. }, None | Some(Holding::Node { marked: false })) => {
                Holding::Node {
                    marked: *mark != ZERO,
                }
            }
            (Form::Number(1), Some(Holding::Node { .. })) => Holding::Node { marked: true },
            (Form::Number(1), None) if is_pointer() => Holding::Node { marked: true },
            // A pointer that has not been followed back to its source yet looks like one to a node.
            (_, Some(known)) if *known != (Holding::Node { marked: false }) => return Ok(()),
            (Form::Reference(places), _) => {
                Holding::Reference(places.cases.iter().map(|case| case.1).collect())
            }
            (Form::Data(_), _) => Holding::Data,
            (Form::Address(_), _) => Holding::Address,
            (Form::Opaque(_) | Form::Size(_), _) => Holding::Opaque(form.describe()),
            _ => return Ok(()),
        };
        if known != Some(&learnt) {
            self.lessons.holdings.insert(cell, learnt);
            self.pass.has_learnt = true;
            self.pass.words.remove(&cell);
        }
        Ok(())
    }

    fn words(&mut self, cell: Cell) -> Words {
        if let Some(words) = self.pass.words.get(&cell) {
            return words.clone();
        }
        let (ty, name) = self.describe(cell);
        let constant = self
            .lessons
            .constants
            .get(&cell)
            .copied()
            .flatten()
            .map(Holding::Constant);
        let holding = constant
            .or_else(|| self.lessons.holdings.get(&cell).cloned())
            .unwrap_or_else(|| self.presumed(cell));
        let is_in_node = |target: &Cell| matches!(target.root, Root::Heap(_));
        let types: &[ir::Type] = match &holding {
            Holding::Number if ty == Type::Bool => &[ir::Type::Bool],
            Holding::Data => &[ir::Type::Data],
            Holding::Node { marked: true } => &[ir::Type::Pointer, ir::Type::Bool],
            Holding::Node { .. } => &[ir::Type::Pointer],
            Holding::Address => &[ir::Type::Address],
            Holding::Reference(targets) if targets.iter().any(is_in_node) => {
                &[ir::Type::Int, ir::Type::Pointer]
            }
            Holding::Number | Holding::Reference(_) => &[ir::Type::Int],
            // The access to a node counts, whatever becomes of its value.
            Holding::Opaque(_) if is_in_node(&cell) => &[ir::Type::Bool],
            Holding::Opaque(_) | Holding::Constant(_) => &[],
        };
        let mut words = Vec::new();
        for &ty in types {
            let name = if words.is_empty() || ty != ir::Type::Bool || name.is_empty() {
                name.clone()
            } else {
                format!("{name}.mark")
            };
            words.push((self.add_word(cell.root, &name, ty), ty));
        }
        self.pass.has_learnt |= self
            .lessons
            .used
            .entry(cell.root)
            .or_default()
            .insert(cell.offset);
        self.pass
            .words
            .entry(cell)
            .insert(Words { holding, words })
            .get()
            .clone()
    }

    fn add_word(&mut self, root: Root, name: &str, ty: ir::Type) -> Word {
        let zero = match ty {
            ir::Type::Data if self.lessons.empty != Some(0) => Constant::Undefined,
            _ => ty.zero(),
        };
        let storage = match root {
            Root::Heap(record) => {
                let owner = self.struct_id(record);
                return Word::Field(self.pass.builder.add_field(owner, name, ty));
            }
            Root::Object(key) => self.lessons.objects[&key].storage,
        };
        let builder = &mut self.pass.builder;
        match storage {
            Storage::Automatic => Word::Local(builder.add_local(name, ty)),
            Storage::Static => Word::Shared(builder.add_shared(name, ty, zero)),
            Storage::Allocated => Word::Shared(builder.add_shared(name, ty, Constant::Undefined)),
            Storage::ThreadLocal(number) => {
                let first = match ty {
                    _ if number == 0 => zero,
                    ir::Type::Int | ir::Type::Bool => {
                        i32::try_from(number).map_or(Constant::Undefined, Constant::Int)
                    }
                    _ => Constant::Undefined,
                };
                Word::Local(builder.add_thread_local(name, ty, first))
            }
        }
    }
}
