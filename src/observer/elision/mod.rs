//! Whether a scheme supports elision of reused addresses, as the paper's reduction requires.
//!
//! `F(h, a)` is the set of continuations that the scheme allows after history `h`, and that free
//! nothing but `a`. `docs/elision.md` has the argument for the proofs.

mod probe;
mod proof;
mod search;

use super::automaton::{Datum, Scheme};
use super::budget::Meter;
use super::witness::{Answer, Difference};

/// The addresses `b` and `c` of the properties. Address `a` is [`super::group::TARGET`].
const SECOND: Datum = 1;
const THIRD: Datum = 2;

/// The three parts of elision support, for distinct addresses `a`, `b` and `c`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Property {
    /// (i) Swapping `b` and `c` throughout `h` does not change `F(h, a)`.
    Renaming,
    /// (ii) If `F(h1, b) ⊆ F(h2, b)`, and `a` is neither retired after `h1` nor named in `h2`,
    /// then `F(h1, a) ⊆ F(h2, a)`.
    Freshness,
    /// (iii) An allowed `free(b)` after `h` does not change `F(h, a)`.
    Independence,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Support {
    Supported,
    Broken(Witness),
    /// With the reason.
    Undecided(String),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Witness {
    pub(crate) property: Property,
    pub(crate) difference: Difference,
}

/// Whether all three properties are proved. Unlike [`check`], it spends nothing on a witness.
pub(crate) fn is_supported(scheme: &Scheme) -> bool {
    Property::ALL
        .into_iter()
        .all(|property| proof::prove(scheme, property, &Meter::default()) == Ok(true))
}

pub(crate) fn check(scheme: &Scheme) -> Support {
    Support::of(
        &Property::ALL.map(|property| (property, property.check(scheme, &Meter::default()))),
    )
}

impl Support {
    /// A sentence, and below it the histories of a witness.
    pub(crate) fn explain(&self, scheme: &Scheme) -> String {
        match self {
            Self::Supported => "the scheme supports elision".to_owned(),
            Self::Undecided(reason) => format!("the scheme may not support elision: {reason}"),
            Self::Broken(witness) => {
                let histories = witness.difference.lines(scheme).join("\n");
                format!("{}\n{histories}", witness.message())
            }
        }
    }

    /// Sums up the answers for the properties.
    pub(crate) fn of(answers: &[(Property, Answer<Difference>)]) -> Self {
        let mut support = Self::Supported;
        for (property, answer) in answers.iter().cloned() {
            match answer {
                Answer::Refuted(difference) => {
                    return Self::Broken(Witness {
                        property,
                        difference,
                    });
                }
                Answer::Undecided(reason) if support == Self::Supported => {
                    support = Self::Undecided(format!("for {}, {reason}", property.name()));
                }
                Answer::Proved | Answer::Undecided(_) => {}
            }
        }
        support
    }
}

impl Property {
    pub(crate) const ALL: [Self; 3] = [Self::Renaming, Self::Freshness, Self::Independence];

    pub(crate) fn check(self, scheme: &Scheme, meter: &Meter<'_>) -> Answer<Difference> {
        Answer::of(proof::prove(scheme, self, meter), || {
            search::refute(scheme, self, meter)
        })
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Renaming => "elision property (i)",
            Self::Freshness => "elision property (ii)",
            Self::Independence => "elision property (iii)",
        }
    }

    /// What it demands, in words.
    pub(crate) fn meaning(self) -> &'static str {
        match self {
            Self::Renaming => "swapping two addresses does not affect a third",
            Self::Freshness => "a fresh address may be freed whenever a used one may",
            Self::Independence => "freeing one address does not affect another",
        }
    }

    /// What a witness against it shows.
    pub(crate) fn breach(self) -> &'static str {
        match self {
            Self::Renaming => "swapping b and c changes when a may be freed",
            Self::Freshness => {
                "a may be freed after a history in which it is not retired, but not after one in \
                 which it is fresh, although that one allows at least as much for b"
            }
            Self::Independence => "freeing b changes when a may be freed",
        }
    }
}

impl Witness {
    /// One sentence. [`Difference::lines`] has the histories.
    pub(crate) fn message(&self) -> String {
        format!("{} fails: {}", self.property.name(), self.property.breach())
    }
}
