//! What every instruction set implements, and the helpers that their implementations share.

use std::ops::{Add, BitAnd, BitOr, BitXor, Not, Shl, Shr, Sub};

/// Implements arithmetic for a vector type that wraps one x86 register.
#[cfg(target_arch = "x86_64")]
macro_rules! operators {
    ($vector:ident: $($operator:ident::$method:ident($other:ident: $type:ty) = $intrinsic:ident($operand:expr);)*) => {$(
        impl $operator<$type> for $vector {
            type Output = Self;

            #[inline(always)]
            fn $method(self, $other: $type) -> Self {
                // SAFETY: `self` proves that the CPU has the instruction.
                Self(unsafe { $intrinsic(self.0, $operand) })
            }
        }
    )*};
}

/// The most lanes that any vector has.
pub const MAX_LANES: usize = 16;
/// The lanes of all vectors but the widest.
pub(super) const LANES: usize = 8;

/// For each mask of eight bits, the indices of its set bits, packed at the front.
pub(super) static SELECTED_LANES: [[u8; LANES]; 1 << LANES] = {
    let mut table = [[0; LANES]; 1 << LANES];
    let mut mask = 0;
    while mask < table.len() {
        let (mut left, mut place) = (mask, 0);
        while left != 0 {
            table[mask][place] = left.trailing_zeros() as u8;
            left &= left - 1;
            place += 1;
        }
        mask += 1;
    }
    table
};

/// An instruction set, which makes vectors. Holding a value of the type proves that the CPU has it.
pub trait Simd: Copy {
    const LANES: usize;
    /// The smallest block, in bytes, for which a second vector of lanes is faster, then a third,
    /// then a fourth. More vectors overlap more loads, but they use more registers, and give each
    /// lane a shorter share.
    const BYTES_FOR_MORE_VECTORS: &[usize];
    type Vector: Vector;

    fn splat(self, value: u32) -> Self::Vector;
    /// The first `LANES` values.
    fn load(self, values: &[u32]) -> Self::Vector;
    /// The first `LANES` bytes, one a lane.
    fn load_bytes(self, bytes: &[u8]) -> Self::Vector;
    /// `value(lane)` in each lane.
    #[inline(always)]
    fn by_lane(self, value: impl Fn(u32) -> u32) -> Self::Vector {
        self.load(&std::array::from_fn::<_, MAX_LANES, _>(|lane| value(lane as u32)))
    }
}

/// Arithmetic wraps. A *mask* is a vector whose lanes are all ones or all zeros.
pub trait Vector:
    Copy
    + Add<Output = Self>
    + Sub<Output = Self>
    + BitAnd<Output = Self>
    + BitOr<Output = Self>
    + BitXor<Output = Self>
    + Not<Output = Self>
    + Shl<u32, Output = Self>
    + Shr<u32, Output = Self>
{
    fn equals(self, other: Self) -> Self;
    /// For values under 2^31.
    fn less_than(self, other: Self) -> Self;
    /// For values under 2^31.
    fn min(self, other: Self) -> Self;
    /// `other` in the lanes of `mask`, `self` in the rest.
    fn replace(self, mask: Self, other: Self) -> Self;
    /// One bit for each lane of a mask.
    fn bits(self) -> u32;
    /// How many lanes of a mask are set.
    #[inline(always)]
    fn count(self) -> usize {
        self.bits().count_ones() as usize
    }
    fn first(self) -> u32;
    /// Drops the first lane, and appends `last`.
    fn slide(self, last: u32) -> Self;
    /// `table[index]` for each lane.
    /// Indices wrap around, provided that the table's length is a power of two.
    fn look_up(self, table: &[u32]) -> Self;
    /// The four bytes from each index on, the first lowest.
    /// Indices wrap around, provided that the text's length is a power of two plus three.
    fn read_words(self, text: &[u8]) -> Self;
    /// `read_words` from two texts of one length, which share the work on the indices.
    #[inline(always)]
    fn read_word_pairs(self, texts: [&[u8]; 2]) -> [Self; 2] {
        [self.read_words(texts[0]), self.read_words(texts[1])]
    }
    fn store(self, out: &mut [u32]);
    /// Writes the lanes that are set in `mask` to the front of `out`, with no gaps. The rest of the
    /// first `LANES` values may be overwritten with anything.
    fn store_selected(self, mask: Self, out: &mut [u32]);
}

/// Work that is compiled once for each instruction set. Mark `run`, and all it calls with vectors,
/// `#[inline(always)]`: only then is it compiled with those instructions.
pub trait Kernel {
    type Output;

    fn run<S: Simd>(self, simd: S) -> Self::Output;
}

/// A mask for indices into a slice of `len` items. After masking, `reach` items can be read from
/// any index without leaving the slice.
#[inline(always)]
pub(super) fn index_mask(len: usize, reach: usize) -> u32 {
    assert!(len >= reach, "gather from a slice that is too short");
    // The gather instruction takes its indices as signed.
    (len - reach) as u32 & i32::MAX as u32
}

/// A gather made of eight plain loads. x86's own gather instruction is microcoded on AMD, where it
/// is only faster for 16 lanes. On the Intel generations that are patched against Downfall, it
/// takes several times as long as plain loads.
///
/// # Safety
/// The four bytes at `base` plus `SCALE` times each index must be readable.
#[inline(always)]
pub(super) unsafe fn gather<const SCALE: usize>(
    base: *const u8,
    indices: &[u32; LANES],
) -> [u32; LANES] {
    // SAFETY: the caller's promise.
    std::array::from_fn(|lane| unsafe {
        // Volatile, so that the indices leave their vector by cheap loads, not costly shuffles.
        let index = (&raw const indices[lane]).read_volatile() as usize;
        base.add(SCALE * index).cast::<u32>().read_unaligned()
    })
}

/// Moves the indices to scalar registers once, so that `load_each` can use them on several slices.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
pub(super) fn spill(indices: &[u32; LANES]) -> [usize; LANES] {
    // SAFETY: the pointer comes from a reference. It is volatile for the reason given in `gather`.
    std::array::from_fn(|lane| unsafe { (&raw const indices[lane]).read_volatile() as usize })
}

/// # Safety
/// The four bytes at `base` plus `SCALE` times each index must be readable.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
pub(super) unsafe fn load_each<const SCALE: usize>(
    base: *const u8,
    indices: [usize; LANES],
) -> [u32; LANES] {
    // SAFETY: the caller's promise.
    std::array::from_fn(|lane| unsafe {
        base.add(SCALE * indices[lane]).cast::<u32>().read_unaligned()
    })
}
