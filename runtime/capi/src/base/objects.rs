//! The executable and the shared libraries, as the loader has them in memory.

use std::ffi::{CStr, c_char, c_int, c_void};
use std::ops::Range;
use std::{ptr, slice};

use libc::{Elf64_Phdr, Elf64_Rela, Elf64_Sym, dl_phdr_info};
use object::elf::gnu_hash;

/// The tags of the dynamic section, as the ELF specification numbers them.
const DT_PLTRELSZ: usize = 2;
const DT_STRTAB: usize = 5;
const DT_SYMTAB: usize = 6;
const DT_RELA: usize = 7;
const DT_RELASZ: usize = 8;
const DT_JMPREL: usize = 23;
const DT_GNU_HASH: usize = 0x6fff_fef5;

pub(crate) struct Object<'loader> {
    /// The last part of its path.
    pub(crate) name: &'loader str,
    pub(crate) is_executable: bool,
    base: usize,
    segments: &'loader [Elf64_Phdr],
}

/// A relocation that refers to a symbol of another object.
pub(crate) struct Import<'loader> {
    pub(crate) name: &'loader str,
    pub(crate) symbol: &'loader Elf64_Sym,
    /// The link-time address at which the loader stores the symbol's address.
    pub(crate) slot: u64,
    /// Whether only a stub in the PLT loads from `slot`.
    pub(crate) is_plt_slot: bool,
}

