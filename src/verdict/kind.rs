//! The properties that can break, and the other reasons for having no proof.

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum Kind {
    UseAfterFree,
    DoubleRetire,
    NullDereference,
    Uninitialized,
    Assertion,
    NotLinearizable,
    ForbiddenFree,
    DataRace,
    Deadlock,
    NotLockFree,
    Leak,
    CounterWrap,
    PointerRace,
    HarmfulAba,
    Elision,
    Timeout,
    Memory,
    Unsupported,
}

impl Kind {
    pub(crate) const ALL: [Self; 18] = [
        Self::UseAfterFree,
        Self::DoubleRetire,
        Self::NullDereference,
        Self::Uninitialized,
        Self::Assertion,
        Self::NotLinearizable,
        Self::ForbiddenFree,
        Self::DataRace,
        Self::Deadlock,
        Self::NotLockFree,
        Self::Leak,
        Self::CounterWrap,
        Self::PointerRace,
        Self::HarmfulAba,
        Self::Elision,
        Self::Timeout,
        Self::Memory,
        Self::Unsupported,
    ];

    pub(crate) fn meaning(self) -> &'static str {
        match self {
            Self::UseAfterFree => "An access to an address that is free at that moment",
            Self::DoubleRetire => {
                "A retire or delete of an address that is already retired or free"
            }
            Self::NullDereference => "An access through a null pointer",
            Self::Uninitialized => "A use of an undefined value",
            Self::Assertion => "A failed assertion, an index out of range, or an overflow",
            Self::NotLinearizable => "Calls and results that no sequential execution explains",
            Self::ForbiddenFree => "A free that the scheme's observer forbids",
            Self::DataRace => "Two unordered accesses, of which one writes and one is not atomic",
            Self::Deadlock => "A call that can never return, whatever any thread does",
            Self::NotLockFree => "An endless execution in which no call returns",
            Self::Leak => "A node that becomes unreachable and is neither retired nor deleted",
            Self::CounterWrap => "A narrow counter that must not wrap for the proof to hold",
            Self::PointerRace => "A use of a pointer whose node may have been freed",
            Self::HarmfulAba => "A comparison that a reused address may fool",
            Self::Elision => {
                "The scheme's observer may not support elision, which the paper's route needs"
            }
            Self::Timeout => "The time limit was reached",
            Self::Memory => "The memory limit was reached",
            Self::Unsupported => "The program does something that the proof does not model",
        }
    }

    /// The name in results.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::UseAfterFree => "use-after-free",
            Self::DoubleRetire => "double-retire",
            Self::NullDereference => "null-dereference",
            Self::Uninitialized => "uninitialized",
            Self::Assertion => "assertion",
            Self::NotLinearizable => "not-linearizable",
            Self::ForbiddenFree => "forbidden-free",
            Self::DataRace => "data-race",
            Self::Deadlock => "deadlock",
            Self::NotLockFree => "not-lock-free",
            Self::Leak => "leak",
            Self::CounterWrap => "counter-wrap",
            Self::PointerRace => "pointer-race",
            Self::HarmfulAba => "harmful-aba",
            Self::Elision => "elision",
            Self::Timeout => "timeout",
            Self::Memory => "memory",
            Self::Unsupported => "unsupported",
        }
    }
}
