//! The ids of keystrokes, stored as what they are the hashes of.
//!
//! An id takes 32 bytes and does not compress. A keystroke's place and letter take about one. So a
//! block of crums has a copy of each small edit, and works the ids out again. Referring to the edits
//! in their own blocks would save that byte, but then damage to any of those would spoil this one,
//! and erasing a revision would change the ids after it.

use std::rc::Rc;

use foldhash::HashMap;

use super::columns::{ColumnReader, Columns};
use crate::{
    FormatError, Result, RevisionId,
    error::require,
    identity::{self, Context},
    records::{Crum, Record},
    wire::Reader,
};

/// The columns: for each recipe its context's number and its count of edits; for each edit what it
/// deletes and keeps, and the length of what it inserts; and the bytes of edits and new contexts.
const CONTEXTS: usize = 18;
const COUNTS: usize = 19;
const DELETED: usize = 20;
const KEPT: usize = 21;
const LENS: usize = 22;
const BYTES: usize = 23;

/// One edit of a text. Its numbers count positions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TextEdit {
    /// What it keeps after the edit before it.
    pub keep: u64,
    /// What it then deletes.
    pub delete: u64,
    /// How many bytes of [`Recipe::inserted`] it inserts.
    pub len: usize,
}

/// What a revision's id covers beyond its crum and the ids of its parents.
#[derive(Clone, Debug)]
pub struct Recipe {
    /// Its work, store and details.
    pub context: Rc<Context>,
    /// Its edits.
    pub edits: Vec<TextEdit>,
    /// What they insert, in a row.
    pub inserted: Vec<u8>,
}

impl Recipe {
    /// With more edits than this, a recipe would take about as much room as the id.
    pub const MAX_EDITS: usize = 8;
    /// The same for the bytes that they insert.
    pub const MAX_INSERTED: usize = 96;
    /// The same for the bytes of a context.
    pub const MAX_CONTEXT: usize = 256;

    fn is_within_limits(&self) -> bool {
        self.edits.len() <= Self::MAX_EDITS
            && self.inserted.len() <= Self::MAX_INSERTED
            && self.context.bytes().len() <= Self::MAX_CONTEXT
            && self.edits.iter().map(|edit| edit.len).sum::<usize>() == self.inserted.len()
    }

    /// Each edit with what it inserts.
    fn steps(&self) -> impl Iterator<Item = (TextEdit, &[u8])> {
        let mut rest = &self.inserted[..];
        self.edits.iter().map(move |&edit| (edit, rest.split_off(..edit.len).unwrap_or_default()))
    }
}

/// Tells a codec the recipes of revisions.
pub trait Recipes: Sync {
    /// That of each crum, where it has one. A wrong one does no harm, since each is tried first.
    ///
    /// A crum that is not live must get none: its text is being erased.
    fn of(&self, crums: &[Crum]) -> Vec<Option<Recipe>>;
}

/// Where the last edit ended, which is where the next one is expected to.
#[derive(Default)]
struct Cursor(u64);

impl Cursor {
    fn expected_keep(&self, index: usize, delete: u64) -> u64 {
        if index == 0 { self.0.wrapping_sub(delete) } else { 0 }
    }

    fn pass(&mut self, index: usize, keep: u64, inserted: &[u8]) {
        if index == 0 {
            let chars = inserted.iter().filter(|&&byte| byte & 0xc0 != 0x80).count();
            self.0 = keep.wrapping_add(chars as u64);
        }
    }
}

/// Reads a crum at the start of `bytes`, without its CRC.
fn crum_at(bytes: &[u8]) -> Result<Crum> {
    Crum::read_fields(&mut Reader::new(bytes))
}

/// How many crums before its own a recipe's parents may lie. It bounds the search for them.
const PARENT_REACH: usize = 64;

/// Works out an id. `earlier` has the records before the crum; none unless its parents are there.
fn id_by_recipe(
    crum: &Crum,
    recipe: &Recipe,
    earlier: &[u8],
    input: &mut Vec<u8>,
) -> Option<RevisionId> {
    let id_of = |rev: u32| {
        earlier.rchunks(Crum::SIZE).take(PARENT_REACH).find_map(|record| {
            let from = &mut Reader::new(record);
            let id = RevisionId(from.array().ok()?);
            (from.u32().ok()? == crum.work && from.u32().ok()? == rev).then_some(id)
        })
    };
    let mut parents = [RevisionId::default(); 2];
    let mut count = 0;
    for (id, rev) in parents.iter_mut().zip(crum.first_parent.into_iter().chain(crum.second_parent))
    {
        *id = id_of(rev)?;
        count += 1;
    }
    let edits = recipe.steps().map(|(edit, inserted)| (edit.keep, edit.delete, inserted));
    let content = identity::hash_text_edits(edits, input);
    Some(recipe.context.id(
        (crum.time, crum.clock),
        (crum.form, content),
        parents.get(..count)?,
        input,
    ))
}

