//! The schemes of `observers/`, embedded in the binary.

use super::{Scheme, parse};
use crate::source::Sources;

/// A scheme that is known by name.
#[derive(Debug)]
pub(crate) struct Builtin {
    pub(crate) name: &'static str,
    /// Other algorithms with the same specification.
    pub(crate) aliases: &'static [&'static str],
    pub(crate) text: &'static str,
}

macro_rules! embed {
    ($name:literal $(, $alias:literal)*) => {
        Builtin {
            name: $name,
            aliases: &[$($alias),*],
            text: include_str!(concat!("../../observers/", $name, ".obs")),
        }
    };
}

pub(crate) const BUILTINS: &[Builtin] = &[
    embed!("gc"),
    embed!("none", "base"),
    embed!("ebr", "qsbr", "debra"),
    embed!("hp", "cadence", "stacktrack", "dynamic_collect", "dice"),
    embed!("hp_transfer"),
    embed!("rcu"),
    embed!("pool"),
    embed!("quiescent"),
    embed!("dta", "drop_the_anchor"),
    embed!("threadscan"),
    embed!("qsense"),
    embed!("he", "hazard_eras"),
    embed!("ibr", "intervals"),
    embed!("oa", "optimistic_access", "aoa"),
];

impl Builtin {
    /// Looks up a name or an alias, in any letter case, with or without `.obs`.
    pub(crate) fn named(name: &str) -> Option<&'static Self> {
        let name = name.to_ascii_lowercase().replace('-', "_");
        let name = name.strip_suffix(".obs").unwrap_or(&name);
        BUILTINS
            .iter()
            .find(|builtin| builtin.names().any(|known| known == name))
    }

    /// Its name, then its aliases.
    pub(crate) fn names(&self) -> impl Iterator<Item = &'static str> {
        std::iter::once(self.name).chain(self.aliases.iter().copied())
    }

    /// The first line of its opening comment.
    pub(crate) fn summary(&self) -> &'static str {
        self.text
            .lines()
            .next()
            .unwrap_or_default()
            .trim_start_matches("// ")
    }

    /// Parses it, and adds its text to `sources` for the scheme's spans to point into.
    pub(crate) fn load(&self, sources: &mut Sources) -> Scheme {
        sources
            .add(&format!("{}.obs", self.name), self.text.as_bytes())
            .and_then(|file| parse(sources, file, self.name))
            .expect("the built-in observers are well formed")
    }
}

/// The built-in scheme that [`Builtin::named`] finds. It bears its own name, not the alias.
pub(crate) fn builtin(name: &str) -> Option<Scheme> {
    Builtin::named(name).map(|builtin| builtin.load(&mut Sources::default()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_name_loads_its_own_scheme_in_any_spelling() {
        for expected in BUILTINS {
            for name in expected.names() {
                for spelling in [name.to_owned(), format!("{name}.obs").to_uppercase()] {
                    assert_eq!(builtin(&spelling).unwrap().name, expected.name);
                }
            }
        }
        assert!(builtin("hp.obs.obs").is_none());
    }

    #[test]
    fn every_shipped_file_is_built_in() {
        let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/observers");
        for entry in std::fs::read_dir(folder).unwrap() {
            let name = entry.unwrap().file_name().into_string().unwrap();
            assert!(Builtin::named(&name).is_some(), "{name}");
        }
    }
}
