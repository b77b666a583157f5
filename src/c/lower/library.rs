//! The functions of the C library and of POSIX threads that have a meaning here.

use lang_c::ast::Expression;
use lang_c::span::Node;

use super::cell::Root;
use super::place::Lvalue;
use super::types::Type;
use super::value::{Form, NULL, Places, Value, ZERO};
use super::{Lowering, Result, refuse};
use crate::ir::{self, Op};
use crate::source::{Diagnostic, Span};

/// They change nothing that the program can see.
const IDLE: &str = "printf fprintf puts fputs putchar perror fflush sched_yield thrd_yield pthread_yield usleep sleep \
    nanosleep _mm_pause __builtin_ia32_pause __builtin_prefetch pthread_self strerror";

const EBUSY: i128 = 16;

impl<'a> Lowering<'a> {
    /// `None` if the name is not known, or not with so many arguments.
    pub(super) fn library(
        &mut self,
        name: &str,
        arguments: &[Value],
        span: Span,
    ) -> Result<Option<Value>> {
        let one = |value: &Value| matches!(value.form, Form::Number(1));
        Ok(Some(match (name, arguments) {
            ("malloc", [size]) | ("aligned_alloc" | "memalign", [_, size]) => {
                self.allocate(size, false, span)?
            }
            ("calloc", [count, size] | [size, count]) if one(count) => {
                self.allocate(size, true, span)?
            }
            ("calloc", _) => self.allocate(&Value::opaque("an array"), true, span)?,
            ("pthread_mutex_destroy" | "pthread_spin_destroy" | "mtx_destroy", [lock]) => {
                let lock = self.pointee(lock.clone(), span)?;
                self.load(&lock, span).map(|_| Value::number(0))?
            }
            ("posix_memalign", [holder, _, size]) => {
                let (holder, node) = (
                    self.pointee(holder.clone(), span)?,
                    self.allocate(size, false, span)?,
                );
                self.store(&holder, node, span).map(|_| Value::number(0))?
            }
            ("free", [pointer]) => self.free(pointer, span)?,
            (
                "memset",
                [
                    pointer,
                    Value {
                        form: Form::Number(0),
                        ..
                    },
                    Value {
                        form: Form::Size(ty),
                        ..
                    },
                ],
            ) => {
                let object = self.pointee(
                    Value {
                        form: pointer.form.clone(),
                        ty: ty.clone().pointer(),
                    },
                    span,
                )?;
                self.zero(&object, span).map(|()| pointer.clone())?
            }
            ("memset" | "memcpy" | "memmove" | "memcmp" | "realloc", _) => {
                return refuse(
                    span,
                    format!("this use of `{name}`"),
                    "assign the fields, or zero a whole struct",
                );
            }
            ("abort" | "exit" | "_Exit" | "__builtin_trap" | "__builtin_unreachable", _) => {
                self.pass.builder.end(
                    span,
                    Op::Fail {
                        message: format!("`{name}` is reached"),
                    },
                );
                Value::VOID
            }
            ("__builtin_expect" | "__builtin_assume_aligned", [value, ..]) => value.clone(),
            ("pthread_mutex_lock" | "pthread_spin_lock" | "mtx_lock", [lock]) => {
                let [again, done] = self.labels();
                self.pass.builder.place(span, again);
                let taken = self.try_lock(lock, span)?;
                self.test(&taken, done, again, span)?;
                self.pass.builder.place(span, done);
                Value::number(0)
            }
            ("pthread_mutex_trylock" | "pthread_spin_trylock" | "mtx_trylock", [lock]) => {
                let taken = self.try_lock(lock, span)?;
                let failed = self.operate(
                    crate::c::integer::Operator::Subtract,
                    &Value::number(1),
                    &taken,
                    span,
                )?;
                self.operate(
                    crate::c::integer::Operator::Multiply,
                    &failed,
                    &Value::number(EBUSY),
                    span,
                )?
            }
            (
                "pthread_mutex_init" | "pthread_spin_init" | "mtx_init",
                [
                    lock,
                    Value {
                        form: Form::Number(0),
                        ..
                    },
                ],
            )
            | ("pthread_mutex_unlock" | "pthread_spin_unlock" | "mtx_unlock", [lock]) => {
                let lock = self.pointee(lock.clone(), span)?;
                self.store(&lock, Value::number(0), span)
                    .map(|_| Value::number(0))?
            }
            _ if IDLE.split(' ').any(|idle| idle == name) => {
                // It may read what it is given a pointer to, such as a string in a node.
                for argument in arguments
                    .iter()
                    .filter(|argument| matches!(argument.form, Form::Reference(_)))
                {
                    let target = self.pointee(argument.clone(), span)?;
                    self.load(&target, span)?;
                }
                self.pass
                    .builder
                    .add_reading(format!("`{name}` does nothing"));
                Value::opaque("a result from the C library")
            }
            _ => return Ok(None),
        }))
    }