pub(super) struct RecipeWriter<'a> {
    raw: &'a [u8],
    rest: std::vec::IntoIter<(Crum, Option<Recipe>)>,
    done: usize,
    contexts: HashMap<Rc<Context>, u64>,
    cursor: Cursor,
    input: Vec<u8>,
}

impl<'a> RecipeWriter<'a> {
    /// For the crums in `raw`. None if one does not decode.
    pub fn new(recipes: &dyn Recipes, raw: &'a [u8]) -> Option<Self> {
        let crums = raw.chunks(Crum::SIZE).map(crum_at).collect::<Result<Vec<_>>>().ok()?;
        let found = recipes.of(&crums);
        Some(Self {
            raw,
            rest: Vec::from_iter(crums.into_iter().zip(found)).into_iter(),
            done: 0,
            contexts: HashMap::default(),
            cursor: Cursor::default(),
            input: Vec::new(),
        })
    }

    /// Writes the recipe of the next crum, if it has one that gives its id.
    pub fn put_next(&mut self, columns: &mut Columns) -> bool {
        let earlier = self.raw.get(..self.done * Crum::SIZE).unwrap_or_default();
        self.done += 1;
        let Some((crum, Some(recipe))) = self.rest.next() else { return false };
        if !recipe.is_within_limits()
            || id_by_recipe(&crum, &recipe, earlier, &mut self.input) != Some(crum.id)
        {
            return false;
        }
        let new = self.contexts.len() as u64;
        let number = *self.contexts.entry(recipe.context.clone()).or_insert(new);
        columns.put(CONTEXTS, number);
        if number == new {
            columns.put(LENS, recipe.context.bytes().len() as u64);
            columns.put_slice(BYTES, recipe.context.bytes());
        }
        columns.put(COUNTS, recipe.edits.len() as u64);
        for (index, (edit, inserted)) in recipe.steps().enumerate() {
            columns.put(DELETED, edit.delete);
            columns.put_near(KEPT, edit.keep, self.cursor.expected_keep(index, edit.delete));
            columns.put(LENS, inserted.len() as u64);
            columns.put_slice(BYTES, inserted);
            self.cursor.pass(index, edit.keep, inserted);
        }
        true
    }
}

#[derive(Default)]
pub(super) struct RecipeReader {
    contexts: Vec<Rc<Context>>,
    cursor: Cursor,
    /// These are kept only to be used again.
    last: Option<Recipe>,
    input: Vec<u8>,
}

impl RecipeReader {
    fn read(&mut self, columns: &mut ColumnReader<'_>) -> Result<Recipe> {
        let too_large = "a recipe is too large";
        let number = columns.get(CONTEXTS)?;
        if number == self.contexts.len() as u64 {
            let len = columns.get(LENS)?;
            require(len <= Recipe::MAX_CONTEXT as u64, too_large)?;
            self.contexts.push(Context::from_bytes(columns.get_slice(BYTES, len)?).into());
        }
        let unknown = FormatError::Malformed("a recipe has an unknown context");
        let context = self.contexts.get(number as usize).ok_or(unknown)?.clone();
        let (mut edits, mut inserted) =
            self.last.take().map(|last| (last.edits, last.inserted)).unwrap_or_default();
        edits.clear();
        inserted.clear();
        let count = columns.get(COUNTS)?;
        require(count <= Recipe::MAX_EDITS as u64, too_large)?;
        for index in 0..count as usize {
            let delete = columns.get(DELETED)?;
            let keep = columns.get_near(KEPT, self.cursor.expected_keep(index, delete))?;
            let len = columns.get(LENS)?;
            let bytes = columns.get_slice(BYTES, len)?;
            self.cursor.pass(index, keep, bytes);
            edits.push(TextEdit { keep, delete, len: bytes.len() });
            inserted.extend_from_slice(bytes);
        }
        Ok(Recipe { context, edits, inserted })
    }

    /// Reads the next recipe, and gives its id to the crum that `raw` ends with. That lacks its CRC.
    pub fn fill_in_last_id(
        &mut self,
        raw: &mut [u8],
        columns: &mut ColumnReader<'_>,
    ) -> Result<()> {
        let recipe = self.read(columns)?;
        let (earlier, last) = raw.split_at_mut(raw.len() / Crum::SIZE * Crum::SIZE);
        let id = id_by_recipe(&crum_at(last)?, &recipe, earlier, &mut self.input);
        let (id, place) = id
            .zip(last.first_chunk_mut())
            .ok_or(FormatError::Malformed("a recipe lacks a parent"))?;
        *place = id.0;
        self.last = Some(recipe);
        Ok(())
    }
}
