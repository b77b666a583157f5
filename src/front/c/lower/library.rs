//! The functions of the C library and of POSIX that have a meaning here.

use super::Lowering;
use super::access::Location;
use super::call::Call;
use super::value::{Scalar, Value};
use crate::front::c::fault::{Fault, Result};
use crate::front::c::tokens::Extent;
use crate::front::c::types::Ty;
use crate::ir::{Allocation, Arithmetic, Constant, Op, Operand, Order, Type, Word};

/// The greatest second of a clock. Sums of such numbers in nanoseconds do not overflow.
const LAST_SECOND: i64 = u32::MAX as i64;

impl Lowering<'_, '_> {
    /// `None` if the function is not known.
    pub(super) fn library_call(&mut self, call: &Call) -> Result<Option<Value>> {
        let at = call.at;
        let name = call
            .name
            .strip_prefix("__")
            .and_then(|it| it.strip_suffix("_chk"))
            .filter(|it| it.starts_with("mem"));
        if matches!(
            call.name,
            "fprintf" | "__fprintf_chk" | "fputs" | "fputc" | "putc" | "puts"
        ) {
            let condition = "no stream or line that is printed is NULL or closed";
            self.builder.add_condition(condition.to_owned());
        }
        if call.is_used && matches!(call.name, "clock_gettime" | "gettimeofday" | "timespec_get") {
            let condition = "reading the clock never fails";
            self.builder.add_condition(condition.to_owned());
        }
        Ok(Some(match name.unwrap_or(call.name) {
            "malloc" | "valloc" | "_mm_malloc" => self
                .scalar_argument(call, 0)
                .map(|size| self.allocate(size, false, at))?,
            "aligned_alloc" | "memalign" => {
                self.check_alignment(call, 0, 1)?;
                let size = self.scalar_argument(call, 1)?;
                self.allocate(size, false, at)
            }
            "calloc" => self
                .product(call, &[0, 1])
                .map(|size| self.allocate(size, true, at))?,
            "posix_memalign" => {
                self.check_alignment(call, 1, 8)?;
                let (place, size) = (
                    self.pointee(call, 0, Ty::ADDRESS)?,
                    self.scalar_argument(call, 2)?,
                );
                let memory = self.allocate(size, false, at);
                self.write(&place, memory).map(|_| Value::of(0))?
            }
            "free" | "_mm_free" => self
                .argument(call, 0)
                .map(|pointer| self.free(pointer, at))?,
            "memcpy" => self.copy_bytes(call, false)?,
            "memmove" => self.copy_bytes(call, true)?,
            "memset" => self
                .argument(call, 1)
                .and_then(|byte| self.set_bytes(call, byte, 2))?,
            "bzero" | "explicit_bzero" => self.set_bytes(call, 0.into(), 1)?,
            "qsort" => self.sort(call)?,
            "bsearch" => self.search(call)?,
            "__builtin_assume_aligned" => Value::Scalar(self.scalar_argument(call, 0)?),

            "__assert_fail" | "__assert_rtn" | "__assert" | "__assert_func" | "__assert2" => {
                self.stop(at, "the assertion fails")
            }
            "__builtin_unreachable" => self.stop(at, "the program reaches `__builtin_unreachable`"),
            name @ ("abort" | "exit" | "_exit" | "_Exit" | "quick_exit" | "__builtin_trap"
            | "err" | "errx") => self.stop(at, &format!("the program calls `{name}`")),

            "printf" | "warn" | "warnx" => self.print(call, 0)?,
            "fprintf" | "dprintf" | "syslog" | "__printf_chk" => self.print(call, 1)?,
            "__fprintf_chk" => self.print(call, 2)?,
            "puts" | "fputs" | "perror" => self
                .print_text(call, 0)
                .map(|()| self.arbitrary(0, i32::MAX.into(), call))?,
            "putchar" | "putc" | "fputc" => {
                let given = self.argument(call, 0)?;
                Value::of(self.compute(Arithmetic::And, Word::signed(4), given, 255.into(), at))
            }
            "strerror" => {
                let ty = self.types().pointee(call.result).unwrap_or(Ty::BOOL);
                Value::Scalar(self.text(&[0], ty, at)?)
            }
            "poll" if call.arguments.get(1).and_then(|it| it.known()?.number()) == Some(0) => {
                Value::of(0)
            }
            "nanosleep" | "thrd_sleep" | "clock_nanosleep" => {
                self.sleep_code(call, call.arguments.len().saturating_sub(2))?
            }
            "fflush" | "sched_yield" | "pthread_yield" | "thrd_yield" | "sleep" | "usleep"
            | "ia32_pause" | "_mm_pause" | "__builtin_prefetch" | "_mm_prefetch" | "srand"
            | "srandom" | "srand48" | "atexit" | "__builtin_assume" => Value::of(0),
            "ia32_mfence" | "_mm_mfence" => self.fence(Order::SeqCst, at),
            "ia32_lfence" | "_mm_lfence" => self.fence(Order::Acquire, at),
            "ia32_sfence" | "_mm_sfence" => self.fence(Order::Release, at),

            "rand" | "random" | "lrand48" => self.arbitrary(0, i32::MAX.into(), call),
            "arc4random" => self.arbitrary(0, u32::MAX.into(), call),
            "clock" | "ia32_rdtsc" | "__rdtsc" | "readcyclecounter" => {
                self.arbitrary(0, i64::MAX / 4, call)
            }
            "rand_r" => self
                .overwrite(call, 0, &[u32::MAX.into()])
                .map(|()| self.arbitrary(0, i32::MAX.into(), call))?,
            "time" if call.arguments.first().and_then(|it| it.known()?.number()) == Some(0) => {
                self.arbitrary(0, LAST_SECOND, call)
            }
            "clock_gettime" => self
                .overwrite(call, 1, &[LAST_SECOND, 999_999_999])
                .map(|()| Value::of(0))?,
            "gettimeofday" => self
                .overwrite(call, 0, &[LAST_SECOND, 999_999])
                .map(|()| Value::of(0))?,
            "timespec_get" => self
                .overwrite(call, 0, &[LAST_SECOND, 999_999_999])
                .and_then(|()| self.scalar_argument(call, 1))
                .map(Value::Scalar)?,
            _ => {
                return self
                    .lock_call(call)?
                    .map_or_else(|| self.thread_call(call), |value| Ok(Some(value)));
            }
        }))
    }

