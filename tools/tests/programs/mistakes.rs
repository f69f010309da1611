//! Arguments and pipes that invite a mistake.
