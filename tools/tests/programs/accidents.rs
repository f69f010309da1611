//! Seeded accidents around real processes on the real file system.
