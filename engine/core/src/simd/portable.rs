//! Plain arrays, for any CPU. The compiler maps them to the vectors that every target has (SSE2,
//! NEON); a mask's lanes are all ones or all zeros.

use std::array::from_fn;
use std::ops::{Add, BitAnd, BitOr, Not, Shl, Shr, Sub};

use super::{Mask, Simd, Vector, index_mask};

const LANES: usize = 4;

#[derive(Clone, Copy)]
pub struct Portable;

#[derive(Clone, Copy)]
pub struct Array([u32; LANES]);

impl Simd for Portable {
    const LANES: usize = LANES;
    type Vector = Array;

    #[inline(always)]
    fn splat(self, value: u32) -> Array {
        Array([value; LANES])
    }

    #[inline(always)]
    fn load(self, values: &[u32]) -> Array {
        let values = &values[..LANES];
        Array(from_fn(|lane| values[lane]))
    }

    #[inline(always)]
    fn load_bytes(self, bytes: &[u8]) -> Array {
        let bytes = &bytes[..LANES];
        Array(from_fn(|lane| bytes[lane].into()))
    }
}

impl Array {
    #[inline(always)]
    fn zip(self, other: Self, combine: impl Fn(u32, u32) -> u32) -> Self {
        Self(from_fn(|lane| combine(self.0[lane], other.0[lane])))
    }

    #[inline(always)]
    fn compare(self, other: Self, holds: impl Fn(i32, i32) -> bool) -> Self {
        self.zip(other, |a, b| u32::from(holds(a as i32, b as i32)).wrapping_neg())
    }
}

macro_rules! lanewise {
    ($($operator:ident::$method:ident($other:ident: $type:ty) = $combine:path, $operand:expr;)*) => {$(
        impl $operator<$type> for Array {
            type Output = Self;

            #[inline(always)]
            fn $method(self, $other: $type) -> Self {
                self.zip($operand, $combine)
            }
        }
    )*};
}

lanewise! {
    Add::add(other: Self) = u32::wrapping_add, other;
    Sub::sub(other: Self) = u32::wrapping_sub, other;
    BitAnd::bitand(other: Self) = u32::bitand, other;
    BitOr::bitor(other: Self) = u32::bitor, other;
    Shl::shl(bits: u32) = u32::wrapping_shl, Portable.splat(bits);
    Shr::shr(bits: u32) = u32::wrapping_shr, Portable.splat(bits);
}

impl Vector for Array {
    type Mask = Self;

    #[inline(always)]
    fn equals(self, other: Self) -> Self {
        self.compare(other, |a, b| a == b)
    }

    #[inline(always)]
    fn less_than(self, other: Self) -> Self {
        self.compare(other, |a, b| a < b)
    }

    #[inline(always)]
    fn min(self, other: Self) -> Self {
        self.replace(other.less_than(self), other)
    }

    #[inline(always)]
    fn lacks(self, bits: Self) -> Self {
        self.compare(bits, |a, b| a & b == 0)
    }

    #[inline(always)]
    fn replace(self, mask: Self, other: Self) -> Self {
        self & !mask | other & mask
    }

    #[inline(always)]
    fn look_up(self, table: &[u32], mask: Self) -> Self {
        let indices = self & mask & Portable.splat(index_mask(table.len(), 1));
        // SAFETY: the masked indices lie inside the table.
        Self(from_fn(|lane| unsafe { *table.get_unchecked(indices.0[lane] as usize) }))
    }

    #[inline(always)]
    fn read_words(self, text: &[u8]) -> Self {
        let indices = self & Portable.splat(index_mask(text.len(), 4));
        Self(from_fn(|lane| {
            // SAFETY: four bytes from each masked index lie inside the text.
            u32::from_le_bytes(unsafe { *text.as_ptr().add(indices.0[lane] as usize).cast() })
        }))
    }

    #[inline(always)]
    fn store(self, out: &mut [u32]) {
        out[..LANES].copy_from_slice(&self.0);
    }

    #[inline(always)]
    fn store_selected(self, mask: Self, out: &mut [u32]) {
        let out = &mut out[..LANES];
        let mut place = 0;
        for lane in 0..LANES {
            out[place] = self.0[lane];
            place += (mask.0[lane] & 1) as usize;
        }
    }
}

impl Not for Array {
    type Output = Self;

    #[inline(always)]
    fn not(self) -> Self {
        Self(from_fn(|lane| !self.0[lane]))
    }
}

impl Mask for Array {
    #[inline(always)]
    fn count(self) -> usize {
        self.0.iter().map(|lane| lane & 1).sum::<u32>() as usize
    }
}
