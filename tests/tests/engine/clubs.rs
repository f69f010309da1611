//! What a reader who belongs to some clubs is shown.
