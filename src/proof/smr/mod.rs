//! The domain for SMR implementations.
