//! What the compiler and the standard headers define. Their functions are in `lower::library`.
//!
//! Each line of a list of macros is what would follow `#define`.

pub(super) const PREDEFINED: &str = "\
__TMR__ 1
__STDC__ 1
__STDC_HOSTED__ 1
__STDC_VERSION__ 201112L
__GNUC__ 12
__GNUC_MINOR__ 0
__linux__ 1
__unix__ 1
__x86_64__ 1
__LP64__ 1
__SIZEOF_POINTER__ 8
__ATOMIC_RELAXED 0
__ATOMIC_CONSUME 1
__ATOMIC_ACQUIRE 2
__ATOMIC_RELEASE 3
__ATOMIC_ACQ_REL 4
__ATOMIC_SEQ_CST 5
__thread _Thread_local
__has_attribute(name) 0
__has_builtin(name) 1
__has_extension(name) 0
__has_feature(name) 0";

/// Any standard header brings these.
pub(super) const COMMON: &str = "\
NULL ((void *)0)
offsetof __builtin_offsetof";

const TMR: &str = "\
TMR_H
EMPTY __tmr_empty
MIN_VAL __tmr_min
MAX_VAL __tmr_max";

const ATOMIC: &str = "\
ATOMIC_VAR_INIT(value) value
ATOMIC_FLAG_INIT 0
ATOMIC_POINTER_LOCK_FREE 2
ATOMIC_INT_LOCK_FREE 2
kill_dependency(value) (value)
memory_order_relaxed 0
memory_order_consume 1
memory_order_acquire 2
memory_order_release 3
memory_order_acq_rel 4
memory_order_seq_cst 5";

const LIMITS: &str = "\
CHAR_BIT 8
SHRT_MIN (-32768)
SHRT_MAX 32767
INT_MIN (-0x7fffffff - 1)
INT_MAX 0x7fffffff
UINT_MAX 0xffffffffU
LONG_MIN (-LONG_MAX - 1)
LONG_MAX 0x7fffffffffffffffL
ULONG_MAX 0xffffffffffffffffUL
LLONG_MIN LONG_MIN
LLONG_MAX LONG_MAX
ULLONG_MAX ULONG_MAX";

const INTEGERS: &str = "\
UINT8_MAX 255
UINT16_MAX 65535
INT32_MIN (-0x7fffffff - 1)
INT32_MAX 0x7fffffff
UINT32_MAX 0xffffffffU
INT64_MIN (-INT64_MAX - 1)
INT64_MAX 0x7fffffffffffffffL
UINT64_MAX 0xffffffffffffffffUL
INTPTR_MIN INT64_MIN
INTPTR_MAX INT64_MAX
UINTPTR_MAX UINT64_MAX
SIZE_MAX UINT64_MAX
INT32_C(n) n
UINT32_C(n) n ## U
INT64_C(n) n ## L
UINT64_C(n) n ## UL";

const FORMATS: &str = r#"PRId32 "d"
PRIu32 "u"
PRId64 "ld"
PRIu64 "lu"
PRIx64 "lx"
PRIdPTR "ld"
PRIuPTR "lu"
PRIxPTR "lx""#;

const ERRORS: &str = "\
EPERM 1
ENOENT 2
EAGAIN 11
ENOMEM 12
EFAULT 14
EBUSY 16
EEXIST 17
EINVAL 22
ENOSPC 28
ENODATA 61";

const ASSERT: &str = "static_assert _Static_assert\nassert(test) __tmr_assert(test)";
const NO_ASSERT: &str = "static_assert _Static_assert\nassert(test) ((void)0)";

/// Headers that define no macro that we model.
const PLAIN: &str = "\
complex.h ctype.h emmintrin.h fcntl.h fenv.h float.h getopt.h immintrin.h locale.h malloc.h math.h \
memory.h sched.h semaphore.h setjmp.h signal.h stddef.h stdio.h string.h strings.h tgmath.h time.h \
uchar.h unistd.h wchar.h wctype.h x86intrin.h xmmintrin.h";

const CPLUSPLUS: &str = "\
algorithm atomic cassert cstddef cstdint cstdio cstdlib cstring functional iostream memory mutex \
new optional string thread type_traits utility vector";

