//! From the storage's errors to the engine's.

use std::io::{self, ErrorKind};

use crate::Error;

/// The text of an XML element.
fn element<'a>(xml: &'a str, name: &str) -> Option<&'a str> {
    Some(xml.split_once(&format!("<{name}>"))?.1.split_once('<')?.0)
}

/// An error's words, fit to be shown. S3 quotes a request that it refuses, with its key id and
/// token, so of its reply only the code and the message are kept.
pub(super) fn describe(error: &object_store::Error, secrets: &[String]) -> String {
    let mut text = error.to_string();
    if let Some(start) = text.find("<?xml").or_else(|| text.find("<Error")) {
        let reply = text.split_off(start);
        text +=
            &Vec::from_iter(["Code", "Message"].iter().filter_map(|name| element(&reply, name)))
                .join(": ");
    }
    if let Some(root) = system_error(error)
        && !text.contains(&root.to_string())
    {
        text += &format!(": {root}");
    }
    let text = secrets.iter().fold(text, |text, secret| text.replace(secret, "[hidden]"));
    text.chars().map(|char| if char.is_control() { ' ' } else { char }).take(1000).collect()
}

fn causes<'e>(
    error: &'e (dyn std::error::Error + 'static),
) -> impl Iterator<Item = &'e (dyn std::error::Error + 'static)> {
    std::iter::successors(Some(error), |error| error.source())
}

fn system_error(error: &object_store::Error) -> Option<&io::Error> {
    causes(error).filter_map(|cause| cause.downcast_ref()).last()
}

/// An error's words with those of its deepest cause, which mostly says the most.
pub(super) fn with_causes(error: &(dyn std::error::Error + 'static)) -> String {
    let text = error.to_string();
    match causes(error).last().map(ToString::to_string) {
        Some(root) if !text.contains(&root) => format!("{text}: {root}"),
        _ => text,
    }
}

/// Tells a refusal, which repeating will not change, from a failure that may pass.
pub(super) fn of_request(
    action: &'static str,
    object: String,
    error: &object_store::Error,
    secrets: &[String],
) -> Error {
    use object_store::Error::{PermissionDenied, Unauthenticated};
    let mut cause = describe(error, secrets);
    let kind = system_error(error).map(io::Error::kind);
    let is_refused =
        matches!(kind, Some(ErrorKind::PermissionDenied | ErrorKind::ReadOnlyFilesystem));
    // In a folder, an object is written under another name and then linked, which is the exclusive step.
    if cause.contains("Unable to rename file")
        && (is_refused || kind == Some(ErrorKind::Unsupported))
    {
        cause = "its file system has no hard links, as FAT and exFAT have none; use another, or back up to a plain folder there".into();
    } else if !is_refused && !matches!(error, PermissionDenied { .. } | Unauthenticated { .. }) {
        return Error::Remote { action, object, cause };
    }
    Error::Denied { action, object, cause }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Debug, thiserror::Error)]
    #[error("Unable to rename file: {0}")]
    struct Linking(#[source] io::Error);

    #[test]
    fn a_file_system_without_hard_links_is_named() {
        let explain = |kind: ErrorKind| {
            let source = Box::new(Linking(kind.into()));
            of_request(
                "write",
                "x".into(),
                &object_store::Error::Generic { store: "local", source },
                &[],
            )
        };
        for kind in [ErrorKind::PermissionDenied, ErrorKind::Unsupported] {
            assert!(
                matches!(explain(kind), Error::Denied { cause, .. } if cause.contains("hard links"))
            );
        }
        assert!(matches!(explain(ErrorKind::StorageFull), Error::Remote { .. }));
    }
}
