//! What looks like a call but is part of the language: `CAS`, `assert`, `assume` and lists.

use super::call::exactly;
use super::expression::Value;
use super::place::{Cell, Location, Shape};
use super::types::Ty;
use super::{Lowering, Result};
use crate::ir::{Builder, CasWord, Local, Op, Operand, Order, Pc};
use crate::source::{Diagnostic, Span};
use crate::syntax::prog::tree::{Expr, ExprKind, Name};

pub(super) const NAMES: [&str; 3] = ["CAS", "assert", "assume"];

const MAX_CAS_WORDS: usize = 64;

/// A word of a CAS whose place may still depend on an index.
#[derive(Clone, Copy)]
struct Word<'a> {
    location: Location<'a>,
    expected: Operand,
    new: Operand,
}

impl<'a> Lowering<'a> {
    /// Goes on if the condition holds, and else ends in `otherwise`.
    pub(super) fn require(
        &mut self,
        test: &'a Expr<'a>,
        otherwise: Op,
        span: Span,
    ) -> Result<Value<'a>> {
        let [yes, no] = self.labels();
        self.condition(test, yes, no)?;
        self.builder.place(span, no);
        self.builder.end(span, otherwise);
        self.builder.place(span, yes);
        Ok(Value::VOID)
    }

    /// Evaluates the paths to the places, the expected values and the new ones, then swaps.
    pub(super) fn cas(
        &mut self,
        arguments: &'a [Expr<'a>],
        span: Span,
        yes: Pc,
        no: Pc,
    ) -> Result<()> {
        let [places, expected, new] = exactly("CAS", arguments, span)?;
        let count = words_of(places).len();
        if count > MAX_CAS_WORDS {
            let message = format!("a `CAS` has at most {MAX_CAS_WORDS} words");
            return Err(Diagnostic::at(places.span, message));
        }
        if let Some(odd) = [expected, new]
            .iter()
            .find(|it| words_of(it).len() != count)
        {
            return Err(Diagnostic::at(
                odd.span,
                "expected one value for each place of the `CAS`",
            ));
        }
        let mut locations = Vec::new();
        for place in words_of(places) {
            let location = match &*place.kind {
                ExprKind::AddressOf(place) => self.location(place)?,
                _ => self.location(place)?,
            };
            if let Cell::Local(_) = location.cell {
                let message =
                    "`CAS` needs a shared variable or a field, but only one thread sees this";
                return Err(Diagnostic::at(place.span, message));
            }
            locations.push(location);
        }
        let mut operands = |values| {
            let pairs = words_of(values).iter().zip(&locations);
            pairs
                .map(|(value, at)| self.value_as(value, at.ty))
                .collect::<Result<Vec<_>>>()
        };
        let values = operands(expected)?.into_iter().zip(operands(new)?);
        let words: Vec<_> = std::iter::zip(locations, values)
            .map(|(location, (expected, new))| Word {
                location,
                expected,
                new,
            })
            .collect();
        emit_cas(&mut self.builder, &words, &mut Vec::new(), span, (yes, no))
    }

    /// `list.add(p)`, `list.remove(p)` or `list.clear()`.
    pub(super) fn update_list(
        &mut self,
        list: &'a Expr<'a>,
        method: Name<'a>,
        arguments: &'a [Expr<'a>],
        span: Span,
    ) -> Result<Value<'a>> {
        let (location, element_type) = self.list(list, method)?;
        let element = match method.text {
            "clear" => exactly::<0>("clear", arguments, span).map(|_| None)?,
            "add" | "remove" => {
                let [element] = exactly(method.text, arguments, span)?;
                Some(self.value_as(element, element_type)?)
            }
            name => {
                return Err(
                    Diagnostic::at(method.span, format!("a list has no method `{name}`"))
                        .with_help("it has `add`, `remove`, `contains` and `clear`"),
                );
            }
        };
        self.on_list(location, span, |list, next| match element {
            None => Op::ListClear { list, next },
            Some(element) if method.text == "add" => Op::ListAdd {
                list,
                element,
                next,
            },
            Some(element) => Op::ListRemove {
                list,
                element,
                next,
            },
        })?;
        Ok(Value::VOID)
    }

    pub(super) fn list_contains(
        &mut self,
        list: &'a Expr<'a>,
        method: Name<'a>,
        arguments: &'a [Expr<'a>],
        span: Span,
        (yes, no): (Pc, Pc),
    ) -> Result<()> {
        let (location, element_type) = self.list(list, method)?;
        let [element] = exactly(method.text, arguments, span)?;
        let element = self.value_as(element, element_type)?;
        self.on_list(location, span, |list, _| Op::ListContains {
            list,
            element,
            yes,
            no,
        })
    }

    /// The list before the `.` of a method, and the type of its elements.
    fn list(&mut self, list: &'a Expr<'a>, method: Name) -> Result<(Location<'a>, Ty<'a>)> {
        let location = if let ExprKind::Call(..) = *list.kind {
            let value = self.value(list)?;
            Location::local(self.in_local(value, list.span), value.ty)
        } else {
            self.location(list)?
        };
        if let Ty::List(pointee) = location.ty {
            return Ok((location, Ty::Pointer(pointee)));
        }
        let found = self.declarations.describe(location.ty);
        let error = Diagnostic::at(
            method.span,
            format!("only a list has methods, and this is {found}"),
        );
        let is_shared = matches!(
            (location.cell, location.shape),
            (Cell::Memory(_), Shape::Word)
        );
        Err(if is_shared {
            error.with_help(
                "it is atomic already: read it, assign it, or use `CAS(&place, old, new)`",
            )
        } else {
            error
        })
    }

    fn on_list(&mut self, list: Location, span: Span, op: impl Fn(Local, Pc) -> Op) -> Result<()> {
        list.access(&mut self.builder, span, |builder, cell| {
            let Cell::Local(list) = cell else {
                unreachable!("only locals and thread-locals are lists");
            };
            builder.emit(span, |next| op(list, next));
            Ok(())
        })
    }
}

fn words_of<'a>(argument: &'a Expr<'a>) -> &'a [Expr<'a>] {
    match &*argument.kind {
        ExprKind::Tuple(words) => words,
        _ => std::slice::from_ref(argument),
    }
}

/// Writes one CAS for each choice of cells that the indices of the `open` words allow.
fn emit_cas(
    builder: &mut Builder,
    open: &[Word],
    chosen: &mut Vec<CasWord>,
    span: Span,
    (success, failure): (Pc, Pc),
) -> Result<()> {
    let Some((
        &Word {
            location,
            expected,
            new,
        },
        rest,
    )) = open.split_first()
    else {
        let words = chosen.clone();
        builder.end(
            span,
            Op::Cas {
                words,
                order: Order::SeqCst,
                failure_order: Order::SeqCst,
                weak: false,
                success,
                failure,
            },
        );
        return builder.count_work(span, chosen.len());
    };
    location.access(builder, span, |builder, cell| {
        // No execution reaches an access to a client's node.
        if let Cell::Memory(place) = cell {
            chosen.push(CasWord {
                place,
                expected,
                new,
                found: None,
            });
            emit_cas(builder, rest, chosen, span, (success, failure))?;
            chosen.pop();
        }
        Ok(())
    })
}
