//! Object storage as the engine needs it: patient requests, and encryption.
//! It knows nothing of what the objects hold.

pub(crate) mod address;
mod container_credentials;
mod failure;
pub(crate) mod framing;
pub(crate) mod key;
pub(crate) mod objects;
pub(crate) mod reactor;
pub(crate) mod s3;
pub(crate) mod small;
mod transport;
