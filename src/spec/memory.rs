//! Memory models.

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Memory {
    /// Sequential consistency.
    #[default]
    Sc,
    /// x86 with the usual compiler mapping.
    Tso,
    /// RC11 (Lahav, Vafeiadis, Kang, Hur and Dreyer, PLDI 2017).
    C11,
}

impl Memory {
    /// The value of `--memory`.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Sc => "sc",
            Self::Tso => "tso",
            Self::C11 => "c11",
        }
    }

    pub(crate) fn title(self) -> &'static str {
        match self {
            Self::Sc => "sequential consistency",
            Self::Tso => "x86-TSO",
            Self::C11 => "C11",
        }
    }
}