/// Visits the executable, and then the libraries. None is unloaded meanwhile.
pub(crate) fn for_each(mut visit: impl FnMut(&Object<'_>)) {
    type Visit<'a> = &'a mut dyn FnMut(&dl_phdr_info);
    unsafe extern "C" fn call(info: *mut dl_phdr_info, _: usize, visit: *mut c_void) -> c_int {
        // SAFETY: the loader passes a description, and the pointer that it was given below.
        unsafe { (*visit.cast::<Visit<'_>>())(&*info) };
        0
    }
    let mut is_first = true;
    let mut visit: Visit<'_> = &mut |info: &dl_phdr_info| {
        // SAFETY: the loader keeps the name and the headers during the call.
        let (path, segments) = unsafe {
            let segments = slice::from_raw_parts(info.dlpi_phdr, info.dlpi_phnum.into());
            (CStr::from_ptr(info.dlpi_name).to_string_lossy(), segments)
        };
        visit(&Object {
            name: path.rsplit('/').next().unwrap_or_default(),
            is_executable: std::mem::take(&mut is_first),
            base: info.dlpi_addr as usize,
            segments,
        });
    };
    // SAFETY: `call` is given what it expects.
    unsafe { libc::dl_iterate_phdr(Some(call), (&raw mut visit).cast()) };
}

/// The size of one kernel thread's thread-locals, as of the first call.
pub(crate) fn thread_local_bytes() -> usize {
    static BYTES: std::sync::LazyLock<usize> = std::sync::LazyLock::new(|| {
        let mut bytes = 0;
        for_each(|object| bytes += object.thread_local_bytes());
        bytes
    });
    *BYTES
}

impl Object<'_> {
    fn segments(&self, kind: u32) -> impl Iterator<Item = &Elf64_Phdr> {
        (self.segments.iter()).filter(move |segment| segment.p_type == kind)
    }

    pub(crate) fn thread_local_bytes(&self) -> usize {
        (self
            .segments(libc::PT_TLS)
            .map(|segment| segment.p_memsz as usize))
        .sum()
    }

    pub(crate) fn code(&self) -> Range<usize> {
        self.segments(libc::PT_LOAD)
            .filter(|segment| segment.p_flags & libc::PF_X != 0)
            .map(|segment| {
                let start = self.base + segment.p_vaddr as usize;
                start..start + segment.p_memsz as usize
            })
            .reduce(|first, last| first.start..last.end)
            .unwrap_or_default()
    }

    fn dynamic(&self, wanted: usize) -> Option<usize> {
        let segment = self.segments(libc::PT_DYNAMIC).next()?;
        let start = ptr::with_exposed_provenance(self.base + segment.p_vaddr as usize);
        // SAFETY: the segment is mapped, and is an array of tags with their values.
        let entries: &[[usize; 2]] =
            unsafe { slice::from_raw_parts(start, segment.p_memsz as usize / 16) };
        let mut entries = entries.iter().take_while(|[tag, _]| *tag != 0);
        entries.find_map(|&[tag, value]| (tag == wanted).then_some(value))
    }

    fn table<T>(&self, tag: usize) -> Option<*const T> {
        // The loader adds the base, unless the section is read-only.
        let address = self.dynamic(tag)?;
        let base = if address < self.base { self.base } else { 0 };
        Some(ptr::with_exposed_provenance(base + address))
    }

    /// # Safety
    /// `index` is in the dynamic symbol table.
    unsafe fn get_symbol(&self, index: usize) -> Option<(&str, &Elf64_Sym)> {
        // SAFETY: `index` is in the table, and a symbol's name is in the string table.
        unsafe {
            let symbol: &Elf64_Sym = &*self.table::<Elf64_Sym>(DT_SYMTAB)?.add(index);
            let name: *const c_char = self
                .table::<c_char>(DT_STRTAB)?
                .add(symbol.st_name as usize);
            Some((CStr::from_ptr(name).to_str().ok()?, symbol))
        }
    }

    /// The symbols that it takes from other objects, some more than once.
    pub(crate) fn imports(&self) -> impl Iterator<Item = Import<'_>> {
        let relocations = |(table, size)| {
            let count = self.dynamic(size)? / size_of::<Elf64_Rela>();
            // SAFETY: the loader has read the same table.
            Some(unsafe { slice::from_raw_parts(self.table::<Elf64_Rela>(table)?, count) })
        };
        let plt: &[Elf64_Rela] = relocations((DT_JMPREL, DT_PLTRELSZ)).unwrap_or_default();
        [(DT_RELA, DT_RELASZ), (DT_JMPREL, DT_PLTRELSZ)]
            .into_iter()
            .filter_map(relocations)
            .flatten()
            .filter_map(move |relocation| {
                let index = Some((relocation.r_info >> 32) as usize).filter(|&index| index != 0)?;
                // SAFETY: a relocation's index is in the dynamic symbol table.
                let (name, symbol): (&str, &Elf64_Sym) = unsafe { self.get_symbol(index)? };
                (symbol.st_shndx == 0).then_some(Import {
                    name,
                    symbol,
                    slot: relocation.r_offset,
                    is_plt_slot: plt.as_ptr_range().contains(&ptr::from_ref(relocation)),
                })
            })
    }

    /// Whether it exports any version of `name`. With no GNU hash table to look in, the answer is yes.
    pub(crate) fn may_define(&self, name: &str) -> bool {
        let Some(table) = self.table::<u32>(DT_GNU_HASH) else {
            return true;
        };
        // SAFETY: the table is four words, a Bloom filter of 64-bit words, the buckets, and a chain word for
        // each symbol from `first`. A bucket is 0 or a symbol's index, and an odd word ends its chain.
        unsafe {
            let [bucket_count, first, filter_length, _]: [u32; 4] = *table.cast();
            let buckets: *const u32 = table.add(4 + 2 * filter_length as usize);
            let mut index: u32 = *buckets.add((gnu_hash(name.as_bytes()) % bucket_count) as usize);
            while index != 0 {
                if self
                    .get_symbol(index as usize)
                    .is_some_and(|symbol| symbol.0 == name)
                {
                    return true;
                }
                let is_last: bool = *buckets.add((bucket_count + index - first) as usize) & 1 != 0;
                index = if is_last { 0 } else { index + 1 };
            }
        }
        false
    }
}
