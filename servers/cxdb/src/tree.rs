//! A folder of a file-system snapshot: a blob that lists its entries.

use crate::{
    Error, Result,
    msgpack::{Item, Reader},
    payload::Hash,
};

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    File,
    Folder,
    Link,
}

pub struct Entry {
    pub name: String,
    pub kind: Kind,
    pub mode: u64,
    pub size: u64,
    /// That of the file's bytes, the folder's tree, or the link's target.
    pub hash: Hash,
}

/// The entries of a tree. Go writes an empty list as nil.
pub fn entries(tree: &[u8]) -> Result<impl Iterator<Item = Result<Entry>>> {
    match Reader(tree).whole()? {
        Item::Array(_) | Item::Nil => Ok(Reader(tree).values().map(entry)),
        _ => Err(Error::Invalid("a folder's tree is not an array".into())),
    }
}

fn entry(fields: Reader<'_>) -> Result<Entry> {
    let field = |tag: u64| fields.field(tag).map_or(Item::Nil, Reader::peek);
    let number = |tag: u64| field(tag).unsigned().unwrap_or(0);
    let (Item::Text(name), Item::Bytes(hash)) = (field(1), field(5)) else {
        return Err(Error::Invalid("an entry of a tree lacks its name or its hash".into()));
    };
    Ok(Entry {
        name: String::from_utf8_lossy(name).into(),
        kind: match number(2) {
            1 => Kind::Folder,
            2 => Kind::Link,
            _ => Kind::File,
        },
        mode: number(3),
        size: number(4),
        hash: hash.try_into().map_err(|_| Error::Invalid("a tree has a bad hash".into()))?,
    })
}