pub(super) fn is_tmr(name: &str) -> bool {
    name.rsplit(['/', '\\']).next() == Some("tmr.h")
}

pub(super) fn is_cplusplus(name: &str) -> bool {
    CPLUSPLUS.split(' ').any(|header| header == name)
}

/// The macros of a header that is known by name.
pub(super) fn macros(name: &str, ndebug: bool) -> Option<&'static [&'static str]> {
    Some(match name {
        _ if is_tmr(name) => &[TMR],
        "assert.h" if ndebug => &[NO_ASSERT],
        "assert.h" => &[ASSERT],
        "errno.h" => &[ERRORS],
        "inttypes.h" => &[INTEGERS, FORMATS],
        "limits.h" => &[LIMITS],
        "pthread.h" => &["PTHREAD_MUTEX_INITIALIZER 0\nPTHREAD_PROCESS_PRIVATE 0"],
        "stdalign.h" => &["alignas _Alignas\nalignof _Alignof"],
        "stdarg.h" => &["va_arg __builtin_va_arg"],
        "stdatomic.h" => &[ATOMIC],
        "stdbool.h" => &["bool _Bool\ntrue 1\nfalse 0"],
        "stdint.h" => &[INTEGERS],
        "stdlib.h" => &["EXIT_SUCCESS 0\nEXIT_FAILURE 1"],
        "stdnoreturn.h" => &["noreturn _Noreturn"],
        "threads.h" => &["thread_local _Thread_local\nmtx_plain 0\nthrd_success 0"],
        _ if name.starts_with("sys/") || PLAIN.split(' ').any(|header| header == name) => &[],
        _ => return None,
    })
}

/// What a standard type stands for. Those that we do not model are opaque structs.
pub(super) fn standard_type(name: &str) -> Option<String> {
    if let Some(plain) = name.strip_prefix("atomic_") {
        let plain = match plain {
            "flag" | "bool" => "_Bool",
            "char" | "short" | "int" | "long" => plain,
            "schar" => "signed char",
            "llong" => "long",
            "uchar" => "unsigned char",
            "ullong" => "unsigned long",
            _ => integer_type(plain)?,
        };
        return Some(format!("_Atomic {plain}"));
    }
    match name {
        "bool" | "pthread_mutex_t" | "pthread_spinlock_t" | "mtx_t" => Some("_Bool".to_owned()),
        "data_t" => Some("__tmr_data".to_owned()),
        "FILE"
        | "va_list"
        | "jmp_buf"
        | "cpu_set_t"
        | "sem_t"
        | "cnd_t"
        | "sigset_t"
        | "max_align_t"
        | "__int128"
        | "__int128_t"
        | "__uint128_t"
        | "pthread_attr_t"
        | "pthread_barrier_t"
        | "pthread_cond_t"
        | "pthread_mutexattr_t"
        | "pthread_rwlock_t"
        | "pthread_once_t" => Some(format!("struct {name}")),
        _ => integer_type(name).map(str::to_owned),
    }
}

fn integer_type(name: &str) -> Option<&'static str> {
    Some(match name {
        "int8_t" | "int_least8_t" | "int_fast8_t" => "signed char",
        "uint8_t" | "uint_least8_t" | "uint_fast8_t" => "unsigned char",
        "int16_t" | "int_least16_t" => "short",
        "uint16_t" | "uint_least16_t" | "ushort" => "unsigned short",
        "int32_t" | "int_least32_t" | "memory_order" | "pid_t" | "wchar_t" | "sig_atomic_t" => {
            "int"
        }
        "uint32_t" | "uint_least32_t" | "uint" | "pthread_key_t" | "tss_t" | "useconds_t" => {
            "unsigned"
        }
        "int64_t" | "int_least64_t" | "int_fast16_t" | "int_fast32_t" | "int_fast64_t"
        | "intptr_t" | "intmax_t" | "ptrdiff_t" | "ssize_t" | "off_t" | "time_t" | "clock_t" => {
            "long"
        }
        "uint64_t" | "uint_least64_t" | "uint_fast16_t" | "uint_fast32_t" | "uint_fast64_t"
        | "uintptr_t" | "uintmax_t" | "size_t" | "ulong" | "pthread_t" | "thrd_t" => {
            "unsigned long"
        }
        _ => return None,
    })
}