    pub(super) fn assert(
        &mut self,
        arguments: &'a [Node<Expression>],
        span: Span,
    ) -> Result<Value> {
        let [test] = arguments else {
            return Err(Diagnostic::at(span, "`assert` takes one argument"));
        };
        // In `assert(test && "why")`, the string only explains.
        let test = match &test.node {
            Expression::BinaryOperator(both)
                if both.node.operator.node == lang_c::ast::BinaryOperator::LogicalAnd
                    && matches!(both.node.rhs.node, Expression::StringLiteral(_)) =>
            {
                &both.node.lhs
            }
            _ => test,
        };
        let [holds, fails] = self.labels();
        self.condition(test, holds, fails)?;
        self.pass.builder.place(span, fails);
        self.pass.builder.end(
            span,
            Op::Fail {
                message: "the assertion fails".to_owned(),
            },
        );
        self.pass.builder.place(span, holds);
        Ok(Value::VOID)
    }

    pub(super) fn allocate(&mut self, size: &Value, zeroed: bool, span: Span) -> Result<Value> {
        let (ty, record) = match &size.form {
            Form::Size(ty) => match ty.plain() {
                Type::Struct(record) if !self.is_incomplete(ty) => (ty.plain().clone(), *record),
                _ => {
                    return refuse(
                        span,
                        "allocating anything but one struct",
                        "write `malloc(sizeof(struct node))`",
                    );
                }
            },
            _ => {
                return refuse(
                    span,
                    "allocating an array, or a computed size,",
                    "write `malloc(sizeof(struct node))`",
                );
            }
        };
        self.pass
            .builder
            .add_reading("allocation never fails".to_owned());
        let places = match self.pass.unallocated.take_if(|instance| instance.1 == ty) {
            Some((instance, _)) => Places::one(instance.first(), NULL),
            None => {
                let (to, of) = (
                    self.pass.builder.temporary(ir::Type::Pointer),
                    self.struct_id(record),
                );
                self.pass
                    .builder
                    .emit(span, |next| Op::New { to, of, next });
                Places::one(Root::Heap(record).first(), to.into())
            }
        };
        let object = Lvalue { places, ty };
        if zeroed {
            self.zero(&object, span)?;
        }
        Ok(Self::address_of(object))
    }

    fn free(&mut self, pointer: &Value, span: Span) -> Result<Value> {
        let op = match pointer.form {
            Form::Reference(_) => Op::Unsupported {
                message: "this frees something that is no node".to_owned(),
            },
            _ => {
                let (pointer, [next]) = (self.unmarked(pointer, span)?, self.labels());
                self.pass.builder.end(span, Op::Delete { pointer, next });
                self.pass.builder.place(span, next);
                return Ok(Value::VOID);
            }
        };
        self.pass.builder.end(span, op);
        Ok(Value::VOID)
    }

    fn try_lock(&mut self, lock: &Value, span: Span) -> Result<Value> {
        let lock = self.pointee(lock.clone(), span)?;
        let free = Value {
            form: Form::Int(ZERO),
            ty: Type::Bool,
        };
        Ok(self
            .compare_and_swap(&lock, &free, Value::number(1), false, span)?
            .1)
    }
}
