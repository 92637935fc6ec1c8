//! Walks a directory tree with `join`, and makes every file system call through `blocking`, so
//! that the workers count words while the disk is busy.

use std::borrow::Cow;
use std::cmp::Reverse;
use std::collections::HashMap;
use std::fs::{self, FileType};
use std::io::{self, Write};
use std::mem;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use encoding_rs::{Encoding, UTF_8};
use greenfork::blocking;
use greenfork_examples::{Result, Workers, check};
use unicode_normalization::UnicodeNormalization;
use unicode_segmentation::UnicodeSegmentation;

/// Counts the words in the text files under a directory, and prints the commonest.
///
/// Words are split by Unicode's rules, and case is ignored. Symbolic links, special files and binary
/// files (those with a NUL) are skipped. What cannot be read is reported, the rest is counted, and
/// the exit status is 1.
#[derive(clap::Parser)]
struct Options {
    /// The directory to walk, or a single file
    dir: PathBuf,

    /// How many of the commonest words to print
    #[arg(short, long, default_value_t = 10)]
    top: usize,

    /// The encoding of files that have no byte-order mark and are not UTF-8, such as windows-1252
    #[arg(short, long, value_parser = parse_encoding)]
    encoding: Option<&'static Encoding>,

    #[command(flatten)]
    workers: Workers,
}

fn parse_encoding(label: &str) -> Result<&'static Encoding> {
    Encoding::for_label_no_replacement(label.as_bytes())
        .ok_or_else(|| "unknown encoding: try windows-1252, shift_jis or utf-16le".into())
}

#[derive(Default)]
struct Tally {
    words: HashMap<String, u64>,
    counted: usize,
    skipped: usize,
    problems: Vec<String>,
}

impl Tally {
    fn of_text(text: &str) -> Self {
        let mut words = HashMap::new();
        for word in text.unicode_words() {
            // An accented letter can be stored as one character or as two.
            *words
                .entry(word.to_lowercase().nfc().collect())
                .or_default() += 1;
        }
        Self {
            words,
            counted: 1,
            ..Self::default()
        }
    }

    fn merge(mut self, mut other: Self) -> Self {
        if self.words.len() < other.words.len() {
            mem::swap(&mut self.words, &mut other.words);
        }
        for (word, count) in other.words {
            *self.words.entry(word).or_default() += count;
        }
        self.counted += other.counted;
        self.skipped += other.skipped;
        self.problems.append(&mut other.problems);
        self
    }
}

/// The encoding to use when a file does not show its own.
type Fallback = Option<&'static Encoding>;

fn count_all(entries: &[(PathBuf, FileType)], fallback: Fallback) -> Tally {
    match entries {
        [] => Tally::default(),
        [(path, kind)] => count(path, *kind, fallback).unwrap_or_else(|error| Tally {
            problems: vec![format!("{}: {error}", path.display())],
            ..Tally::default()
        }),
        _ => {
            let (left, right) = entries.split_at(entries.len() / 2);
            let (left, right) =
                greenfork::join(|| count_all(left, fallback), || count_all(right, fallback));
            left.merge(right)
        }
    }
}

fn count(path: &Path, kind: FileType, fallback: Fallback) -> Result<Tally> {
    if kind.is_dir() {
        return Ok(count_all(&blocking(|| list(path))?, fallback));
    }
    // Following a link could lead round in circles, and reading a pipe might never end.
    if kind.is_file()
        && let Some(text) = decode(&blocking(|| fs::read(path))?, fallback)?
    {
        return Ok(Tally::of_text(&text));
    }
    Ok(Tally {
        skipped: 1,
        ..Tally::default()
    })
}

fn list(directory: &Path) -> io::Result<Vec<(PathBuf, FileType)>> {
    let describe = |entry: fs::DirEntry| Ok((entry.path(), entry.file_type()?));
    fs::read_dir(directory)?
        .map(|entry| describe(entry?))
        .collect()
}

