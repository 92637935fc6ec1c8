//! Telling a program's imports and thread-local variables from the library's, where one executable has both.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::CStr;
use std::fs::File;
use std::ops::Range;

use object::elf::{FileHeader64, SHF_EXECINSTR, SHT_SYMTAB, STT_FILE, STT_TLS};
use object::read::elf::{FileHeader, SectionHeader, SectionTable, Sym, SymbolTable};
use object::{NativeEndian, ReadCache};

use super::references;
use super::symbols::is_in;
use crate::base::objects::Import;

/// The global variables of a static glibc, and the files of its local ones.
const LIBC_GLOBALS: &str = "errno __h_errno __resp __libc_* _nl_current_*";
const LIBC_FILES: &str = "malloc.o cxa_thread_atexit_impl.o resolv_context.o dl-error.o dl-catch.o";

/// The crates in `libgreenfork.a`. Any other could reach the state of `std` with no import of its own.
const OWN_CRATES: &str = "greenfork std* core alloc __rustc rustc_* compiler_builtins panic_unwind unwind \
    hashbrown libc cfg_if object memchr backtrace addr2line gimli miniz_oxide adler2 typeid corosensei \
    parking_lot* lock_api smallvec scopeguard crossbeam_* once_cell";

#[derive(Default)]
struct Executable {
    /// The end of each of the library's functions and variables, by its start.
    own_ranges: BTreeMap<u64, u64>,
    /// The GOT slot that the instruction at each address in the PLT loads.
    stubs: BTreeMap<u64, u64>,
    /// The address and the target of each reference to the PLT or the GOT from other code.
    references: Vec<(u64, u64)>,
    /// The names of the program's thread-local variables.
    variables: Vec<String>,
    foreign_crate: Option<String>,
}

/// Removes the `imports` that only the library uses. Returns a description of one of the program's
/// thread-local variables if it has any, or the reason why the two cannot be told apart.
pub(super) fn separate_program(imports: &mut Vec<Import<'_>>) -> Result<Option<String>, String> {
    let executable: Executable = Executable::read()
        .ok_or("the program has no symbols to tell its code from the library's")?;
    if let Some(name) = executable.foreign_crate {
        return Err(format!("the program has the Rust crate {name}"));
    }
    let got_imports = imports.iter().filter(|import| !import.is_plt_slot);
    let got_slots: BTreeSet<u64> = got_imports.map(|import| import.slot).collect();
    // Whether only the library refers to each slot.
    let mut is_only_own: BTreeMap<u64, bool> = BTreeMap::new();
    for &(address, target) in &executable.references {
        // A stub's load follows at most a landing pad and an `adrp`.
        let stub: Option<(&u64, &u64)> = executable.stubs.range(target..=target + 8).next();
        let slot: u64 = stub.map_or(target, |(_, &slot)| slot);
        if stub.is_some() || got_slots.contains(&slot) {
            *is_only_own.entry(slot).or_insert(true) &= executable.is_own(address);
        }
    }
    imports.retain(|import| {
        let is_own: bool =
            is_only_own.get(&import.slot) == Some(&true) || executable.is_own(import.slot);
        // A symbol has a value if position-dependent code, which is the program's, takes its address.
        !is_own || import.symbol.st_value != 0
    });
    let variable: Option<&String> = executable.variables.first();
    Ok(variable.map(|name| format!("the program has the thread-local variable {name}")))
}

/// The first crate in a symbol that has Rust's v0 mangling, or the crate of a codegen unit's file name.
fn get_crate_name(symbol: &str) -> Option<&str> {
    if symbol.contains("-cgu.") {
        return symbol.split('.').next();
    }
    let root: &str = symbol
        .strip_prefix("_R")?
        .split_once("Cs")?
        .1
        .split_once('_')?
        .1;
    let (length, rest): (&str, &str) = root.split_at(root.find(|c: char| !c.is_ascii_digit())?);
    rest.trim_prefix('_').get(..length.parse().ok()?)
}

