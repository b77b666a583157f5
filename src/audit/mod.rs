//! The prover against the explorer.
