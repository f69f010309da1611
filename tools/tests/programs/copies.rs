//! Clones, pulls and imports after a purge.
