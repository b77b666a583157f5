//! Runs a scheme's observers along an execution, for every valuation at once.

mod laws;
mod layout;
mod subsets;

use smallvec::SmallVec;

pub(crate) use laws::{Danger, Laws, Mover};

use self::layout::{Known, Layout, SPARE};
use self::subsets::{DROPPED, Letter, Subset, Subsets};
use super::value::Address;
use crate::collections::Map;
use crate::observer::{Datum, EventKind, Scheme, Sort};

const MAX_INTEGERS: usize = 64;

/// The observers' part of a state.
#[derive(Debug, Default)]
pub(crate) struct Instances {
    layout: usize,
    states: Vec<Subset>,
}

/// The observers have more valuations than the search can follow.
#[derive(Clone, Copy, Debug)]
pub(crate) struct TooManyInstances;

/// A larger layout, and for each of its instances the old one whose state it takes.
type Growth = Result<(usize, Vec<u32>), TooManyInstances>;

pub(crate) struct Monitor<'a> {
    scheme: &'a Scheme,
    pub(crate) laws: Laws,
    subsets: Subsets<'a>,
    /// By observer.
    initial: Vec<Subset>,
    protectors: Vec<Vec<usize>>,
    layouts: Vec<Layout>,
    layout_ids: Map<Known, usize>,
    growths: Map<(usize, Sort, Datum), Growth>,
    /// The instances and letters that have been laid out.
    entries: usize,
}

impl Instances {
    pub(crate) fn copy_from(&mut self, source: &Self) {
        self.layout = source.layout;
        self.states.clone_from(&source.states);
    }

    pub(crate) fn bytes(&self) -> usize {
        size_of_val(&self.states[..])
    }
}

impl<'a> Monitor<'a> {
    pub(crate) fn new(scheme: &'a Scheme, danger: Danger) -> Self {
        let mut subsets = Subsets::new(scheme);
        Self {
            scheme,
            laws: Laws::new(scheme, danger, &mut subsets),
            initial: (0..scheme.observers.len())
                .map(|at| subsets.initial(at))
                .collect(),
            protectors: (scheme.observers.iter())
                .map(|observer| observer.protectors().collect())
                .collect(),
            subsets,
            layouts: Vec::new(),
            layout_ids: Map::default(),
            growths: Map::default(),
            entries: 0,
        }
    }

    /// The observers before any event. `integers` are those that events are likely to mention.
    pub(crate) fn start(
        &mut self,
        threads: usize,
        integers: &[Datum],
    ) -> Result<Instances, TooManyInstances> {
        let literals = self.scheme.observers.iter().flat_map(|o| o.literals());
        let mut integers: Vec<Datum> = literals.chain(integers.iter().copied()).collect();
        integers.sort_unstable();
        integers.dedup();
        let layout = self.layout(Known {
            threads,
            addresses: 0,
            integers,
        })?;
        let instances = self.layouts[layout].instances.iter();
        let states = instances.map(|it| self.initial[it.observer]).collect();
        Ok(Instances { layout, states })
    }

    fn layout(&mut self, known: Known) -> Result<usize, TooManyInstances> {
        if let Some(&id) = self.layout_ids.get(&known) {
            return Ok(id);
        }
        if known.integers.len() > MAX_INTEGERS {
            return Err(TooManyInstances);
        }
        let layout = Layout::new(self.scheme, known.clone()).ok_or(TooManyInstances)?;
        self.entries += 16 * layout.instances.len();
        self.layouts.push(layout);
        self.layout_ids.insert(known, self.layouts.len() - 1);
        Ok(self.layouts.len() - 1)
    }

    /// Makes the next address, or an integer, known. So far it was like a spare.
    pub(crate) fn introduce(
        &mut self,
        now: &mut Instances,
        sort: Sort,
        datum: Datum,
    ) -> Result<(), TooManyInstances> {
        let known = &self.layouts[now.layout].known;
        if sort == Sort::Int && known.integers.contains(&datum) {
            return Ok(());
        }
        let key = (now.layout, sort, datum);
        if !self.growths.contains_key(&key) {
            let growth = self.grow(now.layout, sort, datum);
            self.growths.insert(key, growth);
        }
        let (layout, sources) = self.growths[&key].as_ref().map_err(|error| *error)?;
        now.layout = *layout;
        now.states = sources.iter().map(|&at| now.states[at as usize]).collect();
        Ok(())
    }

    fn grow(&mut self, old: usize, sort: Sort, datum: Datum) -> Growth {
        let mut known = self.layouts[old].known.clone();
        if sort == Sort::Int {
            known.integers.push(datum);
            known.integers.sort_unstable();
        } else {
            known.addresses += 1;
        }
        let new = self.layout(known)?;
        let sources = (self.layouts[new].instances.iter())
            .map(|instance| self.layouts[old].position_without(instance, (sort, datum)));
        Ok((new, sources.collect()))
    }

