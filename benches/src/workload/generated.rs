//! The history of a made-up wiki.

use super::{Prose, Revision};

/// A page's paragraphs.
type Page = Vec<String>;

/// A third of the revisions start a page, some by copying one. The others edit a page, most often a
/// recent one.
pub fn wiki(count: usize) -> Vec<Revision> {
    let mut prose = Prose::new(0);
    let template: Page = (0..4).map(|_| prose.paragraph()).collect();
    let mut pages = Vec::<(String, Page)>::new();
    let mut time_ms = 1_600_000_000_000i64;
    let mut next = || {
        let index = if pages.is_empty() || prose.rng.u8(..3) == 0 {
            let page = match prose.rng.choice(&pages) {
                Some((_, original)) if prose.rng.u8(..8) == 0 => original.clone(),
                _ => new_page(&mut prose, &template),
            };
            pages.push((format!("pages/{:04}-{}.md", pages.len(), prose.word()), page));
            pages.len() - 1
        } else {
            let age = (prose.rng.f64().powi(3) * pages.len() as f64) as usize;
            let index = pages.len() - 1 - age;
            for _ in 0..1 << prose.rng.u8(..4) {
                let quoted = &pages[prose.rng.usize(..pages.len())].1;
                let quotation = quoted[prose.rng.usize(..quoted.len())].clone();
                edit(&mut prose, &mut pages[index].1, quotation);
            }
            index
        };
        time_ms += prose.rng.i64(1..100_000) * 1000;
        Revision::new(&pages[index].0, time_ms, pages[index].1.concat())
    };
    (0..count).map(|_| next()).collect()
}

/// Most pages are short, and a few are long.
fn new_page(prose: &mut Prose, template: &Page) -> Page {
    let paragraphs = (8.0 * 20f64.powf(prose.rng.f64())) as usize;
    (0..paragraphs).map(|_| prose.paragraph()).chain(template.iter().cloned()).collect()
}

fn edit(prose: &mut Prose, page: &mut Page, quotation: String) {
    let at = prose.rng.usize(..page.len());
    match prose.rng.u8(..20) {
        0 => page.insert(at, quotation),
        1 => {
            let moved = page.remove(at);
            page.insert(prose.rng.usize(..=page.len()), moved);
        }
        2..4 if page.len() > 1 => drop(page.remove(at)),
        2..8 => page.insert(at, prose.paragraph()),
        8..10 => page[at] = prose.paragraph(),
        _ => {
            let mut words: Vec<&str> = page[at].split(' ').collect();
            // The last word carries the end of the paragraph.
            let changed = prose.rng.usize(..words.len() - 1);
            words[changed] = prose.word();
            page[at] = words.join(" ");
        }
    }
}

/// Short pages in many folders, like a collection of manuals and their translations. A commit has one
/// time. Most change one page, and a few change hundreds in the same way.
pub fn small_files(count: usize) -> Vec<Revision> {
    let mut prose = Prose::new(8);
    let example = |prose: &mut Prose, name: &str| {
        format!(
            "- {}\n\n`{name} --{} {{{{{}}}}}`\n\n",
            prose.sentence(),
            prose.word(),
            prose.word()
        )
    };
    let mut pages = Vec::<(String, Page)>::new();
    let mut revisions = Vec::new();
    let mut time_ms = 1_400_000_000_000i64;
    while revisions.len() < count {
        time_ms += prose.rng.i64(1..30_000) * 1000;
        let size = if prose.rng.u8(..10) == 0 {
            160f64.powf(prose.rng.f64())
        } else {
            2.5f64.powf(prose.rng.f64())
        };
        let are_new = pages.is_empty() || prose.rng.u8(..5) < 2;
        let folder = format!(
            "pages.{}/{}",
            prose.rng.u8(..30),
            ["common", "linux", "other"][prose.rng.usize(..3)]
        );
        let first = prose.rng.usize(..pages.len().max(1));
        let word = prose.word();
        for index in first..first + size as usize {
            let page = if are_new {
                let name = format!("{}-{}{}", prose.word(), prose.word(), pages.len() % 1000);
                let mut page = vec![format!("# {name}\n\n> {}\n\n", prose.sentence())];
                page.extend((0..prose.rng.usize(1..6)).map(|_| example(&mut prose, &name)));
                pages.push((format!("{folder}/{name}.md"), page));
                pages.last()
            } else if let Some((_, page)) = pages.get_mut(index) {
                let at = prose.rng.usize(..page.len());
                match prose.rng.u8(..4) {
                    0 => page[at] = example(&mut prose, word),
                    _ => page[at] = page[at].replacen(' ', &format!(" {word} "), 1),
                }
                pages.get(index)
            } else {
                None
            };
            revisions.extend(page.map(|(name, page)| Revision::new(name, time_ms, page.concat())));
        }
    }
    revisions
}

/// Pages of about 20 kB that are each revised a hundred times, in turn.
pub fn long_histories(works: usize) -> Vec<Revision> {
    let mut prose = Prose::new(9);
    let mut pages =
        Vec::from_iter((0..works).map(|_| Page::from_iter((0..80).map(|_| prose.paragraph()))));
    let mut revisions = Vec::new();
    for round in 0..100 {
        for (index, page) in pages.iter_mut().enumerate() {
            for _ in 0..1 << prose.rng.u8(..3) {
                let quotation = prose.paragraph();
                edit(&mut prose, page, quotation);
            }
            revisions.push(Revision::new(&format!("pages/{index}"), round * 1000, page.concat()));
        }
    }
    revisions
}