impl Executable {
    fn is_own(&self, address: u64) -> bool {
        let preceding: Option<(&u64, &u64)> = self.own_ranges.range(..=address).next_back();
        preceding.is_some_and(|(_, &end)| address < end)
    }

    /// Returns `None` if the file cannot be read, or has no local symbols.
    fn read() -> Option<Self> {
        let file: &ReadCache<File> = &ReadCache::new(File::open("/proc/self/exe").ok()?);
        let header: &FileHeader64<NativeEndian> = FileHeader64::parse(file).ok()?;
        let sections: SectionTable<'_, _, _> = header.sections(NativeEndian, file).ok()?;
        let table: SymbolTable<'_, _, _> = sections.symbols(NativeEndian, file, SHT_SYMTAB).ok()?;
        let names: &[u8] = (sections.section(table.string_section()).ok()?)
            .data(NativeEndian, file)
            .ok()?;
        let mut executable: Self = Self::default();
        let (mut source_file, mut has_libc, mut has_locals): (&str, bool, bool) =
            ("", false, false);
        let mut libc_variables: Vec<String> = Vec::new();
        for symbol in table.iter() {
            let name: &CStr =
                CStr::from_bytes_until_nul(names.get(symbol.st_name(NativeEndian) as usize..)?)
                    .ok()?;
            let name: &str = name.to_str().unwrap_or_default();
            let crate_name: Option<&str> = get_crate_name(name);
            if let Some(name) = crate_name.filter(|name| !is_in(OWN_CRATES, name)) {
                executable.foreign_crate = Some(name.to_owned());
            }
            let is_own: bool = crate_name.is_some() || is_in("greenfork_local gf_configure", name);
            let (start, size): (u64, u64) =
                (symbol.st_value(NativeEndian), symbol.st_size(NativeEndian));
            match symbol.st_type() {
                // Local symbols follow the one that names their file.
                STT_FILE => source_file = name,
                _ if size == 0 || symbol.is_undefined(NativeEndian) => {}
                STT_TLS if is_own => has_locals |= crate_name.is_some() && symbol.is_local(),
                STT_TLS
                    if is_in(LIBC_GLOBALS, name)
                        || symbol.is_local() && is_in(LIBC_FILES, source_file) =>
                {
                    has_libc |= name == "__libc_errno";
                    libc_variables.push(name.to_owned());
                }
                STT_TLS => executable.variables.push(name.to_owned()),
                _ if is_own => _ = executable.own_ranges.insert(start, start + size),
                _ => {}
            }
        }
        if !has_libc {
            executable.variables.append(&mut libc_variables);
        }
        let get_name = |section| {
            sections
                .section_name(NativeEndian, section)
                .unwrap_or_default()
        };
        let get_extent = |prefix: &[u8]| -> Range<u64> {
            let matching = sections
                .iter()
                .filter(|&section| get_name(section).starts_with(prefix));
            let ranges = matching.map(|section| {
                let start: u64 = section.sh_addr(NativeEndian);
                start..start + section.sh_size(NativeEndian)
            });
            ranges
                .reduce(|first, last| first.start..last.end)
                .unwrap_or_default()
        };
        let boundary: Range<u64> = get_extent(b"greenfork_text");
        executable
            .own_ranges
            .retain(|start, _| !boundary.contains(start));
        executable.own_ranges.insert(boundary.start, boundary.end);
        let [plt, got]: [Range<u64>; 2] = [get_extent(b".plt"), get_extent(b".got")];
        let is_in_table = |target: u64| plt.contains(&target) || got.contains(&target);
        for section in sections.iter() {
            if section.sh_flags(NativeEndian).contains(SHF_EXECINSTR) {
                let code: &[u8] = section.data(NativeEndian, file).ok()?;
                for (address, target) in
                    references::find(code, section.sh_addr(NativeEndian), is_in_table)
                {
                    match plt.contains(&address) {
                        true => _ = executable.stubs.insert(address, target),
                        false => executable.references.push((address, target)),
                    }
                }
            }
        }
        has_locals.then_some(executable)
    }
}
