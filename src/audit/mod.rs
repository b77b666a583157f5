//! The prover against the explorer. `docs/audit.md` has the method and the counts.

mod expectation;
mod mutate;
mod outline;
mod random;
mod restate;
mod script;

mod benchmarks;
mod coverage;
mod fuzz;
mod mutation;
mod programs;
mod scripted;
