//! What the ids of small edits are the hashes of, so that a pack need not store those ids.

use std::rc::Rc;

use foldhash::HashMap;
use xudanu_format::{
    WorkId,
    catalog::Details,
    codec::{Recipe, Recipes, TextEdit},
    content::{Delta, PieceKind},
    identity::Context,
    records::{Crum, EditionRecord, Form, Record, State},
};

use super::lookup;
use crate::streams::{gather::Gather, view::View};

/// A delta that is longer has too many edits.
const MAX_DELTA_LEN: u32 = 32 * Recipe::MAX_EDITS as u32;

/// The recipes of the revisions in a view. Whatever cannot be read only has no recipe.
pub(crate) struct RecipesIn<'a>(pub &'a View);

impl Recipes for RecipesIn<'_> {
    fn of(&self, crums: &[Crum]) -> Vec<Option<Recipe>> {
        let mut reader = RecipeReader {
            gather: Gather::new(self.0),
            work_ids: HashMap::default(),
            last_context: None,
            bytes: Vec::new(),
        };
        crums.iter().map(|crum| reader.recipe(crum)).collect()
    }
}

struct RecipeReader<'a> {
    gather: Gather<'a>,
    work_ids: HashMap<u32, Option<WorkId>>,
    /// With the home and the encoded details that it is for.
    last_context: Option<(u32, Vec<u8>, Rc<Context>)>,
    /// What was read last.
    bytes: Vec<u8>,
}

impl RecipeReader<'_> {
    fn read(&mut self, extent: xudanu_format::Extent) -> Option<&[u8]> {
        self.bytes.clear();
        self.gather.try_visit(extent, |part| self.bytes.extend_from_slice(part)).ok()?;
        Some(&self.bytes)
    }

    fn context(&mut self, crum: &Crum) -> Option<Rc<Context>> {
        self.read(crum.details())?;
        if let Some((home, details, context)) = &self.last_context
            && (*home, details) == (crum.work, &self.bytes)
        {
            return Some(context.clone());
        }
        let view = self.gather.view;
        let look_up = || Some(lookup::work(view, crum.work).ok()??.id);
        let work = (*self.work_ids.entry(crum.work).or_insert_with(look_up))?;
        let details = Details::decode(&self.bytes).ok()?;
        let context =
            Rc::new(Context::new(work, details.origin.unwrap_or(view.shared().id), &details));
        self.last_context = Some((crum.work, self.bytes.clone(), context.clone()));
        Some(context)
    }

    fn recipe(&mut self, crum: &Crum) -> Option<Recipe> {
        let is_by_edits = matches!(crum.form, Form::Spliced | Form::Edited) && !crum.rebased;
        if !is_by_edits
            || crum.state != State::Live
            || crum.details_len as usize > Recipe::MAX_CONTEXT
        {
            return None;
        }
        let store = self.gather.view.shared().id;
        let record = self.read(EditionRecord::extent(crum.edition))?;
        let record = EditionRecord::decode(record, store, crum.edition).ok()?;
        if record.delta_len > MAX_DELTA_LEN {
            return None;
        }
        let delta: Delta = Delta::decode(self.read(record.delta())?).ok()?;
        let mut recipe =
            Recipe { context: self.context(crum)?, edits: Vec::new(), inserted: Vec::new() };
        for edit in &delta.edits {
            let start = recipe.inserted.len();
            for piece in &edit.insert {
                let len = recipe.inserted.len() + piece.len as usize;
                if piece.kind != PieceKind::Run || len > Recipe::MAX_INSERTED {
                    return None;
                }
                recipe.inserted.extend_from_slice(self.read(piece.at.extent(piece.len.into()))?);
            }
            let len = recipe.inserted.len() - start;
            recipe.edits.push(TextEdit { keep: edit.keep.width, delete: edit.delete.width, len });
        }
        Some(recipe)
    }
}
