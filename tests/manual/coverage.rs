//! No Rust in the manual escapes its tests.

use std::fs;
use std::path::Path;

#[test]
fn every_page_is_tested_and_no_block_is_exempt() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..");
    let names = fs::read_dir(root.join("docs")).unwrap();
    let names = names.map(|entry| format!("docs/{}", entry.unwrap().file_name().display()));
    for page in names
        .chain(["README.md".to_owned()])
        .filter(|name| name.ends_with(".md"))
    {
        let is_tested = include_str!("pages.rs").contains(&format!("\"../../{page}\""));
        assert!(is_tested, "pages.rs lacks {page}");
        let text = fs::read_to_string(root.join(&page)).unwrap();
        for language in text
            .lines()
            .filter_map(|line| line.trim().strip_prefix("```"))
        {
            let is_known = ["", "rust", "sh", "text", "toml", "c"].contains(&language);
            assert!(is_known, "{page} has a block of {language:?}");
        }
    }
}
