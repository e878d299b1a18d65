//! Vectors of 32-bit lanes behind a safe interface. All of the crate's `unsafe` is in here.
//!
//! Two rules make it sound. A value of an x86 type exists only after the CPU was found to have its
//! instructions. And no access leaves its slice: gathers mask their indices, the rest check bounds.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
mod portable;

use std::ops::{Add, BitAnd, BitOr, Not, Shl, Shr, Sub};

use crate::{Error, Result};

/// The environment variable that forces an instruction set.
const SETTING: &str = "LENGTHMAX_SIMD";

/// Proof that an instruction set is there, and the source of its vectors.
pub trait Simd: Copy {
    const LANES: usize;
    type Vector: Vector;

    fn splat(self, value: u32) -> Self::Vector;
    /// The first `LANES` values.
    fn load(self, values: &[u32]) -> Self::Vector;
    /// The first `LANES` bytes, one a lane.
    fn load_bytes(self, bytes: &[u8]) -> Self::Vector;
}

/// Arithmetic wraps.
pub trait Vector:
    Copy
    + Add<Output = Self>
    + Sub<Output = Self>
    + BitAnd<Output = Self>
    + BitOr<Output = Self>
    + Shl<u32, Output = Self>
    + Shr<u32, Output = Self>
{
    type Mask: Mask;

    fn equals(self, other: Self) -> Self::Mask;
    /// For values under 2^31.
    fn less_than(self, other: Self) -> Self::Mask;
    /// For values under 2^31.
    fn min(self, other: Self) -> Self;
    /// The lanes that have none of `bits`.
    fn lacks(self, bits: Self) -> Self::Mask;
    /// `other` in the lanes of `mask`, `self` in the rest.
    fn replace(self, mask: Self::Mask, other: Self) -> Self;
    /// `table[index]` in the lanes of `mask`, anything in the rest.
    /// Indices wrap around, provided that the table's length is a power of two.
    fn look_up(self, table: &[u32], mask: Self::Mask) -> Self;
    /// The four bytes from each index on, the first lowest.
    /// Indices wrap around, provided that the text's length is a power of two plus three.
    fn read_words(self, text: &[u8]) -> Self;
    fn store(self, out: &mut [u32]);
    /// Writes the lanes of `mask` side by side. It may scribble on as many values as it has lanes.
    fn store_selected(self, mask: Self::Mask, out: &mut [u32]);
}

pub trait Mask: Copy + BitAnd<Output = Self> + Not<Output = Self> {
    fn count(self) -> usize;
}

/// Work that is compiled once for each instruction set. Mark `run`, and all it calls with vectors,
/// `#[inline(always)]`: only then is it compiled with those instructions.
pub trait Kernel {
    fn run<S: Simd>(self, simd: S);
}

/// An instruction set that this CPU has.
#[derive(Clone, Copy, Debug)]
pub struct InstructionSet(Choice);

#[derive(Clone, Copy, Debug)]
enum Choice {
    #[cfg(target_arch = "x86_64")]
    Avx512(avx512::Avx512),
    #[cfg(target_arch = "x86_64")]
    Avx2(avx2::Avx2),
    Portable,
}

impl InstructionSet {
    /// All that this CPU has, widest first.
    pub fn available() -> impl Iterator<Item = Self> {
        let choices = [
            #[cfg(target_arch = "x86_64")]
            avx512::Avx512::detect().map(Choice::Avx512),
            #[cfg(target_arch = "x86_64")]
            avx2::Avx2::detect().map(Choice::Avx2),
            Some(Choice::Portable),
        ];
        choices.into_iter().flatten().map(Self)
    }

    /// The one that `LENGTHMAX_SIMD` names, or else the widest.
    pub fn configured() -> Result<Self> {
        let wanted = std::env::var(SETTING).unwrap_or_default();
        Self::available().find(|set| wanted.is_empty() || set.name() == wanted).ok_or_else(|| {
            let names: Vec<_> = Self::available().map(Self::name).collect();
            let names = names.join(", ");
            Error::InvalidSetting(format!("{SETTING} is {wanted:?}, but this CPU offers: {names}"))
        })
    }

    pub fn name(self) -> &'static str {
        match self.0 {
            #[cfg(target_arch = "x86_64")]
            Choice::Avx512(_) => "avx512",
            #[cfg(target_arch = "x86_64")]
            Choice::Avx2(_) => "avx2",
            Choice::Portable => "portable",
        }
    }

    pub(crate) fn run(self, kernel: impl Kernel) {
        match self.0 {
            #[cfg(target_arch = "x86_64")]
            Choice::Avx512(simd) => simd.run(kernel),
            #[cfg(target_arch = "x86_64")]
            Choice::Avx2(simd) => simd.run(kernel),
            Choice::Portable => kernel.run(portable::Portable),
        }
    }
}

/// A mask that keeps any index `reach` short of `len`, and positive as an `i32`.
#[inline(always)]
fn index_mask(len: usize, reach: usize) -> u32 {
    assert!(len >= reach, "gather from a slice that is too short");
    (len - reach).min(i32::MAX as usize) as u32
}

/// Implements operators for a wrapper of an x86 register, each by one intrinsic.
#[cfg(target_arch = "x86_64")]
macro_rules! operators {
    ($wrapper:ty: $($operator:ident::$method:ident($other:ident: $type:ty) = $intrinsic:ident($operand:expr);)*) => {$(
        impl std::ops::$operator<$type> for $wrapper {
            type Output = Self;

            #[inline(always)]
            fn $method(self, $other: $type) -> Self {
                // SAFETY: `self` proves that the CPU has the instruction.
                Self(unsafe { $intrinsic(self.0, $operand) })
            }
        }
    )*};
}
#[cfg(target_arch = "x86_64")]
use operators;
