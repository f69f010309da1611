//! What counts as the same letter, at each strictness of a search.

use caseless::Caseless;
use unicode_normalization::char::{
    canonical_combining_class, decompose_canonical, decompose_compatible,
};

/// How closely a text must agree with a passage. Each finds all that the one before it finds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Folding {
    /// Byte for byte.
    Exact,
    /// White space, invisible characters and the coding of accents may differ.
    #[default]
    Spelling,
    /// Case too.
    Case,
    /// Accents, and the forms of quotes, dashes and ligatures too.
    Loose,
}

/// Whether `c` is a combining mark, such as an accent, which normalisation may reorder.
pub(super) fn is_mark(c: char) -> bool {
    !c.is_ascii() && canonical_combining_class(c) != 0
}

/// Whether a mark is one that people leave out when they type. Those of kana, and of the scripts
/// of India and South-East Asia, make another letter.
fn is_accent(c: char) -> bool {
    is_mark(c) && !matches!(canonical_combining_class(c), 8 | 9 | 84..=132)
}

/// Unicode's default ignorable code points, such as the soft hyphen and the zero-width space.
pub(super) fn is_invisible(c: char) -> bool {
    c >= '\u{ad}'
        && matches!(
            c,
            '\u{ad}' | '\u{34f}' | '\u{61c}' | '\u{115f}'..='\u{1160}' | '\u{17b4}'..='\u{17b5}'
                | '\u{180b}'..='\u{180f}' | '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}'
                | '\u{2060}'..='\u{206f}' | '\u{3164}' | '\u{fe00}'..='\u{fe0f}' | '\u{feff}'
                | '\u{ffa0}' | '\u{fff0}'..='\u{fff8}' | '\u{1bca0}'..='\u{1bca3}'
                | '\u{1d173}'..='\u{1d17a}' | '\u{e0000}'..='\u{e0fff}'
        )
}

/// Thai, Lao, Tibetan, Myanmar, Khmer, and the scripts and full-width marks of Chinese and Japanese.
pub(super) fn is_written_without_spaces(c: char) -> bool {
    matches!(
        c,
        '\u{e00}'..='\u{109f}'
            | '\u{1780}'..='\u{17ff}'
            | '\u{2e80}'..='\u{9fff}'
            | '\u{f900}'..='\u{faff}'
            | '\u{ff01}'..='\u{ff9f}'
            | '\u{20000}'..='\u{3ffff}'
    )
}

/// What somebody types for a quote, a dash, or a letter that Unicode does not take apart.
fn as_typed(c: char, out: &mut impl FnMut(char)) {
    let typed = match c {
        '‘' | '’' | '‚' | '‛' | '′' | '‹' | '›' | 'ʼ' | 'ʻ' => "'",
        '“' | '”' | '„' | '‟' | '«' | '»' => "\"",
        '\u{2010}'..='\u{2015}' | '−' | '\u{5be}' => "-",
        'æ' => "ae",
        'œ' => "oe",
        'ø' => "o",
        'ł' => "l",
        'đ' => "d",
        'ħ' => "h",
        'ı' => "i",
        // The Arabic tatweel only stretches a word.
        '\u{640}' => "",
        _ if is_accent(c) || c.is_whitespace() || is_invisible(c) => "",
        _ => return out(c),
    };
    typed.chars().for_each(out);
}

fn without_case(c: char, out: &mut impl FnMut(char)) {
    std::iter::once(c).default_case_fold().for_each(|c| decompose_canonical(c, &mut *out));
}

impl Folding {
    /// Passes to `out` what `c` is compared as, which may be nothing. White space is not for here.
    #[inline]
    pub(super) fn parts(self, c: char, mut out: impl FnMut(char)) {
        match self {
            Self::Exact => out(c),
            Self::Spelling if c.is_ascii() => out(c),
            _ if c.is_ascii() => out(c.to_ascii_lowercase()),
            // The common ideographs have no other forms.
            _ if ('\u{4e00}'..='\u{9fff}').contains(&c) => out(c),
            _ if is_invisible(c) => {}
            Self::Spelling => decompose_canonical(c, out),
            Self::Case => decompose_canonical(c, |part| without_case(part, &mut out)),
            // Taking a ligature apart can leave capitals, so case is folded before and after.
            Self::Loose => Self::Case.parts_of(c, &mut |part| {
                decompose_compatible(part, |part| {
                    without_case(part, &mut |part| as_typed(part, &mut out))
                })
            }),
        }
    }

    fn parts_of(self, c: char, out: &mut dyn FnMut(char)) {
        self.parts(c, out)
    }
}

#[cfg(test)]
mod tests {
    use regex_syntax::hir::{Class, HirKind};

    use super::*;

    #[test]
    fn the_invisible_code_points_are_those_that_unicode_lists() {
        let listed = regex_syntax::parse(r"\p{Default_Ignorable_Code_Point}").unwrap();
        let HirKind::Class(Class::Unicode(listed)) = listed.kind() else { panic!() };
        let listed = listed.iter().flat_map(|range| range.start()..=range.end());
        assert!(listed.eq(('\0'..=char::MAX).filter(|&c| is_invisible(c))));
    }
}
