//! What is to be proved, whatever the strategy.

use itertools::Itertools;

use crate::ir::{Argument, Comparison, Constant, Op, Operation, Options, Pc, Program, Type};
use crate::observer::{RETIRE, Scheme};
use crate::proof::model::{Extension, FamilyId, Model, Possible};
use crate::proof::watch::Watcher;
use crate::proof::weak;
use crate::spec::{Adt, Codes, When};

/// One program, after its reductions, with all that the strategies for it share.
pub(in crate::proof) struct Goal<'a> {
    pub(in crate::proof) model: Model,
    pub(in crate::proof) scheme: &'a Scheme,
    pub(in crate::proof) watcher: Watcher,
    pub(in crate::proof) options: Options,
    pub(in crate::proof) adt: Adt,
    /// The numbers that are never a client's value.
    pub(in crate::proof) reserved: Vec<i64>,
    /// The one way in which the program orders keys.
    pub(in crate::proof) key_order: Option<(Comparison, Extension)>,
    /// How the client passes values. It must get them back in the same way.
    pub(in crate::proof) value_extension: Option<Extension>,
    /// The entries of the operations that hand back a value.
    pub(in crate::proof) yielding: Vec<Pc>,
    pub(in crate::proof) memory: weak::Argument,
    /// What its reductions take for granted.
    pub(in crate::proof) conditions: Vec<String>,
    /// Whether some node may be freed.
    pub(in crate::proof) frees: bool,
    pub(in crate::proof) frees_records: bool,
    /// The families whose nodes may be retired or deleted. Each disposal is checked for that.
    pub(in crate::proof) mortal: Vec<FamilyId>,
}

impl<'a> Goal<'a> {
    pub(in crate::proof) fn new(model: Model, scheme: &'a Scheme, options: Options) -> Self {
        let watcher = Watcher::new(&model, scheme);
        let has = |test: fn(&Op) -> bool| model.program.code.iter().any(|it| test(&it.op));
        let deleted = model.program.code.iter().flat_map(|it| {
            if let Op::Delete { pointer, .. } = it.op {
                model.values.of(pointer)
            } else {
                Default::default()
            }
        });
        let deleted: Vec<FamilyId> = deleted
            .filter_map(|it| {
                if let Possible::Pointer(site, _) = it {
                    Some(model.sites[&site].family)
                } else {
                    None
                }
            })
            .collect();
        // Any history is linearizable if no result depends on the content.
        let mut cases = model
            .program
            .operations
            .iter()
            .flat_map(|it| it.role.method().cases);
        let is_observed = cases.any(|case| case.when != When::Always || case.yields);
        let deletes = !deleted.is_empty();
        let retired = model.program.code.iter().flat_map(|it| match &it.op {
            Op::Invoke {
                call: RETIRE,
                arguments,
                ..
            } => model.values.of(arguments[0]),
            _ => Default::default(),
        });
        let retired = retired.filter_map(|it| {
            if let Possible::Pointer(site, _) = it {
                Some(model.sites[&site].family)
            } else {
                None
            }
        });
        let mortal = retired.chain(deleted.iter().copied()).unique().collect();
        let retires = has(|op| matches!(op, Op::Invoke { call: RETIRE, .. }));
        Self {
            frees: !scheme.recycles && (deletes || retires && !watcher.never_frees),
            frees_records: deleted.iter().any(|&family| {
                model
                    .hints
                    .record_mark
                    .is_some_and(|mark| model.field_at(family, mark.into()).is_some())
            }),
            mortal,
            memory: weak::Argument::default(),
            conditions: Vec::new(),
            reserved: reserved(&model),
            key_order: key_order(&model),
            value_extension: value_extension(&model.program),
            yielding: yielding(&model.program),
            adt: if is_observed {
                model.program.adt()
            } else {
                Adt::None
            },
            model,
            scheme,
            watcher,
            options,
        }
    }

    pub(in crate::proof) fn returns_value(&self, operation: &Operation) -> bool {
        self.yielding.contains(&operation.entry)
    }
}

fn value_extension(program: &Program) -> Option<Extension> {
    let inserting = program
        .operations
        .iter()
        .filter(|it| it.role.method().takes_value);
    let values = inserting
        .flat_map(|it| &it.parameters)
        .filter(|it| it.argument == Argument::Value);
    values
        .map(|it| Extension::of(it.word))
        .all_equal_value()
        .ok()
}

fn yielding(program: &Program) -> Vec<Pc> {
    let yields = |pc: &Pc| matches!(program.code[*pc].op, Op::Return { value: Some(_), .. });
    let entries = program.operations.iter().map(|operation| operation.entry);
    entries
        .filter(|&entry| {
            program
                .reverse_postorder(std::iter::once(entry))
                .iter()
                .any(yields)
        })
        .collect()
}

/// Whether the client's keys or values are of the built-in type, which has special values.
pub(super) fn has_builtin_data(program: &Program) -> bool {
    let mut parameters = program.operations.iter().flat_map(|it| &it.parameters);
    parameters.any(|it| program.locals[it.local].ty == Type::Data)
}

fn reserved(model: &Model) -> Vec<i64> {
    let special = [Constant::EMPTY, Constant::MIN_VAL, Constant::MAX_VAL].map(Constant::number);
    let mut numbers: Vec<i64> = special
        .into_iter()
        .flatten()
        .filter(|_| has_builtin_data(&model.program))
        .collect();
    for operation in &model.program.operations {
        if let Codes::Value(list) = &operation.codes {
            numbers.extend(list.iter().map(|entry| entry.0));
        }
    }
    numbers
}

pub(super) fn key_order(model: &Model) -> Option<(Comparison, Extension)> {
    model
        .program
        .code
        .iter()
        .find_map(|instruction| match instruction.op {
            Op::Branch {
                test, left, right, ..
            } if test != Comparison::Equal => [left, right]
                .into_iter()
                .flat_map(|it| model.values.of(it))
                .find_map(|value| match value {
                    Possible::Key(extension) => Some((test, extension)),
                    _ => None,
                }),
            _ => None,
        })
}
