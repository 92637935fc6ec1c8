//! A checked stack size.

use std::io;
use std::num::NonZeroU32;

/// The room that a stack has for frames, guard aside.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(transparent)]
pub(crate) struct StackSize(NonZeroU32);

impl StackSize {
    /// The same as a `std::thread` gets.
    pub(crate) const DEFAULT: Self = Self(NonZeroU32::new(2 << 20).unwrap());

    /// Enough for a panic to print its backtrace with a signal frame on top.
    const MIN_BYTES: usize = 64 << 10;
    pub(crate) const MAX_BYTES: usize = 1 << 30;
    /// Sizes are rounded up to this, so that those that differ by a few bytes share stacks.
    const GRANULE: usize = 4 << 10;

    /// Rounds `bytes` up to a size that stacks can have. Zero and more than 1 GiB are errors.
    pub(crate) fn new(bytes: usize) -> io::Result<Self> {
        if !(1..=Self::MAX_BYTES).contains(&bytes) {
            let message = format!(
                "`stack_size` must be between 1 and {} bytes (1 GiB), not {bytes}; \
                 sizes under {} KiB are rounded up",
                Self::MAX_BYTES,
                Self::MIN_BYTES >> 10,
            );
            return Err(io::Error::new(io::ErrorKind::InvalidInput, message));
        }
        let rounded = bytes.max(Self::MIN_BYTES).next_multiple_of(Self::GRANULE);
        Ok(Self(
            NonZeroU32::new(rounded as u32).expect("the limits fit in 32 bits"),
        ))
    }

    /// Parses a number of bytes with an optional binary suffix, such as `65536`, `1.5M` or `64 MiB`.
    /// Returns `None` if `text` is malformed or the size is out of range.
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let text: &str = text.trim();
        let suffix: &str = text.trim_start_matches(|c: char| c.is_ascii_digit() || c == '.');
        let number: f64 = text.strip_suffix(suffix)?.parse().ok()?;
        let shift: u32 = match suffix.trim_start().to_ascii_lowercase().as_str() {
            "" | "b" => 0,
            "k" | "kb" | "kib" => 10,
            "m" | "mb" | "mib" => 20,
            "g" | "gb" | "gib" => 30,
            _ => return None,
        };
        Self::new((number * f64::from(1_u32 << shift)) as usize).ok()
    }

    #[inline]
    pub(crate) const fn bytes(self) -> usize {
        self.0.get() as usize
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_are_rounded_up() {
        let sizes =
            [1, 65_536, 65_537, 1 << 30].map(|bytes| StackSize::new(bytes).unwrap().bytes());
        assert_eq!(sizes, [65_536, 65_536, 69_632, 1 << 30]);
    }

    #[test]
    fn parse_accepts_binary_suffixes_and_rejects_other_text() {
        for text in ["1572864", "1536K", " 1.5m ", "1.5 MiB"] {
            assert_eq!(StackSize::parse(text).unwrap().bytes(), 3 << 19, "{text}");
        }
        assert_eq!(StackSize::parse("1G").unwrap().bytes(), 1 << 30);
        for text in [
            "", "M", "0", "-1M", "2G", "1T", "1e6", "inf", "1.2.3", "64MM",
        ] {
            assert_eq!(StackSize::parse(text), None, "{text}");
        }
    }

    #[test]
    fn absurd_sizes_name_the_setting_and_its_limit() {
        for bytes in [0, (1 << 30) + 1, usize::MAX] {
            let error = StackSize::new(bytes).unwrap_err();
            assert_eq!(error.kind(), io::ErrorKind::InvalidInput);
            let message = error.to_string();
            assert!(message.contains("stack_size") && message.contains("1 GiB"));
        }
    }
}
