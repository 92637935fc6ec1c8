//! What the program needs of its threads, as its loaded objects show.

use std::sync::LazyLock;

use object::elf::{STT_OBJECT, SymbolInfo};

use super::executable;
use super::symbols::{self, Meaning};
use crate::base::objects::{self, Import, Object};

/// The libraries whose functions [`symbols`] classifies. Any other is judged by its own imports.
const PLATFORM: &str = "ld-linux* libc.so* libm.so* libmvec.so* libdl.so* librt.so* libpthread.so* \
    libutil.so* libgcc_s.so* libstdc++.so* libatomic.so* vgpreload_*";

/// Each text is the first reason that was found.
#[derive(Default)]
pub(crate) struct Needs {
    /// Threads that share a kernel thread would share this.
    pub(super) thread_state: Option<String>,
    /// A call goes to the system whatever the library does.
    pub(super) unserved: Option<String>,
    /// The executable itself would give such a call a green thread, or one of its locks.
    pub(super) misread: Option<String>,
    pub(crate) has_native_handles: bool,
    has_jumps: bool,
    /// Whether it may install a signal handler, or wait for signals.
    pub(crate) has_handlers: bool,
    /// Whether a library may keep the address of `errno`, or a lock, while it calls the program back.
    pub(crate) has_state_in_callbacks: bool,
    /// Whether it may start a process, which can ask for a signal when its parent kernel thread exits.
    pub(crate) has_child_processes: bool,
    /// Whether it has frames that clean up as they are unwound.
    pub(crate) has_landing_pads: bool,
}

struct UnlistedImport {
    name: String,
    reason: String,
}

#[inline]
pub(crate) fn needs() -> &'static Needs {
    static NEEDS: LazyLock<Needs> = LazyLock::new(Needs::find);
    &NEEDS
}

impl Needs {
    fn find() -> Self {
        let (mut needs, mut has_shared_libc) = (Self::default(), false);
        let mut unlisted: Vec<UnlistedImport> = Vec::new();
        objects::for_each(|object| {
            has_shared_libc |= object.name.starts_with("libc.so");
            let has_ours = object.code().contains(&(Self::find as *const ()).addr());
            let is_only_ours = has_ours && object.name.starts_with("libgreenfork.so");
            if !symbols::is_in(PLATFORM, object.name) && !is_only_ours {
                needs.add(object, has_ours, &mut unlisted);
            }
        });
        // An import that the platform does not define is ours, unresolved, or from a library judged above.
        objects::for_each(|object| {
            if symbols::is_in(PLATFORM, object.name)
                && let Some(import) = unlisted
                    .iter()
                    .find(|import| object.may_define(&import.name))
            {
                needs.require_kernel_threads(&import.reason);
            }
        });
        if needs.has_handlers && needs.has_jumps && needs.unserved.is_none() {
            needs.unserved = Some("a signal handler may call longjmp".to_owned());
        }
        if !has_shared_libc {
            needs.unserved =
                Some("the program has a static libc, which hides its calls".to_owned());
        }
        needs
    }

    fn require_kernel_threads(&mut self, reason: &str) {
        self.thread_state.get_or_insert_with(|| reason.to_owned());
        self.unserved.get_or_insert_with(|| reason.to_owned());
    }

    /// If `has_ours`, the library is linked into `object`.
    fn add(&mut self, object: &Object<'_>, has_ours: bool, unlisted: &mut Vec<UnlistedImport>) {
        let who = if object.is_executable {
            "the program"
        } else {
            object.name
        };
        let mut imports: Vec<Import<'_>> = object.imports().collect();
        let mut may_be_ours: bool = false;
        let thread_locals: Option<String> = if has_ours && object.is_executable {
            executable::separate_program(&mut imports).unwrap_or_else(|reason| {
                self.require_kernel_threads(&reason);
                may_be_ours = true;
                None
            })
        } else {
            (object.thread_local_bytes() > 0).then(|| format!("{who} has thread-local variables"))
        };
        self.thread_state = self.thread_state.take().or(thread_locals);
        imports.retain(|import| SymbolInfo(import.symbol.st_info).st_type() != STT_OBJECT);
        for Import { name, .. } in imports {
            let describe = || match name.starts_with("_Z") {
                true => format!("{who} calls {} ({name})", symbols::get_base_name(name)),
                false => format!("{who} calls {name}"),
            };
            let note = |need: &mut Option<String>| _ = need.get_or_insert_with(describe);
            match symbols::get_meaning(name) {
                Meaning::Stateless => {}
                Meaning::Unlisted => unlisted.push(UnlistedImport {
                    name: name.to_owned(),
                    reason: describe(),
                }),
                Meaning::Errno if object.is_executable => note(&mut self.thread_state),
                Meaning::Errno | Meaning::LockedCallback => self.has_state_in_callbacks = true,
                Meaning::Unserved => note(&mut self.unserved),
                Meaning::SignalMask => {
                    note(&mut self.unserved);
                    self.has_handlers = true;
                }
                Meaning::Misread => {
                    note(&mut self.unserved);
                    if object.is_executable && !may_be_ours {
                        note(&mut self.misread);
                    }
                }
                Meaning::NativeHandle => self.has_native_handles = true,
                Meaning::Handler => self.has_handlers = true,
                Meaning::Jump => self.has_jumps = true,
                Meaning::LandingPad => self.has_landing_pads = true,
                Meaning::ChildProcess => self.has_child_processes = true,
            }
        }
    }
}