/// The text of a file, or `None` if it is binary. An encoding is never guessed.
fn decode(bytes: &[u8], fallback: Fallback) -> Result<Option<Cow<'_, str>>> {
    let (encoding, mark_length) = match (Encoding::for_bom(bytes), fallback) {
        (Some(marked), _) => marked,
        (None, Some(wide)) if !wide.is_ascii_compatible() && bytes.contains(&0) => (wide, 0),
        (None, _) if bytes.contains(&0) => return Ok(None),
        (None, Some(legacy)) if str::from_utf8(bytes).is_err() => (legacy, 0),
        (None, _) => (UTF_8, 0),
    };
    match encoding.decode_without_bom_handling_and_without_replacement(&bytes[mark_length..]) {
        Some(text) if text.contains('\0') => Ok(None),
        Some(text) => Ok(Some(text)),
        None => Err(format!(
            "not valid {}: name its encoding with --encoding",
            encoding.name()
        )
        .into()),
    }
}

fn run(options: Options) -> Result {
    let root = fs::metadata(&options.dir)
        .map_err(|error| format!("{}: {error}", options.dir.display()))?;
    let runtime = options.workers.runtime()?;
    let mut tally = runtime.run(|| count_all(&[(options.dir, root.file_type())], options.encoding));

    let mut words: Vec<_> = tally
        .words
        .iter()
        .map(|(word, count)| (Reverse(count), word))
        .collect();
    words.sort_unstable();
    let mut output = io::stdout();
    for (Reverse(count), word) in words.iter().take(options.top) {
        writeln!(output, "{count:>10} {word}")?;
    }
    let total: u64 = tally.words.values().sum();
    writeln!(output, "words: {total}, distinct: {}", words.len())?;
    writeln!(output, "text files counted: {}", tally.counted)?;
    writeln!(
        output,
        "binary files, links and special files skipped: {}",
        tally.skipped
    )?;

    tally.problems.sort();
    tally
        .problems
        .iter()
        .for_each(|problem| eprintln!("{problem}"));
    check(
        tally.problems.is_empty(),
        "the paths above could not be read, and are not in the counts",
    )
}

fn main() -> ExitCode {
    greenfork_examples::main(run)
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use std::assert_matches;
    use std::ffi::OsStr;
    use std::os::unix::ffi::OsStrExt;
    use std::os::unix::fs::symlink;

    use super::*;

    #[test]
    fn an_untidy_tree_is_counted_and_what_cannot_be_read_is_reported() -> Result {
        greenfork_tests::watchdog(count_untidy_tree)
    }

    fn count_untidy_tree() -> Result {
        let files: [(&[u8], &[u8]); 7] = [
            (b"plain", "Café, café".as_bytes()),
            (b"name-\xff", "\u{feff}café\r\n".as_bytes()),
            (b"inner/decomposed", "cafe\u{301}".as_bytes()),
            (b"inner/utf-16", b"\xff\xfec\0a\0f\0\xe9\0"),
            (b"legacy", b"caf\xe9"),
            (b"binary", b"word\0"),
            (b"empty", b""),
        ];
        let directory = tempfile::tempdir()?;
        let root = directory.path().to_owned();
        fs::create_dir(root.join("inner"))?;
        symlink("..", root.join("inner/loop"))?;
        for (name, content) in files {
            fs::write(root.join(OsStr::from_bytes(name)), content)?;
        }
        let entries = list(&root)?;

        let tally = count_all(&entries, None);
        assert_eq!(tally.words, [("café".to_owned(), 5)].into());
        assert_eq!(
            (tally.counted, tally.skipped, tally.problems.len()),
            (5, 2, 1)
        );
        assert!(tally.problems[0].contains("legacy: not valid UTF-8"));

        fs::remove_file(root.join("plain"))?;
        let tally = count_all(&entries, Some(encoding_rs::WINDOWS_1252));
        assert_eq!(tally.words, [("café".to_owned(), 4)].into());
        assert_matches!(&tally.problems[..], [only] if only.contains("plain"));
        Ok(())
    }
}
