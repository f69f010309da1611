//! Text that its encoding alone would not give back: UTF-8 with stray bytes, as when a Windows
//! program has appended to it, and code pages with characters that can be read and not written.

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, WINDOWS_1252};
use xudanu_files::Spellings;

/// Fewer stray bytes than this tell nothing of their code page.
const TELLING_STRAYS: usize = 16;

/// The code page that `bytes` are most likely in.
pub fn code_page(bytes: &[u8]) -> &'static Encoding {
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(bytes, false);
    detector.guess(None, Utf8Detection::Deny)
}

fn strays(bytes: &[u8]) -> usize {
    bytes.utf8_chunks().map(|chunk| chunk.invalid().len()).sum()
}

/// `bytes` without the characters of UTF-8 that are beyond ASCII.
fn without_utf8(bytes: &[u8]) -> Vec<u8> {
    let mut rest = Vec::new();
    for chunk in bytes.utf8_chunks() {
        rest.extend(chunk.valid().bytes().filter(u8::is_ascii));
        rest.extend(chunk.invalid());
    }
    rest
}

/// Whether a sample that is not valid UTF-8 is UTF-8 in part.
///
/// Two bytes of a code page often pass for a character of UTF-8. A whole run of them, from one ASCII
/// character to the next, seldom does.
pub fn is_partly_utf8(sample: &[u8]) -> bool {
    let mut beyond_ascii = 0;
    let mut convincing = 0;
    for run in sample.split(u8::is_ascii) {
        beyond_ascii += run.len();
        // Of single characters of two bytes, only the Latin letters count. The others are what a
        // capital with an accent and a closing quote look like.
        let is_likely = run.len() > 2 || run.first().is_some_and(|&lead| lead <= 0xc5);
        if is_likely && str::from_utf8(run).is_ok() {
            convincing += run.len();
        }
    }
    // A script without spaces has long runs, which one stray byte spoils.
    let is_nearly_all = beyond_ascii >= 8 && strays(sample) * 6 <= beyond_ascii;
    // In a Western code page even one such run is no accident. The whole sample is judged first,
    // since a code page with two bytes to a character is unrecognisable once some are taken out.
    let is_western =
        || code_page(sample).is_single_byte() && code_page(&without_utf8(sample)) == WINDOWS_1252;
    is_nearly_all || convincing > 0 && (convincing * 3 >= beyond_ascii || is_western())
}

/// Reads UTF-8, and each stray byte as a character of the code page that `sample` suggests.
pub fn decode_with_strays(bytes: &[u8], sample: &[u8]) -> (String, Spellings) {
    let guessed = (strays(sample) >= TELLING_STRAYS).then(|| code_page(&without_utf8(sample)));
    let of_strays = guessed.filter(|guessed| guessed.is_single_byte()).unwrap_or(WINDOWS_1252);
    let mut text = String::with_capacity(bytes.len());
    let spellings = Spellings::learn(UTF_8, |take| {
        for chunk in bytes.utf8_chunks() {
            text.push_str(chunk.valid());
            for letter in chunk.valid().chars().filter(|letter| !letter.is_ascii()) {
                take(letter, letter.encode_utf8(&mut [0; 4]).as_bytes());
            }
            for stray in chunk.invalid().chunks(1) {
                let read = of_strays.decode_without_bom_handling(stray).0;
                text.push_str(&read);
                read.chars().for_each(|letter| take(letter, stray));
            }
        }
    });
    (text, spellings)
}

/// How a file that is valid in a code page differs from what its encoder writes.
pub fn spellings_in(encoding: &'static Encoding, bytes: &[u8]) -> Spellings {
    Spellings::learn(encoding, |take| {
        let mut decoder = encoding.new_decoder_without_bom_handling();
        let mut read = String::with_capacity(32);
        let mut start = 0;
        // A byte at a time, since only that shows where each character ends.
        for end in 1..=bytes.len() {
            read.clear();
            let _ = decoder.decode_to_string(&bytes[end - 1..end], &mut read, false);
            // Where one code stands for two characters, the second has no bytes.
            for letter in read.chars() {
                take(letter, &bytes[start..end]);
                start = end;
            }
        }
    })
}
