//! The search against its plain self.
