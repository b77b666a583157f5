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
    PointerRace,
    HarmfulAba,
    Elision,
    Timeout,
    Memory,
    Unsupported,
}

impl Kind {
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
            Self::PointerRace => "pointer-race",
            Self::HarmfulAba => "harmful-aba",
            Self::Elision => "elision",
            Self::Timeout => "timeout",
            Self::Memory => "memory",
            Self::Unsupported => "unsupported",
        }
    }
}
