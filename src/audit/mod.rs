//! The prover against the explorer.

mod mutate;
mod outline;
