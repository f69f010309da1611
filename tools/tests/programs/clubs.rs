//! What the commands show to a reader who belongs to some clubs.
