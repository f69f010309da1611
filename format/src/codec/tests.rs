use std::rc::Rc;

use fastrand::Rng;

use super::*;
use crate::{
    RevisionId, WorkId,
    catalog::Details,
    identity::{ContentHasher, Context, Identity},
    records::{Crum, Form, Record},
};

const STORE: StoreId = StoreId([7; 16]);

/// Encodes, checks that it decodes, and returns the codec with what it stored.
fn round_trip(extents: &[Extent], raw: &[u8], aids: Aids<'_>) -> (Codec, Vec<u8>) {
    let (codec, stored) = encode(extents, raw, 3, aids);
    assert!(decode(codec, &stored, (extents, raw.len()), aids.dictionary).as_deref() == Ok(raw));
    (codec, stored)
}

#[test]
fn records_with_any_fields_come_back_and_so_do_broken_ones() {
    let rng = &mut Rng::with_seed(1);
    for round in 0..400 {
        let kind = StreamKind::ALL[round % 4];
        let size = record_size(kind).unwrap();
        let first = rng.u64(..1000);
        let mut raw = Vec::new();
        for number in first..first + 50 {
            let start = raw.len();
            raw.extend((0..size - 4).map(|_| if rng.u8(..20) == 0 { rng.u8(..) } else { 0 }));
            crate::checksum::append(&mut raw, start, &STORE.0, (kind as u64) << 56 | number);
        }
        let aids = Aids { store: STORE, ..Aids::default() };
        let extent = kind.log().extent(first * size as u64, raw.len() as u64);
        assert_eq!(round_trip(&[extent], &raw, aids).0, Codec::Records);
        let part = kind.log().extent(extent.offset + 1, extent.len - 1);
        assert_eq!(round_trip(&[part], &raw[1..], aids).0, Codec::Zstd);
        raw[rng.usize(..extent.len as usize)] ^= 1;
        assert_eq!(round_trip(&[extent], &raw, aids).0, Codec::Zstd);
    }
}

/// Revision `n` types an `x` at `n`. The recipes of those in the range are wrong.
struct Typing(std::ops::Range<u32>);

impl Recipes for Typing {
    fn of(&self, crums: &[Crum]) -> Vec<Option<Recipe>> {
        let context = Rc::new(Context::new(WorkId([1; 16]), STORE, &Details::default()));
        let recipe = |crum: &Crum| {
            let edits = vec![TextEdit { keep: crum.rev.into(), delete: 0, len: 1 }];
            let inserted = if self.0.contains(&crum.rev) { "y" } else { "x" }.into();
            Some(Recipe { context: context.clone(), edits, inserted })
        };
        crums.iter().map(recipe).collect()
    }
}

fn typed_crums(count: u32) -> (Extent, Vec<u8>) {
    let mut raw = Vec::new();
    let mut parents = Vec::<RevisionId>::new();
    for rev in 0..count {
        let mut edits = ContentHasher::default();
        edits.origin(0);
        edits.edit(rev.into(), 0);
        edits.run(b"x");
        let time = 1000 + i64::from(rev);
        let identity = Identity {
            work: WorkId([1; 16]),
            origin: STORE,
            parents: &parents,
            time,
            clock: time,
            form: Form::Spliced,
            content: edits.finish(),
            details: &Details::default(),
        };
        let id = identity.id();
        let first_parent = rev.checked_sub(1);
        let crum = Crum {
            id,
            work: 1,
            rev,
            first_parent,
            time,
            clock: time,
            form: Form::Spliced,
            ..Crum::default()
        };
        crum.encode(STORE, rev.into(), &mut raw);
        parents = vec![id];
    }
    (StreamKind::Crums.log().extent(0, raw.len() as u64), raw)
}

#[test]
fn an_id_is_stored_only_where_its_recipe_does_not_give_it() {
    let (extent, raw) = typed_crums(200);
    let len = |wrong| {
        let aids = Aids { store: STORE, recipes: Some(&Typing(wrong)), dictionary: None };
        round_trip(&[extent], &raw, aids).1.len()
    };
    assert!(len(0..0) < 250, "{}", len(0..0));
    assert!((3200..3500).contains(&len(50..150)));
}

#[test]
fn any_bytes_of_a_shape_stream_come_back_and_keystrokes_take_little() {
    let rng = &mut Rng::with_seed(2);
    let mut typed = Vec::new();
    for at in 1000..2000 {
        for number in [0, 0, at, 0, 0, 0, 0, 0, 1, 1, 3, at + 77, 1, 0] {
            put_varint(&mut typed, number);
        }
    }
    let stream = StreamKind::Shape.of(3);
    let (codec, stored) =
        round_trip(&[stream.extent(0, typed.len() as u64)], &typed, Aids::default());
    assert!(codec == Codec::Deltas && stored.len() < 150, "{}", stored.len());
    for _ in 0..500 {
        let mut raw = typed[rng.usize(..20)..600].to_vec();
        for _ in 0..rng.usize(..30) {
            let at = rng.usize(..raw.len());
            let junk = [0, 1, 2, 0x80, 0xff][rng.usize(..5)];
            raw.splice(at..at, vec![junk; rng.usize(1..11)]);
        }
        let cut = rng.u64(1..raw.len() as u64);
        let extents =
            [stream.extent(9, cut), StreamKind::Shape.of(4).extent(0, raw.len() as u64 - cut)];
        round_trip(&extents, &raw, Aids::default());
    }
}

#[test]
fn columns_that_no_writer_made_give_an_error_or_the_right_length() {
    let rng = &mut Rng::with_seed(3);
    let (crums, raw) = typed_crums(20);
    let aids = Aids { store: STORE, recipes: Some(&Typing(5..7)), dictionary: None };
    let (sound, noise) = records::encode(&[crums], &raw, aids).unwrap().finish();
    for _ in 0..20_000 {
        let mut joined = sound.clone();
        (0..rng.usize(1..4)).for_each(|_| joined[rng.usize(24..sound.len())] = rng.u8(..));
        let open = || ColumnReader::open(&joined, &noise).unwrap();
        assert!(
            records::decode(&[crums], open()).ok().is_none_or(|bytes| bytes.len() == raw.len())
        );
        assert!(
            deltas::decode(&[StreamKind::Shape.of(1).extent(0, 9)], open())
                .ok()
                .is_none_or(|bytes| bytes.len() == 9)
        );
    }
}

#[test]
fn a_dictionary_has_what_the_samples_share_and_says_where_it_came_from() {
    let rng = &mut Rng::with_seed(4);
    let mut noise = |len: usize| Vec::from_iter((0..len).map(|_| rng.u8(..)));
    let common = noise(512);
    let texts = Vec::from_iter((0..20).map(|_| [noise(1024), common.clone(), noise(700)].concat()));
    let mut trainer = Trainer::default();
    for (home, text) in (1..).zip(&texts) {
        trainer.add(StreamKind::Text.of(home).extent(100, text.len() as u64), text);
    }
    let dictionary = trainer.finish(32 * 512, || ()).unwrap();
    assert_eq!(dictionary.bytes(), common);
    assert!(matches!(dictionary.sources(), [Extent { offset: 1124, len: 512, .. }]));
    let extents = [StreamKind::Text.of(1).extent(0, texts[0].len() as u64)];
    let (codec, stored) =
        round_trip(&extents, &texts[0], Aids { dictionary: Some(&dictionary), ..Aids::default() });
    assert!(stored.len() < 1800);
    assert!(decode(codec, &stored, (&extents, texts[0].len()), None).is_err());
}
