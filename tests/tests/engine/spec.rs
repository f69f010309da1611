use crate::support::*;

const SPEC: &str = include_str!("../../../SPEC.md");

/// The bytes of the hex listing whose fence names `label`. Two spaces end a line's bytes.
fn listing(label: &str) -> Vec<u8> {
    let block =
        SPEC.split_once(&format!("```text {label}\n")).unwrap().1.split_once("```").unwrap().0;
    let digits = String::from_iter(
        block.lines().flat_map(|line| line.split("  ").next().unwrap().split(' ')),
    );
    (0..digits.len())
        .step_by(2)
        .map(|at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap())
        .collect()
}

#[test]
fn the_worked_example_is_what_the_engine_writes() {
    let disk = new_disk();
    disk.count_ids();
    let store = open(&disk).unwrap();
    put(&store, "a", "héllo");
    let files = disk.media().files();
    let tail = &files["000000000001-4444444444444444.tail"];
    assert_eq!(listing("manifest"), files["MANIFEST"]);
    assert_eq!(listing("tail"), tail[..used(tail)]);
}
