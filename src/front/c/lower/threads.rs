//! What each thread has of its own: `errno`, its id, and its values for keys. Also `pthread_once`.

use super::Lowering;
use super::access::Storage;
use super::call::Call;
use super::exchange::Exchange;
use super::objects::address;
use super::value::{Scalar, Value};
use crate::front::c::fault::{Fault, Result};
use crate::front::c::tokens::Extent;
use crate::front::c::tree::Relation;
use crate::front::c::types::Ty;
use crate::ir::{
    Arithmetic, Comparison, Constant, GlobalId, Local, Op, Operand, Order, Place, Type, Word,
};

#[derive(Default)]
pub(super) struct State {
    errno: Option<GlobalId>,
    /// The number of a key is its position, from 1.
    keys: Vec<Key>,
}

#[derive(Clone, Copy)]
struct Key {
    /// The call that creates it.
    site: Extent,
    value: Local,
    /// Set once that call has run.
    exists: GlobalId,
}

impl Lowering<'_, '_> {
    /// The address of `errno`.
    pub(super) fn errno(&mut self) -> Scalar {
        let errno = self.threads.errno.unwrap_or_else(|| {
            let variable = self.variable_in_memory("errno", Ty::INT, true);
            self.builder.add_frame(variable, true)
        });
        address(*self.threads.errno.insert(errno), Ty::INT)
    }

    /// `None` if the function is none of these.
    pub(super) fn thread_call(&mut self, call: &Call) -> Result<Option<Value>> {
        let at = call.at;
        Ok(Some(match call.name {
            "__errno_location" | "__error" | "__errno" => {
                let condition = "`errno` starts as 0, and no other code changes it";
                self.builder.add_condition(condition.to_owned());
                Value::Scalar(self.errno())
            }
            "pthread_self" | "thrd_current" | "gettid" => {
                let condition = format!("`{}` yields a small number, which is not zero", call.name);
                self.builder.add_condition(condition);
                // No thread has the number zero, and that of `init` has none of the others'.
                let (id, first) = (
                    self.thread_id(),
                    if self.builder.is_in_init() { 1 } else { 2 },
                );
                Value::of(self.compute(Arithmetic::Add, Word::ADDRESS, id, first.into(), at))
            }
            "pthread_equal" | "thrd_equal" => {
                let (left, right) = (
                    Value::Scalar(self.scalar_argument(call, 0)?),
                    Value::Scalar(self.scalar_argument(call, 1)?),
                );
                self.truth(at, |this, yes, no| {
                    this.compare(Relation::Equal, &left, &right, Ty::SIZE, at, (yes, no))
                })?
            }
            "pthread_key_create" | "tss_create" => self.create_key(call)?,
            "pthread_getspecific" | "tss_get" => {
                self.with_key(call, Ty::ADDRESS, |this, key| {
                    let copy = this.builder.temporary(Type::Pointer);
                    this.assign(at, copy, key.into());
                    Value::of(copy)
                })?
            }
            "pthread_setspecific" | "tss_set" => {
                let value = self.argument(call, 1)?;
                self.with_key(call, Ty::VOID, |this, key| {
                    this.assign(at, key, value);
                    Value::VOID
                })?;
                Value::of(self.success(call)?)
            }
            "pthread_once" | "call_once" => self.once(call)?,
            "pthread_create" | "thrd_create" | "fork" => {
                let fault = Fault::unsupported(at, "starting a thread");
                return Err(fault.with_help("tmr's client starts the threads: leave a test driver out with `--name FUNCTION=ignore`"));
            }
            _ => return Ok(None),
        }))
    }

    pub(super) fn thread_id(&mut self) -> Operand {
        let id = self.builder.thread_id(None);
        self.scheme.own.extend(id.local());
        id
    }