    /// Calls `visit` with the instances that the event may move, and their letters.
    fn with_letters<R>(
        &mut self,
        layout: usize,
        kind: EventKind,
        data: &[Datum],
        visit: impl FnOnce(&mut Subsets<'a>, &[(u32, Letter)]) -> R,
    ) -> R {
        let layout = &mut self.layouts[layout];
        let key = (kind, SmallVec::from_slice(data));
        let letters = layout.letters.entry(key).or_insert_with(|| {
            let letters: Vec<_> = (layout.instances.iter().zip(0..))
                .filter_map(|(instance, at)| {
                    let valuation: SmallVec<[Datum; 4]> =
                        instance.valuation.iter().map(|entry| entry.1).collect();
                    Some((
                        at,
                        self.subsets
                            .letter(instance.observer, kind, data, &valuation)?,
                    ))
                })
                .collect();
            self.entries += letters.len() + 8;
            letters
        });
        visit(&mut self.subsets, letters)
    }

    /// All of the event's data must be known.
    pub(crate) fn observe(&mut self, now: &mut Instances, kind: EventKind, data: &[Datum]) {
        self.with_letters(now.layout, kind, data, |subsets, letters| {
            for &(at, letter) in letters {
                let state = &mut now.states[at as usize];
                *state = subsets.next(*state, letter);
            }
        });
    }

    /// Whether the scheme allows the free of a retired address.
    pub(crate) fn allows_free(&mut self, now: &Instances, address: Address) -> bool {
        let data = [address.into()];
        self.with_letters(now.layout, EventKind::Free, &data, |subsets, letters| {
            letters.iter().all(|&(at, letter)| {
                let next = subsets.next(now.states[at as usize], letter);
                !subsets.is_bad(next)
            })
        })
    }

    /// The thread protects nothing from now on.
    pub(crate) fn dismiss(&self, now: &mut Instances, thread: usize) {
        for (state, instance) in now
            .states
            .iter_mut()
            .zip(&self.layouts[now.layout].instances)
        {
            let is_thread = |&at: &usize| instance.valuation[at].1 == thread as Datum;
            if self.protectors[instance.observer].iter().any(is_thread) {
                *state = DROPPED;
            }
        }
    }

    fn twins(&self, now: &Instances, address: Address) -> impl Iterator<Item = (Subset, Subset)> {
        let twins = self.layouts[now.layout].twins[usize::from(address)].iter();
        twins.map(|&(own, spare)| (now.states[own as usize], now.states[spare as usize]))
    }

    /// Whether the observers cannot tell the address from a fresh one.
    pub(crate) fn is_like_fresh(&self, now: &Instances, address: Address) -> bool {
        self.twins(now, address).all(|(own, spare)| own == spare)
    }

    /// Whether the address's instances forbid all that those of a fresh one would.
    pub(crate) fn is_stricter_than_fresh(&self, now: &Instances, address: Address) -> bool {
        (self.twins(now, address))
            .all(|pair| pair.0 == pair.1 || self.laws.stricter.contains(&pair))
    }

    pub(crate) fn integers(&self, now: &Instances) -> &[Datum] {
        &self.layouts[now.layout].known.integers
    }

    /// Lists the instances that have left their initial state, each as a number for its renamed
    /// valuation and one for its state. It skips those that track an address with no new name.
    pub(crate) fn describe(
        &self,
        now: &Instances,
        thread_names: &[u8],
        address_name: impl Fn(Address) -> Option<u8>,
        address_count: usize,
        into: &mut Vec<(u64, u32)>,
    ) {
        let layout = &self.layouts[now.layout];
        let integers = &layout.known.integers;
        'instances: for (instance, &state) in layout.instances.iter().zip(&now.states) {
            if state == self.initial[instance.observer] {
                continue;
            }
            let spares = instance.valuation.len();
            let mut number = 0;
            for &(sort, datum) in &instance.valuation {
                let spare = (datum - SPARE) as usize;
                let (digit, base) = match sort {
                    Sort::Thread => (thread_names[datum as usize].into(), layout.known.threads),
                    Sort::Ptr if datum >= SPARE => (address_count + spare, address_count + spares),
                    Sort::Ptr => match address_name(datum as Address) {
                        Some(name) => (name.into(), address_count + spares),
                        None => continue 'instances,
                    },
                    Sort::Int if datum >= SPARE => {
                        (integers.len() + spare, integers.len() + spares)
                    }
                    Sort::Int => (
                        integers.partition_point(|&n| n < datum),
                        integers.len() + spares,
                    ),
                };
                number = number * base as u64 + digit as u64;
            }
            let observers = self.initial.len() as u64 - 1;
            into.push((number * observers + instance.observer as u64 - 1, state));
        }
    }

    pub(crate) fn work(&self) -> u64 {
        self.subsets.guards / 100 + self.entries as u64 / 32
    }

    pub(crate) fn bytes(&self) -> usize {
        self.entries * 16
    }
}
