//! Which data type the names of the functions suggest.

use super::select::{Guesses, NAMING_HELP, inserts};
use super::words::{self, Guess};
use super::{Finder, Result};
use crate::front::naming::Meaning;
use crate::front::signature::{FunctionId, Home, Shape, Visibility};
use crate::source::Diagnostic;
use crate::spec::{Adt, CLEAR, IS_EMPTY, OTHER, POP, PUSH};

impl Finder<'_> {
    /// The operation that its name suggests, if its type could be that one's.
    pub(super) fn guess(&self, id: FunctionId) -> Option<Guess> {
        match self.naming(id).map(|it| &it.meaning) {
            Some(&Meaning::Method(method, name)) => {
                return (*method != OTHER).then_some(Guess {
                    method,
                    name,
                    is_plain: true,
                    is_doubtful: false,
                });
            }
            Some(Meaning::Ignore) | None => {}
            Some(_) => return None,
        }
        let (function, guess) = (self.function(id), words::guess(self.name(id))?);
        let is_object = |shape: &Shape| {
            shape
                .record()
                .or(shape.pointee().and_then(Shape::record))
                .is_some()
        };
        let takes_datum = function.parameters.len() > 1
            || function.parameters.iter().any(|it| !is_object(it.shape()));
        let fits = match guess.method {
            method if inserts(method) => !function.parameters.is_empty(),
            // A destructor that is passed around is often called `delete`.
            method if method.takes_key => {
                takes_datum
                    && (function.result != Shape::Void
                        || function.visibility == Visibility::Public
                        || function.parameters.iter().any(|it| it.shape().is_number())
                        || function.parameters.len() > 1)
            }
            method if *method == IS_EMPTY => function.result.is_number(),
            method if method.is_query() => function.result != Shape::Void || takes_datum,
            _ => true,
        };
        fits.then_some(guess)
    }

    /// Finds the insertions and removals that are the interface, and tells what they make up.
    pub(super) fn choose_core(
        &mut self,
        adt: Option<Adt>,
        wanted: &[FunctionId],
        guesses: &Guesses,
    ) -> Result<Adt> {
        if adt == Some(Adt::None) {
            self.core = self.core_for_safety(wanted, guesses);
            return Ok(Adt::None);
        }
        let suits = |guess: &Guess| adt.is_none_or(|adt| guess.method.adts.contains(&adt));
        let mut named = wanted.to_vec();
        named.retain(|id| guesses.get(id).is_some_and(suits));
        // A header's operations count only if no nearer file has an insertion.
        let insertions = named.iter().filter(|id| inserts(guesses[*id].method));
        let home = insertions.map(|id| self.home(*id)).min();
        named.retain(|id| self.home(*id) <= home.unwrap_or(Home::Main));
        let inner = self.library.reach(named.iter().copied(), false);
        let mut roots = named.clone();
        roots.retain(|id| !inner.contains(id) || self.is_told(*id));
        let adt = match adt {
            Some(adt) => adt,
            None => self
                .detect(&roots, guesses)
                .or_else(|_| self.detect(&named, guesses))?,
        };
        let is_filled = |method| roots.iter().any(|it| guesses[it].method == method);
        named.retain(|id| {
            let method = guesses[id].method;
            let changes = method.adts.contains(&adt) && !method.is_query() && *method != CLEAR;
            changes && (roots.contains(id) || !is_filled(method))
        });
        self.core = named;
        Ok(adt)
    }

    /// With no specification: the functions of the nearest file that nothing calls.
    fn core_for_safety(&self, wanted: &[FunctionId], guesses: &Guesses) -> Vec<FunctionId> {
        let has_own = wanted.iter().any(|id| self.home(*id) == Home::Main);
        let named = wanted.iter().filter(|id| guesses.contains_key(*id));
        let nearest = named.map(|id| self.home(*id)).min().unwrap_or(Home::Main);
        let home = if has_own {
            Home::Main
        } else {
            nearest.max(Home::Header)
        };
        let mut core = wanted.to_vec();
        core.retain(|id| self.home(*id) <= home);
        let inner = self.library.reach(core.iter().copied(), true);
        let runs_once = |name| {
            let is_conventional =
                words::set_up(name).is_some() || words::tears_down(name) || words::joins(name);
            name == "init" || self.library.follows_c && is_conventional
        };
        core.retain(|&id| self.is_told(id) || !inner.contains(&id) && !runs_once(self.name(id)));
        let is_callable = |id: &FunctionId| self.is_told(*id) || !self.is_private(*id);
        if core.iter().any(is_callable) {
            core.retain(is_callable);
        }
        core
    }

    /// A function that a flag names is as near as any.
    fn home(&self, id: FunctionId) -> Home {
        if self.is_told(id) {
            Home::Main
        } else {
            self.function(id).home
        }
    }

    fn detect(&mut self, functions: &[FunctionId], guesses: &Guesses) -> Result<Adt> {
        let family = |id: &FunctionId| match guesses[id] {
            Guess {
                name: "push" | "pop",
                ..
            } => Some(Adt::Stack),
            Guess { method, .. } if [&PUSH, &POP].contains(&method) => Some(Adt::Queue),
            Guess { method, .. } => method.takes_key.then_some(Adt::Set),
        };
        let members = |adt| {
            functions
                .iter()
                .copied()
                .filter(move |id| family(id) == Some(adt))
        };
        let is_whole = |adt: &Adt| {
            members(*adt).any(|it| inserts(guesses[&it].method))
                && members(*adt).any(|it| !inserts(guesses[&it].method))
        };
        let begun: Vec<_> = [Adt::Stack, Adt::Queue, Adt::Set]
            .into_iter()
            .filter(|adt| members(*adt).next().is_some())
            .collect();
        let whole: Vec<_> = begun.iter().copied().filter(is_whole).collect();
        let found = self.list(functions.iter().copied().filter(|id| family(id).is_some()));
        let (message, help) = match (&whole[..], &begun[..]) {
            ([adt], _) | ([], [adt]) => return Ok(*adt),
            ([], [Adt::Stack, Adt::Queue, ..]) => (
                format!("the names of the operations mix those of a stack and a queue: {found}"),
                "pass `--adt stack` or `--adt queue`",
            ),
            ([], [adt, ..]) => return Ok(*adt),
            ([], []) if self.library.named("retire").is_some() => (
                "the program has no operations of a stack, queue or set".to_owned(),
                "it defines `retire`: check an SMR implementation with `tmr check-smr`",
            ),
            ([], []) => (
                "the program has no operations of a stack, queue or set".to_owned(),
                NAMING_HELP,
            ),
            _ => (
                format!("the program has the operations of several data types: {found}"),
                "choose with `--adt` or `--only`",
            ),
        };
        Err(Diagnostic::new(message).with_help(help).into())
    }
}
