//! The locks, condition variables and semaphores of POSIX and C11.

use super::Lowering;
use super::access::Storage;
use super::call::Call;
use super::exchange::Exchange;
use super::value::{Scalar, Value};
use crate::front::c::entities::Binding;
use crate::front::c::fault::{Fault, Result};
use crate::front::c::types::{Cell, Ty};
use crate::ir::{Arithmetic, Comparison, LockMode, Op, Operand, Order, Pc, Place, Type, Word};

const EBUSY: i64 = 16;
const EINVAL: i64 = 22;
const NANOSECONDS: i64 = 1_000_000_000;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Patience {
    Waits,
    Tries,
    TimesOut,
}

impl Lowering<'_, '_> {
    /// `None` if the function is none of these.
    pub(super) fn lock_call(&mut self, call: &Call) -> Result<Option<Value>> {
        let name = call.name.strip_prefix("pthread_").unwrap_or(call.name);
        let Some((kind, action)) = name.split_once('_').filter(|_| {
            name != call.name || name.starts_with(['m', 'c', 's']) && name.find('_') == Some(3)
        }) else {
            return Ok(None);
        };
        let (at, is_lock) = (call.at, matches!(kind, "mutex" | "spin" | "rwlock" | "mtx"));
        match (kind, action) {
            ("mutexattr", "settype" | "setrobust") | ("mtx", "init") => {
                // Only a plain mutex, and for C11 a timed one, behaves as the IR's lock does.
                let given = self.argument(call, 1)?.number();
                let plain = if kind == "mtx" {
                    self.constant_named("mtx_plain", call)?
                } else {
                    0
                };
                if given != Some(plain)
                    && (kind != "mtx" || given != Some(self.constant_named("mtx_timed", call)?))
                {
                    return Err(Fault::unsupported(
                        at,
                        "a recursive, robust or error-checking mutex",
                    ));
                }
                if kind == "mtx" {
                    self.set_state(call, 0.into())?;
                }
            }
            ("mutexattr" | "condattr" | "rwlockattr", "init") => self.set_state(call, 0.into())?,
            ("mutexattr" | "condattr" | "rwlockattr" | "cond" | "cnd", "destroy") => {
                self.set_state(call, Operand::UNDEFINED)?
            }
            ("mutexattr" | "condattr" | "rwlockattr", "setpshared" | "setclock") => {}
            (_, "init") if is_lock || matches!(kind, "cond" | "cnd") => {
                if matches!(kind, "mutex" | "rwlock" | "cond") {
                    self.consult_attributes(call)?;
                }
                self.set_state(call, 0.into())?;
                self.touch_end(call)?;
            }
            (_, "destroy") if is_lock => {
                let (place, [busy, done]) = (self.state(call, 0)?, self.labels());
                let state = self.builder.temporary(Type::Int);
                self.emit(at, |next| Op::load(state, place, Order::Plain, next));
                self.require(at, Comparison::Equal, state.into(), 0.into(), busy);
                self.set_state(call, Operand::UNDEFINED)?;
                self.goto(at, done);
                self.place(at, busy);
                self.fail(at, "a lock is destroyed while it is held");
                self.place(at, done);
            }
            (_, "unlock") if is_lock => {
                let place = self.state(call, 0)?;
                self.emit(at, |next| Op::Unlock { place, next });
            }
            (_, "lock" | "wrlock" | "rdlock") if is_lock => {
                return self.lock(call, Patience::Waits).map(Some);
            }
            (_, "trylock" | "trywrlock" | "tryrdlock") if is_lock => {
                return self.lock(call, Patience::Tries).map(Some);
            }
            (_, "timedlock" | "timedwrlock" | "timedrdlock") if is_lock => {
                return self.lock(call, Patience::TimesOut).map(Some);
            }
            ("cond" | "cnd", "signal" | "broadcast") | ("sem", "destroy") => {
                self.consult(call, 0, Ty::INT)?;
            }
            ("cond" | "cnd", "wait" | "timedwait") => {
                return self.wait(call, action == "timedwait").map(Some);
            }
            ("sem", "init") => {
                let count = self.argument(call, 2)?;
                self.set_state(call, count)?;
                self.touch_end(call)?;
            }
            ("sem", "post") => {
                let count = self.state_pointer(call, 0)?;
                self.update(
                    count,
                    Ty::INT,
                    Some(Arithmetic::Add),
                    Value::of(1),
                    Order::Release,
                    at,
                )?;
            }
            ("sem", "wait") => self.take_permit(call)?,
            _ => return Ok(None),
        }
        self.success(call).map(|code| Some(Value::of(code)))
    }

    /// A constant of `<threads.h>`, whose value is the library's choice.
    fn constant_named(&self, name: &str, call: &Call) -> Result<i64> {
        let found = self
            .source
            .code
            .units
            .iter()
            .find_map(|unit| match unit.ordinary.get(name) {
                Some(&Binding::Constant(value, _)) => Some(value as i64),
                _ => None,
            });
        found.ok_or_else(|| {
            Fault::unsupported(call.at, &format!("`{}` with no `{name}`", call.name))
        })
    }

