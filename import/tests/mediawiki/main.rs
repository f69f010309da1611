//! Importing MediaWiki exports.

mod again;
mod files;
mod pages;
mod wiki;
