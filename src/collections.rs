//! The maps and sets of the whole crate. Their hasher has no random seed, so runs repeat.

pub(crate) use rustc_hash::FxBuildHasher as Hasher;

pub(crate) type Map<K, V> = hashbrown::HashMap<K, V, Hasher>;
pub(crate) type Set<T> = hashbrown::HashSet<T, Hasher>;