    /// The argument at that position must be a power of two, and no less than `least`.
    fn check_alignment(&mut self, call: &Call, position: usize, least: i64) -> Result<()> {
        let alignment = self.scalar_argument(call, position)?;
        match self.sum(alignment, call.at).number() {
            Some(bytes) if bytes >= least && bytes.count_ones() == 1 => {}
            Some(_) => {
                let what = format!("an alignment that `{}` rejects", call.name);
                return Err(Fault::unsupported(call.at, &what));
            }
            None => (self.builder).add_condition(format!("`{}` gets a valid alignment", call.name)),
        }
        Ok(())
    }

    pub(super) fn fence(&mut self, order: Order, at: Extent) -> Value {
        self.emit(at, |next| Op::Fence { order, next });
        Value::VOID
    }

    fn stop(&mut self, at: Extent, message: &str) -> Value {
        self.fail(at, message);
        Value::VOID
    }

    /// What an argument points to.
    pub(super) fn pointee(&mut self, call: &Call, position: usize, ty: Ty) -> Result<Location> {
        let pointer = self.scalar_argument(call, position)?;
        Ok(self.pointed_to(pointer, ty, call.at))
    }

    pub(super) fn product(&mut self, call: &Call, positions: &[usize]) -> Result<Scalar> {
        let mut product = Scalar::from(1);
        for &position in positions {
            let factor = self.scalar_argument(call, position)?;
            let (size_of, factor) = (
                product.size_of.or(factor.size_of),
                self.sum(factor, call.at),
            );
            let known = product.operand.number().zip(factor.number());
            if known.is_some_and(|(a, b)| (a as u64).checked_mul(b as u64).is_none()) {
                return Err(Fault::unsupported(call.at, "a size that overflows"));
            }
            product = Scalar {
                size_of,
                ..self
                    .compute(
                        Arithmetic::Multiply,
                        Word::ADDRESS,
                        product.operand,
                        factor,
                        call.at,
                    )
                    .into()
            };
        }
        Ok(product)
    }

    pub(super) fn allocate(&mut self, size: Scalar, zeroed: bool, at: Extent) -> Value {
        self.builder
            .add_condition("allocation never fails".to_owned());
        let (bytes, layout) = (
            self.sum(size, at),
            size.size_of
                .filter(|ty| !self.types().is_byte(*ty))
                .map(|ty| self.layout(ty)),
        );
        let allocation = Allocation {
            bytes,
            zeroed,
            automatic: false,
            layout,
        };
        let (to, pc) = (self.builder.temporary(Type::Pointer), self.builder.here());
        self.emit(at, |next| Op::New {
            to,
            allocation,
            next,
        });
        Value::Scalar(Scalar {
            allocation: Some(pc),
            ..to.into()
        })
    }

