//! What the unwind tables of the loaded code say about one address.

use gimli::{
    BaseAddresses, CfaRule, EhFrame, EhFrameHdr, EndianSlice, NativeEndian, Operation, Register,
    RegisterRule, UnwindContext, UnwindExpression, UnwindSection, Vendor,
};

use super::loader::{self, Object};

#[cfg(target_arch = "x86_64")]
const MACHINE: (Register, Register, Vendor) =
    (gimli::X86_64::RSP, gimli::X86_64::RBP, Vendor::Default);
#[cfg(target_arch = "aarch64")]
const MACHINE: (Register, Register, Vendor) =
    (gimli::AArch64::SP, gimli::AArch64::X29, Vendor::AArch64);

/// How to get from a frame to its caller.
#[derive(Clone, Copy)]
pub(super) struct Rule {
    pub(super) sp: Value,
    pub(super) pc: Value,
    /// With none, the caller has the same.
    pub(super) fp: Option<Value>,
    /// Whether the caller made no call, but was interrupted by a signal.
    pub(super) is_signal: bool,
}

/// `base + offset`, or the word at that address.
#[derive(Clone, Copy)]
pub(super) struct Value {
    pub(super) base: Base,
    pub(super) offset: isize,
    pub(super) is_load: bool,
}

#[derive(Clone, Copy)]
pub(super) enum Base {
    Sp,
    Fp,
    CallersSp,
}

/// There is none for an outermost frame, nor where it would take more than a [`Value`]. That includes
/// the bottom of a green stack, whose table leads on to whoever last resumed it.
pub(super) fn rule_for(address: usize) -> Option<Rule> {
    let mut context = UnwindContext::new();
    loader::find_map(|object| {
        let segment = object.segment_around(address);
        segment.map(|_| object.rule_for(address, &mut context))
    })?
}

impl Object<'_> {
    fn rule_for(&self, address: usize, context: &mut UnwindContext<usize>) -> Option<Rule> {
        let mut headers = self.headers.iter();
        let index_at =
            self.start_of(headers.find(|header| header.p_type == libc::PT_GNU_EH_FRAME)?);
        let bases = BaseAddresses::default().set_eh_frame_hdr(index_at as u64);
        let index = EhFrameHdr::new(self.constants_from(index_at)?, NativeEndian);
        let index = index.parse(&bases, size_of::<usize>() as u8).ok()?;

        let tables_at = index.eh_frame_ptr().direct().ok()?;
        let bases = bases.set_eh_frame(tables_at);
        let mut tables = EhFrame::new(self.constants_from(tables_at as usize)?, NativeEndian);
        tables.set_vendor(MACHINE.2);
        let entry = (index.table()?)
            .fde_for_address(&tables, &bases, address as u64, EhFrame::cie_from_offset)
            .ok()?;
        let row = entry
            .unwind_info_for_address(&tables, &bases, context, address as u64)
            .ok()?;

        let evaluate = |expression| simple_expression(expression, &tables, entry.cie().encoding());
        let saved = |register: Register| {
            let place = match row.register(register)? {
                RegisterRule::Offset(offset) => Value::sum(Base::CallersSp, offset),
                RegisterRule::Expression(expression) => evaluate(expression)?,
                _ => return None,
            };
            place.load()
        };
        Some(Rule {
            sp: match *row.cfa() {
                CfaRule::RegisterAndOffset { register, offset } => {
                    Value::sum(Base::of(register)?, offset)
                }
                CfaRule::Expression(expression) => evaluate(expression)?,
            },
            pc: saved(entry.cie().return_address_register())?,
            fp: saved(MACHINE.1),
            is_signal: entry.is_signal_trampoline(),
        })
    }
}

/// Signal frames and realigned stacks need expressions: a register and an offset, with perhaps a load.
fn simple_expression(
    expression: UnwindExpression<usize>,
    tables: &EhFrame<EndianSlice<'_, NativeEndian>>,
    encoding: gimli::Encoding,
) -> Option<Value> {
    let mut steps = expression.get(tables).ok()?.operations(encoding);
    let Operation::RegisterOffset {
        register, offset, ..
    } = steps.next().ok()??
    else {
        return None;
    };
    let value = Value::sum(Base::of(register)?, offset);
    match (steps.next().ok()?, steps.next().ok()?) {
        (None, _) => Some(value),
        (Some(Operation::Deref { .. }), None) => value.load(),
        _ => None,
    }
}

impl Value {
    fn sum(base: Base, offset: i64) -> Self {
        Self {
            base,
            offset: offset as isize,
            is_load: false,
        }
    }

    fn load(self) -> Option<Self> {
        (!self.is_load).then_some(Self {
            is_load: true,
            ..self
        })
    }
}

impl Base {
    fn of(register: Register) -> Option<Self> {
        match MACHINE {
            (sp, ..) if register == sp => Some(Self::Sp),
            (_, fp, _) if register == fp => Some(Self::Fp),
            _ => None,
        }
    }
}
