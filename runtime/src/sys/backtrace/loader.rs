//! The executable and the shared libraries that are loaded.

use std::ffi::{c_int, c_void};
use std::{ptr, slice};

use super::guard::LOADER;

/// The first answer that `ask` gives for an object, of which the program comes first. There is none
/// if the loader cannot be asked.
pub(super) fn find_map<R>(mut ask: impl FnMut(&Object<'_>) -> Option<R>) -> Option<R> {
    type Visitor<'a> = &'a mut dyn FnMut(&Object<'_>) -> bool;

    unsafe extern "C" fn visit(
        info: *mut libc::dl_phdr_info,
        _: usize,
        visitor: *mut c_void,
    ) -> c_int {
        // SAFETY: `visitor` is the one below. The loader keeps the object mapped during this call.
        let (object, visitor) =
            unsafe { (Object::new(&*info), &mut *visitor.cast::<Visitor<'_>>()) };
        visitor(&object).into()
    }

    let mut answer = None;
    let mut visitor: Visitor<'_> = &mut |object| {
        answer = ask(object);
        answer.is_some()
    };
    // SAFETY: `visit` is given what it expects.
    LOADER.enter(|| unsafe { libc::dl_iterate_phdr(Some(visit), (&raw mut visitor).cast()) });
    answer
}

/// How many libraries have been unloaded. While that stays the same, no address changes its meaning.
pub(crate) fn unloads() -> Option<u64> {
    find_map(|object| Some(object.unloads))
}

/// An executable or a shared library.
pub(super) struct Object<'loaded> {
    bias: usize,
    /// The count of [`unloads`] while it is visited.
    pub(super) unloads: u64,
    pub(super) headers: &'loaded [libc::Elf64_Phdr],
}

impl<'loaded> Object<'loaded> {
    /// # Safety
    /// `info` is from the loader, and its object stays mapped for `'loaded`.
    unsafe fn new(info: &'loaded libc::dl_phdr_info) -> Self {
        Self {
            bias: info.dlpi_addr as usize,
            unloads: info.dlpi_subs,
            // SAFETY: the caller's promise.
            headers: unsafe { slice::from_raw_parts(info.dlpi_phdr, info.dlpi_phnum.into()) },
        }
    }

    pub(super) fn start_of(&self, header: &libc::Elf64_Phdr) -> usize {
        self.bias.wrapping_add(header.p_vaddr as usize)
    }

    pub(super) fn segment_around(&self, address: usize) -> Option<&libc::Elf64_Phdr> {
        self.headers.iter().find(|header| {
            header.p_type == libc::PT_LOAD
                && address.wrapping_sub(self.start_of(header)) < header.p_memsz as usize
        })
    }

    /// The rest of the read-only segment in which `address` lies.
    pub(super) fn constants_from(&self, address: usize) -> Option<&'loaded [u8]> {
        let is_constant =
            |segment: &&libc::Elf64_Phdr| segment.p_flags & (libc::PF_R | libc::PF_W) == libc::PF_R;
        let segment = self.segment_around(address).filter(is_constant)?;
        let len = self.start_of(segment) + segment.p_memsz as usize - address;
        // SAFETY: the segment is mapped for `'loaded`, can be read, and cannot be written.
        Some(unsafe { slice::from_raw_parts(ptr::with_exposed_provenance(address), len) })
    }
}
