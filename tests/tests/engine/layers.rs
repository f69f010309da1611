//! The engine's modules depend one way. `docs/architecture.md` has the order and the reasons.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    path::Path,
};

use syn::{Item, UseTree, visit::Visit};

/// A module may use only those before it.
const ORDER: &str = "text rope graph settings tables streams edition indexing catalog history \
    search audit write loading runtime exchange maintenance storage replication remote_backup api";

/// The text of each file, by the path of its module, such as `catalog::lineage`.
type Sources = BTreeMap<String, String>;

/// Reads every file under `folder`, except those named `tests.rs`, which only tests compile.
fn read_sources(folder: &Path, module: &str, sources: &mut Sources) {
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        let name = format!("{module}{}", path.file_stem().unwrap().to_str().unwrap());
        if path.is_dir() {
            read_sources(&path, &format!("{name}::"), sources);
        } else if !path.ends_with("tests.rs") {
            let name = name.strip_suffix("::mod").unwrap_or(&name);
            sources.insert(name.into(), fs::read_to_string(path).unwrap());
        }
    }
}

/// What one file says outside its tests.
#[derive(Default)]
struct Mentions {
    paths: Vec<Vec<String>>,
    defines: Vec<String>,
    adds_methods_to: Vec<String>,
}

impl Mentions {
    fn add_use(&mut self, tree: &UseTree, mut path: Vec<String>) {
        match tree {
            UseTree::Path(step) => {
                path.push(step.ident.to_string());
                return self.add_use(&step.tree, path);
            }
            UseTree::Group(group) => {
                return group.items.iter().for_each(|tree| self.add_use(tree, path.clone()));
            }
            UseTree::Name(last) => path.push(last.ident.to_string()),
            UseTree::Rename(last) => path.push(last.ident.to_string()),
            UseTree::Glob(_) => {}
        }
        self.paths.push(path);
    }
}

impl Visit<'_> for Mentions {
    fn visit_item(&mut self, item: &Item) {
        match item {
            Item::Mod(module) if module.ident == "tests" => return,
            Item::Use(import) => self.add_use(&import.tree, Vec::new()),
            Item::Struct(item) => self.defines.push(item.ident.to_string()),
            Item::Enum(item) => self.defines.push(item.ident.to_string()),
            Item::Impl(block) if block.trait_.is_none() => {
                if let syn::Type::Path(name) = &*block.self_ty {
                    self.adds_methods_to.push(name.path.segments.last().unwrap().ident.to_string());
                }
            }
            _ => {}
        }
        syn::visit::visit_item(self, item);
    }

    fn visit_visibility(&mut self, _: &syn::Visibility) {}

    fn visit_path(&mut self, path: &syn::Path) {
        self.paths.push(path.segments.iter().map(|step| step.ident.to_string()).collect());
        syn::visit::visit_path(self, path);
    }
}

/// The file that a path in `module` leads to: `lib` for a re-export, none for another crate.
fn file_of(sources: &Sources, module: &str, path: &[String]) -> Option<String> {
    let mut steps = Vec::from_iter(module.split("::"));
    if !["crate", "super", "self"].contains(&&*path[0]) {
        return None;
    }
    for step in path {
        match &**step {
            "crate" => steps.clear(),
            "super" => _ = steps.pop(),
            "self" => {}
            name => steps.push(name),
        }
    }
    if let ["Error" | "Result", ..] = steps[..] {
        return None;
    }
    let mut prefixes = (1..=steps.len()).rev().map(|len| steps[..len].join("::"));
    Some(prefixes.find(|prefix| sources.contains_key(prefix)).unwrap_or("lib".into()))
}

fn layer(module: &str) -> Option<usize> {
    ORDER.split_whitespace().position(|layer| module.split("::").next() == Some(layer))
}

fn violations(sources: &Sources) -> Vec<String> {
    let mut found = Vec::new();
    let mut imports = BTreeMap::<&str, BTreeSet<String>>::new();
    let mut homes = BTreeMap::<(String, String), BTreeSet<&str>>::new();
    // `error` names public types, and `lib` exports them.
    for (module, text) in sources.iter().filter(|(name, _)| *name != "error" && *name != "lib") {
        let mut mentions = Mentions::default();
        mentions.visit_file(&syn::parse_file(text).unwrap());
        if layer(module).is_none() {
            found.push(format!("{module} has no place in the order"));
        }
        for path in &mentions.paths {
            let Some(file) = file_of(sources, module, path) else { continue };
            if file == "lib" {
                found.push(format!("{module} uses {} through a re-export", path.join("::")));
            } else if layer(&file) > layer(module) {
                found.push(format!("{module} uses {file}, which comes after it"));
            } else if file != "error" && file != *module {
                imports.entry(module).or_default().insert(file);
            }
        }
        for name in mentions.defines.iter().chain(&mentions.adds_methods_to) {
            let import =
                mentions.paths.iter().find(|path| path.len() > 1 && path.last() == Some(name));
            let home = import.and_then(|path| file_of(sources, module, path));
            let home = home.filter(|_| !mentions.defines.contains(name)).unwrap_or(module.clone());
            if layer(&home) != layer(module) && layer(module) != layer("api") {
                found.push(format!("{module} adds methods to {name} of {home}"));
            }
            homes.entry((home, name.clone())).or_default().insert(module);
        }
    }
    for ((_, name), files) in homes.into_iter().filter(|(_, files)| files.len() > 2) {
        found.push(format!("{name} is spread over {files:?}"));
    }
    // Files that import nothing, or that nothing imports, are in no circle. What stays is.
    loop {
        let before = imports.clone();
        imports.retain(|module, files| {
            files.iter().any(|file| before.contains_key(&**file))
                && before.values().any(|files| files.contains(*module))
        });
        if imports.len() == before.len() {
            break;
        }
    }
    if !imports.is_empty() {
        found.push(format!("these import each other in a circle: {:?}", imports.keys()));
    }
    found
}

#[test]
fn the_engine_depends_one_way() {
    let mut sources = Sources::new();
    read_sources(&Path::new(env!("CARGO_MANIFEST_DIR")).join("../engine/src"), "", &mut sources);
    assert!(sources.len() > 100);
    assert_eq!(violations(&sources), [""; 0]);
}

#[test]
fn each_kind_of_violation_is_noticed() {
    let cases = [
        ("text::a", "fn f() { crate::write::d::g() }", "comes after it"),
        ("text::a", "use crate::Store;", "through a re-export"),
        ("text::a", "use super::b::{self, B};", "circle"),
        ("text::c", "use super::a::A; impl A {}", "spread over"),
        ("write::d", "use crate::text::b::B; impl B {}", "adds methods"),
        ("new", "", "no place"),
    ];
    for (module, text, expected) in cases {
        let sound = [
            ("text::a", "struct A;"),
            ("text::b", "use super::a::A; struct B; impl A {}"),
            ("write::d", "use crate::{Error, text::a::A};"),
        ];
        let mut sources = Sources::from(sound.map(|(name, text)| (name.into(), text.into())));
        assert_eq!(violations(&sources), [""; 0]);
        sources.insert(module.into(), text.into());
        let found = violations(&sources);
        assert!(matches!(&found[..], [one] if one.contains(expected)), "{text}: {found:?}");
    }
}
