//! A bundle of type descriptors, as clients publish it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::{Error, Result, limits};

/// An enum's labels, by the digits of their numbers.
pub type Labels = BTreeMap<String, String>;

#[derive(Deserialize)]
pub struct Bundle {
    registry_version: u32,
    pub bundle_id: String,
    #[serde(default)]
    pub types: BTreeMap<String, Versions>,
    #[serde(default)]
    pub enums: BTreeMap<String, Labels>,
}

#[derive(Deserialize)]
pub struct Versions {
    #[serde(default)]
    pub versions: BTreeMap<u32, Descriptor>,
}

/// One version of a type.
#[derive(Clone, Serialize, Deserialize)]
pub struct Descriptor {
    #[serde(default)]
    pub fields: BTreeMap<u64, Field>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub renderer: Option<Renderer>,
}

/// The module that shows a type in CXDB's web interface.
#[derive(Clone, Serialize, Deserialize)]
pub struct Renderer {
    esm_url: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    component: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    integrity: Option<String>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Field {
    pub name: String,
    #[serde(rename = "type")]
    pub kind: String,
    #[serde(rename = "enum", skip_serializing_if = "Option::is_none")]
    pub labels: Option<String>,
    #[serde(rename = "ref", skip_serializing_if = "Option::is_none")]
    pub reference: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub nested: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub semantic: Option<String>,
    /// The name of a type, or `{"type": "ref", "ref": TYPE}`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub items: Option<Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    optional: Option<bool>,
}

impl Field {
    /// Whether CXDB takes the two for the same. It does not look at `semantic` and `nested`.
    pub fn is_like(&self, other: &Self) -> bool {
        let bare = |field: &Self| Self { nested: None, semantic: None, ..field.clone() };
        bare(self) == bare(other)
    }

    /// Writes one way what can be written in two.
    fn normalise(&mut self) {
        self.optional.take_if(|optional| !*optional);
        if let Some(items) = &mut self.items
            && let Some(kind) = items["type"].as_str().filter(|&kind| kind != "ref")
        {
            *items = kind.into();
        }
    }
}

impl Bundle {
    pub fn parse(json: &[u8]) -> Result<Self> {
        let mut bundle: Self = serde_json::from_slice(json)
            .map_err(|error| Error::Invalid(format!("invalid bundle: {error}")))?;
        limits::check("the length of a bundle's id", bundle.bundle_id.len(), limits::NAME_BYTES)?;
        if bundle.registry_version == 0 {
            return Err(Error::Invalid("registry_version must be above 0".into()));
        }
        let descriptors = bundle.types.values_mut().flat_map(|all| all.versions.values_mut());
        descriptors.flat_map(|version| version.fields.values_mut()).for_each(Field::normalise);
        Ok(bundle)
    }
}
