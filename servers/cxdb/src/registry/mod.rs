//! The type registry: all bundles together, and the rules by which types may evolve.

pub mod bundle;

use std::{collections::BTreeMap, sync::Arc};

use bytes::Bytes;

use self::bundle::{Bundle, Descriptor, Field, Labels};
use crate::{Error, Result, db::records::Records, limits};

#[derive(Clone, Default)]
pub struct Registry {
    /// Their ids and their JSON, oldest first.
    bundles: Vec<(String, Bytes)>,
    /// The key of the next bundle's record.
    pub next_number: u64,
    pub types: BTreeMap<String, BTreeMap<u32, Version>>,
    enums: BTreeMap<String, Arc<Labels>>,
}

#[derive(Clone)]
pub struct Version {
    pub descriptor: Arc<Descriptor>,
    /// The bundle that first had it.
    pub bundle_id: Arc<str>,
}

impl Registry {
    pub fn load(records: &Records) -> Result<Self> {
        let mut registry = Self::default();
        for stored in records.bundles()? {
            let (number, json) = stored?;
            registry.merge(Bundle::parse(&json)?, json.into());
            registry.next_number = number + 1;
        }
        Ok(registry)
    }

    /// The registry with one more bundle, or `None` if it has this very one.
    pub fn with_bundle(&self, json: Bytes) -> Result<Option<Self>> {
        let bundle = Bundle::parse(&json)?;
        if let Some((id, known)) = self.bundles.iter().find(|(id, _)| *id == bundle.bundle_id) {
            let conflict = format!("bundle {id} already exists with different content");
            return if *known == json { Ok(None) } else { Err(Error::Invalid(conflict)) };
        }
        let size: usize = self.bundles.iter().map(|(_, json)| json.len()).sum();
        limits::check("the size of all bundles", size + json.len(), limits::REGISTRY_BYTES)?;
        self.check(&bundle).map_err(Error::Invalid)?;
        let mut next = Self { next_number: self.next_number + 1, ..self.clone() };
        next.merge(bundle, json);
        Ok(Some(next))
    }

    /// A published enum or version never changes, and a tag keeps its type in all versions.
    fn check(&self, bundle: &Bundle) -> Result<(), String> {
        for (name, labels) in &bundle.enums {
            if self.labels(name).is_some_and(|known| known != labels) {
                return Err(format!("enum {name} already exists with a different mapping"));
            }
        }
        for (name, new) in &bundle.types {
            let known = self.types.get(name).into_iter().flat_map(BTreeMap::values);
            let mut by_tag: BTreeMap<&u64, &Field> =
                known.flat_map(|version| &version.descriptor.fields).collect();
            for (&version, descriptor) in &new.versions {
                if self.descriptor(name, version).is_some_and(|known| differ(known, descriptor)) {
                    return Err(format!("type {name} version {version} differs from existing"));
                }
                for (tag, field) in &descriptor.fields {
                    let first = by_tag.entry(tag).or_insert(field);
                    if (&first.kind, &first.labels) != (&field.kind, &field.labels) {
                        return Err(format!("tag reuse conflict for type {name} tag {tag}"));
                    }
                    if let Some(labels) = &field.labels
                        && !(self.enums.contains_key(labels) || bundle.enums.contains_key(labels))
                    {
                        return Err(format!("missing enum {labels} for type {name} tag {tag}"));
                    }
                }
            }
        }
        Ok(())
    }

    fn merge(&mut self, bundle: Bundle, json: Bytes) {
        let bundle_id: Arc<str> = bundle.bundle_id.as_str().into();
        self.enums.extend(bundle.enums.into_iter().map(|(name, labels)| (name, labels.into())));
        for (name, new) in bundle.types {
            for (number, descriptor) in new.versions {
                let renderer = descriptor.renderer.clone();
                let fresh = Version { descriptor: descriptor.into(), bundle_id: bundle_id.clone() };
                let version =
                    self.types.entry(name.clone()).or_default().entry(number).or_insert(fresh);
                // A renderer is the one thing that a later bundle can add to a version.
                if version.descriptor.renderer.is_none() && renderer.is_some() {
                    Arc::make_mut(&mut version.descriptor).renderer = renderer;
                }
            }
        }
        self.bundles.push((bundle.bundle_id, json));
    }

    /// A bundle by its id, or by what is left of that when a `#` in a URL cuts it short.
    pub fn bundle(&self, id: &str) -> Option<&Bytes> {
        let is_cut = |whole: &str| whole.split_once('#').is_some_and(|(start, _)| start == id);
        let exact = self.bundles.iter().find(|(whole, _)| whole == id);
        exact
            .or_else(|| self.bundles.iter().rfind(|(whole, _)| is_cut(whole)))
            .map(|(_, json)| json)
    }

    pub fn bundle_count(&self) -> usize {
        self.bundles.len()
    }

    pub fn last_bundle_id(&self) -> Option<&str> {
        self.bundles.last().map(|(id, _)| id.as_str())
    }

    pub fn descriptor(&self, type_id: &str, version: u32) -> Option<&Descriptor> {
        Some(&self.types.get(type_id)?.get(&version)?.descriptor)
    }

    pub fn latest(&self, type_id: &str) -> Option<(u32, &Version)> {
        self.types.get(type_id)?.last_key_value().map(|(&number, version)| (number, version))
    }

    pub fn labels(&self, name: &str) -> Option<&Labels> {
        self.enums.get(name).map(Arc::as_ref)
    }
}

fn differ(a: &Descriptor, b: &Descriptor) -> bool {
    !a.fields.keys().eq(b.fields.keys())
        || a.fields.values().zip(b.fields.values()).any(|(a, b)| !a.is_like(b))
}
