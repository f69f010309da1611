use std::{collections::BTreeSet, path::Path};

use xudanu_tests::simulation::{run, run_until};

#[test]
fn no_crash_or_fault_loses_a_durable_commit_or_leaves_half_of_one() {
    let coverage = run_until(0, 20_000, |_, _| ()).unwrap();
    assert!(coverage.during_recovery > 2000 && coverage.faults > 200, "{coverage:?}");
}

#[test]
fn a_run_replays_from_its_seed() {
    for seed in 0..8 {
        assert_eq!(run(seed, None).unwrap(), run(seed, None).unwrap());
    }
    assert_ne!(run(0, None).unwrap().trace, run(1, None).unwrap().trace);
}

/// Every line of the source that asks the disk trait for a sync.
fn syncs_in(root: &Path, folder: &str, found: &mut BTreeSet<(String, u32)>) {
    for entry in std::fs::read_dir(root.join(folder)).unwrap() {
        let name = format!("{folder}/{}", entry.unwrap().file_name().to_str().unwrap());
        if root.join(&name).is_dir() {
            syncs_in(root, &name, found);
        } else {
            let source = std::fs::read_to_string(root.join(&name)).unwrap();
            let syncs = (1..)
                .zip(source.lines())
                .filter(|(_, line)| line.contains(".sync()") || line.contains(".sync_folder("));
            found.extend(syncs.map(|(line, _)| (name.clone(), line)));
        }
    }
}

#[test]
fn leaving_out_any_sync_is_noticed() {
    let mut sites = BTreeSet::new();
    for folder in ["recovery/src", "engine/src"] {
        syncs_in(&Path::new(env!("CARGO_MANIFEST_DIR")).join(".."), folder, &mut sites);
    }
    // What a push publishes is not on this disk; the replication tests cover that sync.
    // Nor is a key file, which is no part of a store.
    sites.retain(|(file, _)| !file.contains("/replication/") && !file.ends_with("/storage/key.rs"));
    assert!(sites.len() >= 10);
    let mut reached_by = Vec::new();
    for (file, line) in sites {
        let site = (&*file.leak(), line);
        let noticed = (0..3000).find_map(|seed| {
            if reached_by.len() == seed {
                reached_by.push(run(seed as u64, None).unwrap().sync_sites);
            }
            reached_by[seed].contains(&site).then(|| run(seed as u64, Some(site)).err())?
        });
        println!(
            "without {site:?}: {}",
            noticed.unwrap_or_else(|| panic!("nothing needs the sync at {site:?}"))
        );
    }
}
