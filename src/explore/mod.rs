//! The search of concrete executions.
