//! The codecs that store a block as columns.

use std::collections::HashMap;

use super::input::{Input, hash, push_var};

/// Kind, home, offset and length.
type Extent = (u8, u64, u64, u64);

struct Columns<'a> {
    columns: Vec<Input<'a>>,
    noise: Input<'a>,
}

impl Columns<'_> {
    fn var(&mut self, column: usize) -> u64 {
        self.columns[column].var()
    }

    fn near(&mut self, column: usize, expected: u64) -> u64 {
        expected.wrapping_add_signed(self.columns[column].zig())
    }
}

/// The bytes of a block with codec 2 or 3, and how many ids came from recipes.
pub fn decode(codec: u64, stored: &[u8], extents: &[Extent]) -> (Vec<u8>, usize) {
    let mut noise = Input(stored);
    let joined_len = noise.var();
    let frame_len = noise.var();
    let joined = zstd::bulk::decompress(noise.take(frame_len), joined_len as usize).unwrap();
    let mut from = Input(&joined);
    let lens = Vec::from_iter((0..24).map(|_| from.var()));
    let columns = lens.into_iter().map(|len| Input(from.take(len))).collect();
    let mut columns = Columns { columns, noise };
    let decoded = match (codec, extents) {
        (2, &[extent]) => records(&mut columns, extent),
        (3, _) => (extents.iter().flat_map(|&extent| deltas(&mut columns, extent)).collect(), 0),
        _ => panic!("codec {codec} with {} extents", extents.len()),
    };
    assert!(columns.columns.iter().chain([&columns.noise]).all(|rest| rest.0.is_empty()));
    decoded
}

/// What field `index` of the record `own` is expected to be. `p` is the record before it, and `s` the
/// last with the same first field, with one more than its number at the end.
fn expected(kind: u8, index: usize, own: &[u64], p: &[u64], s: &[u64]) -> u64 {
    let sum = |parts: &[u64]| parts.iter().fold(0, |sum: u64, part| sum.wrapping_add(*part));
    match (kind, index) {
        (1, _) | (_, 0) | (3, 5 | 7 | 8 | 9 | 11) => p[index],
        (2, 1) => s[17],
        (2, 2) => sum(&s[2..5]),
        (2, 6) | (3 | 4, 1) => sum(&[s[index], 1]),
        (2, 7) | (4, 2 | 4) => s[index],
        (2, 8) => sum(&[s[8], own[7], s[7].wrapping_neg()]),
        (3, 2) => sum(&[p[2], 1]),
        (3, 3) | (4, 6) => own[1],
        (3, 6) => own[5].max(sum(&[s[6], 1])),
        (3, 10) => sum(&p[10..12]),
        (4, 3) => own[1].wrapping_sub(own[2]),
        (4, 5) => sum(&[s[5], own[1], s[1].wrapping_neg()]),
        _ => 0,
    }
}

fn records(columns: &mut Columns, (kind, _, offset, len): Extent) -> (Vec<u8>, usize) {
    let (size, widths): (u64, &[usize]) = match kind {
        1 => (60, &[8, 8, 8, 8, 4, 4, 8, 8]),
        2 => (96, &[4, 8, 8, 4, 4, 8, 4, 8, 8, 2, 1, 1]),
        3 => (117, &[4, 4, 8, 4, 4, 8, 8, 8, 8, 8, 8, 4, 1, 1, 1, 1, 1]),
        _ => (32, &[4; 7]),
    };
    let store = columns.noise.take(16);
    let mut previous = [0; 18];
    let mut last_of = HashMap::new();
    let mut recipes = Recipes::default();
    let mut raw = Vec::new();
    for number in offset / size..(offset + len) / size {
        let mut own = [0; 18];
        for index in 0..widths.len() {
            let same = last_of.get(&own[0]).unwrap_or(&[0; 18]);
            own[index] = columns.near(index, expected(kind, index, &own, &previous, same));
        }
        own[17] = number + 1;
        let mut record = Vec::new();
        if let 2 | 3 = kind {
            record = match columns.var(17) {
                33 => recipes.id(columns, &own).to_vec(),
                len => columns.noise.take(len).to_vec(),
            };
            record.resize(32, 0);
            recipes.ids.insert((own[0], own[1]), record.clone());
        }
        widths
            .iter()
            .zip(own)
            .for_each(|(&width, field)| record.extend(&field.to_le_bytes()[..width]));
        let place = u64::from(kind) << 56 | number;
        let crc = crc32fast::hash(&[store, &place.to_le_bytes(), &record].concat());
        raw.extend(record.into_iter().chain(crc.to_le_bytes()));
        last_of.insert(own[0], own);
        previous = own;
    }
    (raw, recipes.count)
}