    fn is_c11(call: &Call) -> bool {
        call.name.starts_with("mtx") || call.name.starts_with("cnd") || call.name.starts_with("tss")
    }

    pub(super) fn success(&self, call: &Call) -> Result<i64> {
        if Self::is_c11(call) {
            self.constant_named("thrd_success", call)
        } else {
            Ok(0)
        }
    }

    fn failure(&self, call: &Call, patience: Patience) -> Result<i64> {
        match (Self::is_c11(call), patience) {
            (true, Patience::Tries) => self.constant_named("thrd_busy", call),
            (true, _) => self.constant_named("thrd_timedout", call),
            (false, Patience::Tries) => Ok(EBUSY),
            (false, _) => Ok(if self.source.code.target.is_apple {
                60
            } else {
                110
            }),
        }
    }

    /// What a call with a deadline returns if it does not succeed.
    fn timeout_code(&mut self, call: &Call, position: usize) -> Result<Value> {
        let invalid = match Self::is_c11(call) {
            true => self.constant_named("thrd_error", call)?,
            false => EINVAL,
        };
        let late = self.failure(call, Patience::TimesOut)?;
        let [valid, wrong] = self.labels();
        self.consult(call, position, Ty::LONG)?;
        self.test_nanoseconds(call, position, (valid, wrong))?;
        self.merge(
            vec![(valid, Value::of(late)), (wrong, Value::of(invalid))],
            Ty::INT,
            call.at,
        )
    }

    /// What a sleep returns, whose time is at that position.
    pub(super) fn sleep_code(&mut self, call: &Call, position: usize) -> Result<Value> {
        let invalid = match call.name {
            "nanosleep" => -1,
            "thrd_sleep" => -2,
            _ => EINVAL,
        };
        let (at, [valid, wrong, failed]) = (call.at, self.labels());
        let seconds = self.consult(call, position, Ty::LONG)?;
        let is_positive = self.builder.label();
        self.branch(at, Comparison::Less, seconds, 0.into(), wrong, is_positive);
        self.place(at, is_positive);
        self.test_nanoseconds(call, position, (valid, wrong))?;
        self.place(at, wrong);
        if call.name == "nanosleep" {
            let errno = self.errno();
            let place = self.place_of(&errno, &Cell::new(0, Word::signed(4), Type::Int));
            self.emit(at, |next| {
                Op::store(place, EINVAL.into(), Order::Plain, next)
            });
        }
        self.goto(at, failed);
        self.merge(
            vec![(valid, Value::of(0)), (failed, Value::of(invalid))],
            Ty::INT,
            at,
        )
    }

    /// Goes to the first label if the nanoseconds of a `timespec` are in range, and else to the second.
    fn test_nanoseconds(
        &mut self,
        call: &Call,
        position: usize,
        (valid, invalid): (Pc, Pc),
    ) -> Result<()> {
        let (at, time) = (call.at, self.state_pointer(call, position)?);
        let field = self.moved(time, 8, at);
        let value = self.read_with(&self.pointed_to(field, Ty::LONG, at), Order::Relaxed)?;
        let nanoseconds = self.operand(&value, Ty::LONG, at)?;
        self.branch(
            at,
            Comparison::Below,
            nanoseconds,
            NANOSECONDS.into(),
            valid,
            invalid,
        );
        Ok(())
    }

    fn state_pointer(&mut self, call: &Call, position: usize) -> Result<Scalar> {
        match self.pointee(call, position, Ty::INT)?.storage {
            Storage::Memory(pointer) => Ok(self.settled(pointer, call.at)),
            _ => unreachable!("a pointer leads to memory"),
        }
    }

    /// The `int` at the start of a lock.
    fn state(&mut self, call: &Call, position: usize) -> Result<Place> {
        let (pointer, argument) = (
            self.state_pointer(call, position)?,
            &call.arguments[position],
        );
        let [wanted, given] = [argument.ty, argument.written_as].map(|ty| {
            let lock = self.types().pointee(ty)?;
            let is_union = self.types().record(lock)?.is_union;
            self.types().size(lock).filter(|_| is_union)
        });
        if wanted
            .zip(given)
            .is_some_and(|(wanted, given)| wanted != given)
        {
            return Err(Fault::unsupported(
                call.at,
                "a lock of another kind than the call takes",
            ));
        }
        Ok(self.place_of(&pointer, &Cell::new(0, Word::signed(4), Type::Int)))
    }