    fn create_key(&mut self, call: &Call) -> Result<Value> {
        let (at, ty) = (
            call.at,
            call.arguments
                .first()
                .and_then(|it| self.types().pointee(it.ty))
                .unwrap_or(Ty::INT),
        );
        if self.argument(call, 1)? != Operand::NULL {
            self.builder
                .add_condition("no thread ends, so the destructor of a key never runs".to_owned());
        }
        // Each operation has its own copy of a call that runs once.
        let known = self
            .threads
            .keys
            .iter()
            .position(|key| key.site == at && !self.builder.is_in_init());
        let position = known.unwrap_or(self.threads.keys.len());
        if known.is_none() {
            let (value, variable) = (
                self.builder
                    .add_thread_local("specific", Type::Pointer, Constant::NULL),
                self.variable_in_memory("key exists", Ty::BOOL, true),
            );
            let exists = self.builder.add_global(variable);
            self.threads.keys.push(Key {
                site: at,
                value,
                exists,
            });
        }
        let (place, old, is_first) = (
            Place::global(self.threads.keys[position].exists, Word::unsigned(1)),
            self.builder.temporary(Type::Bool),
            self.builder.label(),
        );
        let was_ghost = std::mem::replace(&mut self.builder.ghost, true);
        self.emit(at, |next| Op::Update {
            old,
            place,
            op: None,
            operand: 1.into(),
            order: Order::Relaxed,
            next,
        });
        self.builder.ghost = was_ghost;
        self.jump_if_equal(at, old.into(), 0.into(), is_first);
        self.refuse(
            Fault::unsupported(at, "creating several keys with one call"),
            false,
        )?;
        self.place(at, is_first);
        let location = self.pointee(call, 0, ty)?;
        self.write(&location, Value::of(position as i64 + 1))?;
        self.success(call).map(Value::of)
    }

    /// Runs `each` on the thread-local for the key that is the first argument.
    fn with_key(
        &mut self,
        call: &Call,
        ty: Ty,
        each: impl Fn(&mut Self, Local) -> Value,
    ) -> Result<Value> {
        let (given, at, mut ways) = (self.argument(call, 0)?, call.at, Vec::new());
        for (number, key) in (1..).zip(self.threads.keys.clone()) {
            let other = self.builder.label();
            self.require(at, Comparison::Equal, given, number.into(), other);
            let value = each(self, key.value);
            ways.push(self.way(value, at));
            self.place(at, other);
        }
        self.refuse(
            Fault::unsupported(at, "a key that has not been created"),
            ways.is_empty(),
        )?;
        let value = self.unknown(ty);
        ways.push(self.way(value, at));
        self.merge(ways, ty, at)
    }

    /// The flag is 0 at first, 1 while the function runs, and 2 after it.
    fn once(&mut self, call: &Call) -> Result<Value> {
        let (flag, function, at) = (
            self.pointee(call, 0, Ty::INT)?,
            self.argument(call, 1)?,
            call.at,
        );
        let Storage::Memory(pointer) = flag.storage else {
            unreachable!("a pointer leads to memory");
        };
        let (again, [runs, done]) = (self.loop_head(at), self.labels());
        let state = self
            .read_with(&flag, Order::Acquire)
            .and_then(|it| self.operand(&it, Ty::INT, at))?;
        self.jump_if_equal(at, state, 2.into(), done);
        let how = Exchange {
            order: Order::Acquire,
            failure_order: Order::Relaxed,
            weak: false,
        };
        self.exchange(
            pointer,
            Ty::INT,
            (&Value::of(0), &Value::of(1)),
            how,
            at,
            (runs, again),
        )?;
        self.place(at, runs);
        let called = self.call_through(
            function,
            &Call {
                arguments: &[],
                result: Ty::VOID,
                is_used: false,
                ..*call
            },
        );
        called.map(drop).or_else(|fault| self.refuse(fault, true))?;
        self.write_with(&flag, Value::of(2), Order::Release)?;
        self.place(at, done);
        Ok(Value::of(0))
    }
}
