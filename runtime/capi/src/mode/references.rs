//! Finding the branches and the loads from the GOT in machine code.

/// The address and the target of each one in `code`, which is at `start`, whose target `is_relevant`.
/// Every byte is tried as an opcode, so there may be spurious ones.
#[cfg(target_arch = "x86_64")]
pub(super) fn find(code: &[u8], start: u64, is_relevant: impl Fn(u64) -> bool) -> Vec<(u64, u64)> {
    let mut found: Vec<(u64, u64)> = Vec::new();
    for (address, &[previous, byte, displacement @ ..]) in
        (start + 1..).zip(code.array_windows::<6>())
    {
        let target: u64 =
            (address + 5).wrapping_add_signed(i32::from_le_bytes(displacement).into());
        let is_branch = || matches!((previous, byte), (_, 0xe8 | 0xe9) | (0x0f, 0x80..=0x8f));
        let is_rip_relative = || byte & 0xc7 == 0x05;
        if is_relevant(target) && (is_branch() || is_rip_relative()) {
            found.push((address, target));
        }
    }
    found
}

/// The address and the target of each one in `code`, which is at `start`, whose target `is_relevant`.
/// Other writes to a base register are not tracked, so there may be spurious ones.
#[cfg(target_arch = "aarch64")]
pub(super) fn find(code: &[u8], start: u64, is_relevant: impl Fn(u64) -> bool) -> Vec<(u64, u64)> {
    let mut found: Vec<(u64, u64)> = Vec::new();
    // The result of the last `adrp` to each register.
    let mut pages: [u64; 32] = [0; _];
    for (address, &bytes) in (start..).step_by(4).zip(code.as_chunks::<4>().0) {
        let word: i32 = i32::from_le_bytes(bytes);
        let target: u64 = match word as u32 {
            // `b` or `bl`
            bits if bits & 0x7c00_0000 == 0x1400_0000 => {
                address.wrapping_add_signed((word << 6 >> 4).into())
            }
            // `ldr` of 64 bits, with an unsigned offset
            bits if bits & 0xffc0_0000 == 0xf940_0000 => {
                pages[(bits as usize >> 5) & 31].wrapping_add(u64::from((bits >> 10) & 0xfff) * 8)
            }
            // `adrp`
            bits if bits & 0x9f00_0000 == 0x9000_0000 => {
                let page_count: i64 = ((word << 8 >> 13 << 2) | ((word >> 29) & 3)).into();
                pages[bits as usize & 31] =
                    (address & !0xfff).wrapping_add_signed(page_count << 12);
                continue;
            }
            _ => continue,
        };
        found.extend(is_relevant(target).then_some((address, target)));
    }
    found
}