    /// Reads what an argument points to. The library would, so it must be there and have been set.
    fn consult(&mut self, call: &Call, position: usize, ty: Ty) -> Result<Operand> {
        let (location, after) = (self.pointee(call, position, ty)?, self.builder.label());
        let value = self.read_with(&location, Order::Relaxed)?;
        let operand = self.operand(&value, ty, call.at)?;
        self.jump_if_equal(call.at, operand, 0.into(), after);
        self.place(call.at, after);
        Ok(operand)
    }

    fn consult_attributes(&mut self, call: &Call) -> Result<()> {
        let attributes = self.argument(call, 1)?;
        if attributes.number() != Some(0) {
            let after = self.builder.label();
            self.jump_if_equal(call.at, attributes, 0.into(), after);
            self.consult(call, 1, Ty::INT)?;
            self.place(call.at, after);
        }
        Ok(())
    }

    /// Reads the last `int` of a lock, of which only the first has a meaning.
    fn touch_end(&mut self, call: &Call) -> Result<()> {
        let lock = self.types().pointee(call.arguments[0].ty);
        let Some(bytes @ 8..) = lock.and_then(|it| self.types().size(it)) else {
            return Ok(());
        };
        let start = self.state_pointer(call, 0)?;
        let end = self.moved(start, i64::from(bytes) - 4, call.at);
        self.read_with(&self.pointed_to(end, Ty::INT, call.at), Order::Relaxed)
            .map(drop)
    }

    fn set_state(&mut self, call: &Call, value: Operand) -> Result<()> {
        let place = self.state(call, 0)?;
        self.emit(call.at, |next| Op::store(place, value, Order::Plain, next));
        Ok(())
    }

    fn lock(&mut self, call: &Call, patience: Patience) -> Result<Value> {
        let (place, success) = (self.state(call, 0)?, self.success(call)?);
        if call.name.starts_with("pthread_spin") && self.source.code.target.is_x86 {
            self.builder.add_condition("a spin lock that holds zero is free, although glibc's is only after `pthread_spin_init`".to_owned());
        }
        if patience == Patience::TimesOut && call.name.contains("rwlock") {
            let condition = "no thread waits for a read-write lock that it holds for writing";
            self.builder.add_condition(condition.to_owned());
        }
        let mode = if call.name.ends_with("rdlock") {
            LockMode::Shared
        } else {
            LockMode::Exclusive
        };
        let condition = "each lock is set up whole, and not again while it is in use";
        self.builder.add_condition(condition.to_owned());
        if patience == Patience::Waits {
            self.emit(call.at, |next| Op::Lock {
                place,
                mode,
                weak: false,
                next,
                busy: None,
            });
            return Ok(Value::of(success));
        }
        // C11 lets `mtx_trylock` fail for no reason, and POSIX does not.
        let (failure, weak, [next, busy]) = (
            match patience {
                Patience::TimesOut => self.timeout_code(call, 1)?,
                _ => Value::of(self.failure(call, patience)?),
            },
            Self::is_c11(call) && patience == Patience::Tries,
            self.labels(),
        );
        self.emit(call.at, |_| Op::Lock {
            place,
            mode,
            weak,
            next,
            busy: Some(busy),
        });
        self.merge(
            vec![(next, Value::of(success)), (busy, failure)],
            Ty::INT,
            call.at,
        )
    }

    /// A wait may end with no signal, so signals need no meaning.
    fn wait(&mut self, call: &Call, may_time_out: bool) -> Result<Value> {
        let (place, at, success) = (self.state(call, 1)?, call.at, self.success(call)?);
        let mode = LockMode::Exclusive;
        self.builder.note_wait_for_signal();
        self.consult(call, 0, Ty::INT)?;
        let failure = may_time_out
            .then(|| self.timeout_code(call, 2))
            .transpose()?;
        self.emit(at, |next| Op::Unlock { place, next });
        self.emit(at, |next| Op::Lock {
            place,
            mode,
            weak: false,
            next,
            busy: None,
        });
        let Some(failure) = failure else {
            return Ok(Value::of(success));
        };
        let [yes, no] = self.labels();
        self.emit(at, |_| Op::Choose { yes, no });
        self.merge(vec![(yes, Value::of(success)), (no, failure)], Ty::INT, at)
    }

    fn take_permit(&mut self, call: &Call) -> Result<()> {
        let (pointer, at) = (self.state_pointer(call, 0)?, call.at);
        let (again, done) = (self.loop_head(at), self.builder.label());
        let count = self.read_with(&self.pointed_to(pointer, Ty::INT, at), Order::Relaxed)?;
        let operand = self.operand(&count, Ty::INT, at)?;
        self.jump_if_equal(at, operand, 0.into(), again);
        let fewer =
            Value::of(self.compute(Arithmetic::Subtract, Word::signed(4), operand, 1.into(), at));
        let how = Exchange {
            order: Order::Acquire,
            failure_order: Order::Relaxed,
            weak: false,
        };
        self.exchange(pointer, Ty::INT, (&count, &fewer), how, at, (done, again))?;
        self.place(at, done);
        Ok(())
    }
}
