//! tantivy, with its default tokenizer. It matches whole words and ignores punctuation, so its
//! answers are not quite the others'.

use std::path::Path;

use anyhow::Result;
use tantivy::{
    Index, IndexWriter, Searcher, Term,
    collector::DocSetCollector,
    doc,
    query::{PhraseQuery, Query, TermQuery},
    schema::{Field, IndexRecordOption, Schema, TEXT},
};

use crate::workload::Revision;

pub struct Phrases {
    searcher: Searcher,
    field: Field,
}

impl Phrases {
    /// Indexes the texts with their positions, in one segment, and does not store them.
    pub fn build(folder: &Path, heads: &[&Revision]) -> Result<Self> {
        let mut schema = Schema::builder();
        let field = schema.add_text_field("text", TEXT);
        let index = Index::create_in_dir(folder, schema.build())?;
        let mut writer: IndexWriter = index.writer_with_num_threads(1, 1 << 30)?;
        for head in heads {
            writer.add_document(doc!(field => &*head.text))?;
        }
        writer.commit()?;
        writer.wait_merging_threads()?;
        Ok(Self { searcher: index.reader()?.searcher(), field })
    }

    /// How many of the texts hold the phrase.
    pub fn find(&self, phrase: &str) -> Result<usize> {
        let mut terms = Vec::new();
        let mut tokenizer = self.searcher.index().tokenizer_for_field(self.field)?;
        let mut add = |token: &tantivy::tokenizer::Token| {
            terms.push(Term::from_field_text(self.field, &token.text))
        };
        tokenizer.token_stream(phrase).process(&mut add);
        let query: Box<dyn Query> = match &terms[..] {
            [] => return Ok(0),
            [term] => Box::new(TermQuery::new(term.clone(), IndexRecordOption::Basic)),
            _ => Box::new(PhraseQuery::new(terms)),
        };
        Ok(self.searcher.search(&query, &DocSetCollector)?.len())
    }
}
