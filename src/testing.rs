//! Source text in, IR out, for the tests of every module.
