//! Checks the output with the system's `gzip`.

use std::assert_matches;
use std::ffi::OsStr;
use std::fs;
use std::io::{self, Read};
use std::path::Path;
use std::process::Command;

use clap::Parser;
use flate2::Compression;
use greenfork_tests::{on_each_runtime, watchdog};

use super::stream::{BLOCK, Failure, compress};
use super::{Options, run};

fn gzip(arguments: &[&dyn AsRef<OsStr>]) -> Result<(), String> {
    let arguments = arguments.iter().map(|argument| argument.as_ref());
    let options = Options::parse_from([OsStr::new("gzip")].into_iter().chain(arguments));
    watchdog(|| run(options)).map_err(|error| error.to_string())
}

fn gunzip(path: &Path) -> Option<Vec<u8>> {
    let output = Command::new("gzip").arg("-dc").arg(path).output().unwrap();
    output.status.success().then_some(output.stdout)
}

fn names_in(folder: &Path) -> Vec<String> {
    let entries = fs::read_dir(folder).unwrap();
    let mut names: Vec<_> = entries
        .map(|entry| entry.unwrap().file_name().into_string().unwrap())
        .collect();
    names.sort();
    names
}

#[test]
fn gzip_gets_back_every_length_and_kind_of_data() {
    let folder = tempfile::tempdir().unwrap();
    let (input, output) = (folder.path().join("a.txt"), folder.path().join("a.txt.gz"));
    let mut rng = fastrand::Rng::with_seed(1);
    for length in [0, 1, BLOCK - 1, BLOCK, BLOCK + 1, 3 * BLOCK + 7] {
        for period in [1, 20_000, usize::MAX] {
            let mut pattern = vec![0; period.min(length)];
            rng.fill(&mut pattern);
            let data: Vec<_> = pattern.into_iter().cycle().take(length).collect();
            fs::write(&input, &data).unwrap();
            gzip(&[&input, &"--force"]).unwrap();
            assert!(
                gunzip(&output) == Some(data),
                "{length} bytes, period {period}"
            );
            // Only with dictionaries is the pattern stored once.
            assert!(period > 20_000 || fs::metadata(&output).unwrap().len() < 30_000);
        }
    }
}

#[test]
fn a_failure_names_the_file_and_leaves_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let [input, output, inner] = ["a", "a.gz", "inner"].map(|name| folder.path().join(name));
    let error = gzip(&[&input]).unwrap_err();
    assert!(error.starts_with(&format!("cannot read {}: No such", input.display())));
    fs::create_dir(&inner).unwrap();
    assert!(
        gzip(&[&inner])
            .unwrap_err()
            .contains("inner: Is a directory")
    );

    fs::write(&input, "new").unwrap();
    let error = gzip(&[&input, &"-o", &"/dev/full"]).unwrap_err();
    assert!(error.starts_with("cannot write /dev/full: No space left"));
    assert_eq!(names_in(folder.path()), ["a", "inner"]);

    fs::write(&output, "old").unwrap();
    assert!(gzip(&[&input]).unwrap_err().contains("--force"));
    assert!(gzip(&[&inner, &"--force", &"-o", &output]).is_err());
    assert_eq!(fs::read(&output).unwrap(), b"old");
}

#[test]
fn a_stream_that_breaks_off_does_not_look_whole() {
    on_each_runtime(|runtime| {
        let mut partial = tempfile::NamedTempFile::new().unwrap();
        let input = io::repeat(7)
            .take(3 * BLOCK as u64)
            .chain(fs::File::open("/").unwrap());
        let outcome = runtime.run(|| compress(input, &mut partial, Compression::fast()));
        assert_matches!(outcome, Err(Failure::Read(_)));
        assert_eq!(gunzip(partial.path()), None);

        let full = &mut [0; 2000][..];
        let outcome = runtime.run(|| compress(io::repeat(7), full, Compression::fast()));
        assert_matches!(outcome, Err(Failure::Write(_)));
    });
}