    pub(super) fn free(&mut self, pointer: Operand, at: Extent) -> Value {
        self.emit(at, |next| Op::Delete { pointer, next });
        Value::VOID
    }

    pub(super) fn any_number(&mut self, low: i64, high: i64, at: Extent) -> Operand {
        let to = self.builder.temporary(Type::Int);
        self.emit(at, |next| Op::Arbitrary {
            to,
            low,
            high,
            next,
        });
        to.into()
    }

    fn arbitrary(&mut self, low: i64, high: i64, call: &Call) -> Value {
        let greatest = self
            .types()
            .word(call.result)
            .map_or(high, |word| word.range().1);
        Value::of(self.any_number(low, high.min(greatest), call.at))
    }

    /// Writes any numbers up to those to the fields that an argument points to.
    fn overwrite(&mut self, call: &Call, position: usize, greatest: &[i64]) -> Result<()> {
        let ty = call
            .arguments
            .get(position)
            .and_then(|it| self.types().pointee(it.ty))
            .unwrap_or(Ty::VOID);
        let (location, cells) = (
            self.pointee(call, position, ty.unqualified())?,
            self.cells(ty, call.at)?,
        );
        let parts = std::iter::zip(cells, greatest)
            .map(|(cell, high)| (cell, self.any_number(0, *high, call.at)))
            .collect();
        self.write(&location, Value::Parts(parts)).map(drop)
    }

    /// Printing only evaluates its arguments, unless it follows a pointer among them.
    fn print(&mut self, call: &Call, format: usize) -> Result<Value> {
        let is_pointer =
            |position: &usize| self.types().pointee(call.arguments[*position].ty).is_some();
        let pointers: Vec<usize> = (format + 1..call.arguments.len())
            .filter(is_pointer)
            .collect();
        match call
            .arguments
            .get(format)
            .and_then(|it| it.text())
            .map(conversions)
        {
            Some(letters) if letters.contains(&b'n') || letters.contains(&b'$') => {
                return Err(Fault::unsupported(call.at, "`%n` or `$` in a format"));
            }
            Some(letters) => {
                for (position, letter) in (format + 1..).zip(letters) {
                    match (b"sS".contains(&letter), pointers.contains(&position)) {
                        (false, _) => {}
                        (true, true) => self.print_text(call, position)?,
                        (true, false) => self.fail(call.at, "`%s` gets no string"),
                    }
                }
            }
            None => pointers
                .into_iter()
                .chain([format])
                .try_for_each(|it| self.print_text(call, it))?,
        }
        Ok(self.arbitrary(0, i32::MAX.into(), call))
    }

    /// Reading a string is harmless if it is a constant.
    fn print_text(&mut self, call: &Call, position: usize) -> Result<()> {
        if call
            .arguments
            .get(position)
            .is_some_and(|it| it.text().is_some())
        {
            return Ok(());
        }
        let pointer = self.scalar_argument(call, position)?;
        let is_safe = |operand: Operand| match operand.constant() {
            Some(Constant::Address(global, _)) => self.constants.contains(&global),
            constant => constant == Some(Constant::NULL) && call.name == "perror",
        };
        // As with `flag ? "yes" : "no"`, which has been assigned just before.
        let program = self.builder.program();
        let recent = self
            .builder
            .written(self.builder.position().saturating_sub(2000));
        let mut sources = recent
            .map(|pc| &program.code[pc].op)
            .filter(|op| {
                pointer
                    .operand
                    .local()
                    .is_some_and(|it| op.overwrites(0).contains(&it))
            })
            .peekable();
        let is_chosen = sources.peek().is_some()
            && sources.all(|op| matches!(op, Op::Assign { value, .. } if is_safe(*value)));
        if is_safe(pointer.operand) || is_chosen {
            return Ok(());
        }
        Err(Fault::unsupported(
            call.at,
            "printing a string that is no constant",
        ))
    }
}

/// For each argument of a format, its letter, or `*`.
fn conversions(format: &[u8]) -> Vec<u8> {
    let (mut letters, mut is_open) = (Vec::new(), false);
    for &byte in format {
        match byte {
            b'%' => is_open = !is_open,
            b'*' | b'$' if is_open => letters.push(byte),
            b'm' => is_open = false,
            _ if is_open && byte.is_ascii_alphabetic() && !b"hlLqjzZtI".contains(&byte) => {
                letters.push(byte);
                is_open = false;
            }
            _ => {}
        }
    }
    letters
}