#[derive(Default)]
struct Recipes {
    ids: HashMap<(u64, u64), Vec<u8>>,
    contexts: Vec<Vec<u8>>,
    cursor: u64,
    count: usize,
}

impl Recipes {
    fn id(&mut self, columns: &mut Columns, crum: &[u64]) -> [u8; 32] {
        let bytes = |columns: &mut Columns| {
            let len = columns.var(22);
            columns.columns[23].take(len).to_vec()
        };
        let context = columns.var(18) as usize;
        if context == self.contexts.len() {
            self.contexts.push(bytes(columns));
        }
        let mut edits = vec![0xff, 3, 0, 0, 0, 0, 0, 0, 0, 0];
        for index in 0..columns.var(19) {
            let delete = columns.var(20);
            let keep =
                columns.near(21, if index == 0 { self.cursor.wrapping_sub(delete) } else { 0 });
            let inserted = bytes(columns);
            if index == 0 {
                self.cursor = keep + inserted.iter().filter(|&&byte| byte >> 6 != 2).count() as u64;
            }
            edits.extend(
                [&[0xff, 4][..], &keep.to_le_bytes(), &delete.to_le_bytes(), &inserted].concat(),
            );
        }
        let parents = Vec::from_iter(crum[3..5].iter().filter_map(|parent| parent.checked_sub(1)));
        let (ids, details) = self.contexts[context].split_at(32);
        let mut input =
            [ids, &crum[5].to_le_bytes(), &crum[6].to_le_bytes(), &[crum[12] as u8], &hash(&edits)]
                .concat();
        input.push(parents.len() as u8);
        parents.iter().for_each(|&rev| input.extend(&self.ids[&(crum[0], rev)]));
        self.count += 1;
        hash(&[&input, details].concat())
    }
}

fn deltas(columns: &mut Columns, (_, home, _, len): Extent) -> Vec<u8> {
    let mut raw = Vec::new();
    let [mut cursor, mut last_end, mut highest_end] = [0u64; 3];
    let mut first_extras = [0; 2];
    let mut follows_first = false;
    while (raw.len() as u64) < len {
        let numbers = match columns.var(0) {
            0 => {
                raw.extend(columns.columns[11].take(1));
                continue;
            }
            item @ (1 | 2) => {
                let delete = [columns.var(4), columns.var(5), columns.var(5)];
                follows_first = item == 1;
                let keep = if follows_first {
                    cursor = columns.near(1, cursor.wrapping_sub(delete[0]));
                    first_extras[0] = u64::wrapping_sub(first_extras[0], delete[1]);
                    first_extras = first_extras.map(|extra| columns.near(3, extra));
                    vec![0, 0, cursor, first_extras[0], first_extras[1]]
                } else {
                    vec![columns.var(2), columns.near(3, 0), columns.near(3, 0)]
                };
                [&keep[..], &delete, &[columns.var(6)]].concat()
            }
            item => {
                let [of, offset] = match item {
                    3 => [home, highest_end],
                    4 => [home, columns.near(8, last_end)],
                    5 => [columns.near(7, home), columns.var(8)],
                    _ => panic!("item {item}"),
                };
                let [len, extra] = [columns.var(9), columns.var(10)];
                if follows_first {
                    cursor += len - extra;
                    first_extras[0] += 2 * extra;
                }
                if item != 5 {
                    last_end = offset + len;
                    highest_end = highest_end.max(last_end);
                }
                vec![1, of, offset, len, extra]
            }
        };
        numbers.into_iter().for_each(|number| push_var(&mut raw, number));
    }
    raw
}
