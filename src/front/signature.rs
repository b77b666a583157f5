//! A program's functions as its users see them, in any language.

use index_vec::IndexVec;

use crate::collections::Set;
use crate::ir::{Type, Word};
use crate::source::Span;

index_vec::define_index_type! {
    pub(crate) struct FunctionId = u32;
}

index_vec::define_index_type! {
    pub(crate) struct RecordId = u32;
}

/// The functions that the program defines, and the structs that they take.
#[derive(Debug, Default)]
pub(crate) struct Library {
    pub(super) functions: IndexVec<FunctionId, Function>,
    pub(super) records: IndexVec<RecordId, Record>,
    /// It is C, whose names say what sets up and tears down, and whose public helpers may be
    /// queries.
    pub(super) follows_c: bool,
}

#[derive(Debug)]
pub(crate) struct Function {
    pub(super) name: String,
    pub(super) parameters: Vec<Parameter>,
    pub(super) result: Shape,
    pub(super) home: Home,
    pub(super) visibility: Visibility,
    pub(super) calls: Vec<FunctionId>,
    /// The functions whose address it takes, also through the initialisers of variables.
    pub(super) mentions: Vec<FunctionId>,
    /// The shared variables that it names, each by a number of its own.
    pub(super) variables: Vec<usize>,
}

/// Operations are looked for in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Home {
    /// The file that is judged.
    Main,
    Header,
    /// Another translation unit.
    Linked,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Visibility {
    Public,
    /// Each user compiles a copy, as of a `static inline` function.
    Copied,
    Private,
}

#[derive(Debug)]
pub(crate) struct Parameter {
    pub(super) name: String,
    /// A transparent union has several.
    pub(super) shapes: Vec<Shape>,
}

/// As much of a type as a client needs.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Shape {
    Void,
    Bool,
    Integer(Word),
    /// `data_t`.
    Data(Word),
    Pointer(Box<Shape>),
    Record(RecordId),
    Function(Vec<Shape>, Box<Shape>),
    Other,
}

#[derive(Debug)]
pub(crate) struct Record {
    pub(super) name: String,
    /// `None` if it is incomplete.
    pub(super) bytes: Option<u32>,
    /// With their offsets.
    pub(super) fields: Vec<(i32, Shape)>,
}

impl Shape {
    pub(super) fn pointee(&self) -> Option<&Self> {
        match self {
            Self::Pointer(pointee) => Some(pointee),
            _ => None,
        }
    }

    /// The struct that it points to.
    pub(super) fn record(&self) -> Option<RecordId> {
        match self.pointee()? {
            Self::Record(record) => Some(*record),
            _ => None,
        }
    }

    pub(super) fn is_callback(&self) -> bool {
        matches!(self.pointee(), Some(Self::Function(..)))
    }

    pub(super) fn is_number(&self) -> bool {
        matches!(self, Self::Bool | Self::Integer(_) | Self::Data(_))
    }

    pub(super) fn shown_as(&self) -> Type {
        match self {
            Self::Bool => Type::Bool,
            Self::Data(_) => Type::Data,
            Self::Pointer(_) => Type::Pointer,
            _ => Type::Int,
        }
    }
}

impl Parameter {
    pub(super) fn shape(&self) -> &Shape {
        &self.shapes[0]
    }
}

impl Function {
    pub(super) fn takes(&self, shape: &Shape) -> bool {
        self.parameters.iter().any(|it| it.shapes.contains(shape))
    }

    /// Whether it takes, returns or hands out such a pointer.
    pub(super) fn handles(&self, shape: &Shape) -> bool {
        let hands_out = |it: &Parameter| it.shape().pointee() == Some(shape);
        self.takes(shape) || self.result == *shape || self.parameters.iter().any(hands_out)
    }
}

impl Library {
    pub(super) fn named(&self, name: &str) -> Option<FunctionId> {
        let namesakes = self
            .functions
            .iter_enumerated()
            .filter(|it| it.1.name == name);
        namesakes.min_by_key(|it| it.1.home).map(|it| it.0)
    }

    /// One access of this word copies a value of the shape.
    pub(super) fn word(&self, shape: &Shape) -> Option<Word> {
        match shape {
            Shape::Bool => Some(Word::unsigned(1)),
            Shape::Integer(word) | Shape::Data(word) => Some(*word),
            Shape::Pointer(_) => Some(Word::ADDRESS),
            Shape::Record(record) => {
                let bytes = u16::try_from(self.records[*record].bytes?).ok();
                bytes.filter(|bytes| *bytes > 0).map(Word::unsigned)
            }
            _ => None,
        }
    }

    /// The offsets of `inner` in `outer`, which is in itself at zero.
    pub(super) fn offsets(&self, outer: RecordId, inner: RecordId) -> Vec<i32> {
        let found = self.embedded(outer).into_iter().filter(|it| it.1 == inner);
        found.map(|it| it.0).collect()
    }

    /// The struct, and the first of those inside it, with their offsets.
    fn embedded(&self, outer: RecordId) -> Vec<(i32, RecordId)> {
        const MOST: usize = 1000;
        let (mut found, mut next) = (vec![(0_i32, outer)], 0);
        while let Some(&(start, record)) = found.get(next).filter(|_| next < MOST) {
            found.extend(
                self.records[record]
                    .fields
                    .iter()
                    .filter_map(|field| match field.1 {
                        Shape::Record(inner) => Some((start.saturating_add(field.0), inner)),
                        _ => None,
                    }),
            );
            next += 1;
        }
        found
    }

    /// Whether the struct has a link to its own kind, or to a part of that.
    pub(super) fn is_linked(&self, record: RecordId) -> bool {
        let parts = self.embedded(record);
        let mut fields = parts.iter().flat_map(|part| &self.records[part.1].fields);
        fields.any(|field| parts.iter().any(|part| field.1.record() == Some(part.1)))
    }

    /// What `roots` reach by one call or more, and with `addresses` also by taking addresses.
    pub(super) fn reach(
        &self,
        roots: impl IntoIterator<Item = FunctionId>,
        addresses: bool,
    ) -> Set<FunctionId> {
        let (mut pending, mut reached): (Vec<_>, _) = (roots.into_iter().collect(), Set::default());
        while let Some(id) = pending.pop() {
            let function = &self.functions[id];
            let next = function
                .calls
                .iter()
                .chain(function.mentions.iter().filter(|_| addresses));
            pending.extend(next.filter(|&&next| next != id && reached.insert(next)));
        }
        reached
    }

    /// What reaches one of `targets` by calls, and they themselves.
    pub(super) fn callers(&self, targets: impl IntoIterator<Item = FunctionId>) -> Set<FunctionId> {
        let mut callers: IndexVec<FunctionId, Vec<FunctionId>> =
            self.functions.iter().map(|_| Vec::new()).collect();
        for (id, function) in self.functions.iter_enumerated() {
            function
                .calls
                .iter()
                .for_each(|&callee| callers[callee].push(id));
        }
        let mut pending: Vec<_> = targets.into_iter().collect();
        let mut found: Set<FunctionId> = pending.iter().copied().collect();
        while let Some(id) = pending.pop() {
            pending.extend(callers[id].iter().filter(|&&caller| found.insert(caller)));
        }
        found
    }
}

/// What only a language can tell about a function, and only at some cost.
pub(super) trait Inspector {
    /// Where it is named in its definition.
    fn span(&mut self, function: FunctionId) -> Span;

    /// Lowers it alone, to see what it does with its parameters.
    fn usage(&mut self, function: FunctionId) -> Result<super::usage::Usage, super::Failure>;
}
