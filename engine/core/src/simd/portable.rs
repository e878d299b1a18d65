//! The fallback, which needs no CPU detection: NEON on ARM, SSE2 on x86, plain arithmetic
//! elsewhere.

use std::array::from_fn;

use bytemuck::cast;
use wide::{i32x8, u32x8};

use super::vector::{LANES, SELECTED_LANES, Simd, Vector, gather, index_mask};

#[derive(Clone, Copy)]
pub struct Portable;

impl Simd for Portable {
    const LANES: usize = LANES;
    const BYTES_FOR_MORE_VECTORS: &[usize] = &[];
    type Vector = u32x8;

    #[inline(always)]
    fn splat(self, value: u32) -> u32x8 {
        u32x8::splat(value)
    }

    #[inline(always)]
    fn load(self, values: &[u32]) -> u32x8 {
        let values = &values[..LANES];
        u32x8::from(from_fn(|lane| values[lane]))
    }

    #[inline(always)]
    fn load_bytes(self, bytes: &[u8]) -> u32x8 {
        let bytes = &bytes[..LANES];
        u32x8::from(from_fn(|lane| bytes[lane].into()))
    }
}

/// SSE2 compares only signed numbers.
#[inline(always)]
fn signed(vector: u32x8) -> i32x8 {
    cast(vector)
}

impl Vector for u32x8 {
    #[inline(always)]
    fn equals(self, other: Self) -> Self {
        self.simd_eq(other)
    }

    #[inline(always)]
    fn less_than(self, other: Self) -> Self {
        cast(signed(self).simd_lt(signed(other)))
    }

    #[inline(always)]
    fn min(self, other: Self) -> Self {
        cast(signed(self).min(signed(other)))
    }

    #[inline(always)]
    fn replace(self, mask: Self, other: Self) -> Self {
        self ^ (self ^ other) & mask
    }

    #[inline(always)]
    fn bits(self) -> u32 {
        signed(self).to_bitmask()
    }

    #[inline(always)]
    fn first(self) -> u32 {
        self.to_array()[0]
    }

    #[inline(always)]
    fn slide(self, last: u32) -> Self {
        Self::from(from_fn(|lane| self.to_array().get(lane + 1).copied().unwrap_or(last)))
    }

    #[inline(always)]
    fn look_up(self, table: &[u32]) -> Self {
        let indices = self & Self::splat(index_mask(table.len(), 1));
        // SAFETY: the masked indices lie inside the table.
        Self::from(unsafe { gather::<4>(table.as_ptr().cast(), indices.as_array()) })
    }

    #[inline(always)]
    fn read_words(self, text: &[u8]) -> Self {
        let indices = self & Self::splat(index_mask(text.len(), 4));
        // SAFETY: four bytes from each masked index lie inside the text.
        Self::from(unsafe { gather::<1>(text.as_ptr(), indices.as_array()) }.map(u32::from_le))
    }

    #[inline(always)]
    fn store(self, out: &mut [u32]) {
        out[..LANES].copy_from_slice(self.as_array());
    }

    #[inline(always)]
    fn store_selected(self, mask: Self, out: &mut [u32]) {
        let order = SELECTED_LANES[mask.bits() as u8 as usize];
        for (out, lane) in out[..LANES].iter_mut().zip(order) {
            *out = self.as_array()[usize::from(lane) % LANES];
        }
    }
}
