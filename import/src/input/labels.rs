//! The names that people and programs give to encodings.

use encoding_rs::Encoding;

/// Names from iconv, Python and Java that the web does not know, without their punctuation.
const ALIASES: [(&str, &str); 21] = [
    ("big5hkscs", "big5"),
    ("cp874", "windows-874"),
    ("cp932", "shift_jis"),
    ("cp936", "gbk"),
    ("cp949", "euc-kr"),
    ("cp950", "big5"),
    ("cp51932", "euc-jp"),
    ("euccn", "gbk"),
    ("eucjp", "euc-jp"),
    ("eucjpms", "euc-jp"),
    ("euckr", "euc-kr"),
    ("iso2022jp", "iso-2022-jp"),
    ("koi8r", "koi8-r"),
    ("koi8u", "koi8-u"),
    ("latin9", "iso-8859-15"),
    ("macroman", "macintosh"),
    ("shiftjis", "shift_jis"),
    ("sjiswin", "shift_jis"),
    ("tis620", "windows-874"),
    ("uhc", "euc-kr"),
    ("ujis", "euc-jp"),
];

/// A label in lower case, without its punctuation.
pub fn bare(label: &str) -> String {
    label.replace(['-', '_', ' '], "").to_ascii_lowercase()
}

pub fn encoding(label: &str) -> Option<&'static Encoding> {
    let bare = bare(label);
    let alias = ALIASES.iter().find(|(alias, _)| *alias == bare).map_or("", |(_, known)| known);
    let spellings = [label, &label.replace('_', "-"), &bare, alias];
    spellings.iter().find_map(|name| Encoding::for_label_no_replacement(name.as_bytes()))
}
