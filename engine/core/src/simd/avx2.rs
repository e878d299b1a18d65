//! Eight lanes. A mask is a vector whose lanes are all ones or all zeros.

use std::arch::x86_64::*;
use std::ops::Not;

use super::{Kernel, Mask, Simd, Vector, index_mask, operators};

const LANES: usize = 8;

/// For each mask, its lanes' numbers side by side: AVX2 has no compress instruction.
static SELECTED_LANES: [[u8; LANES]; 1 << LANES] = {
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

#[derive(Clone, Copy, Debug)]
pub struct Avx2(());

#[derive(Clone, Copy)]
pub struct Ymm(__m256i);

impl Avx2 {
    pub fn detect() -> Option<Self> {
        let found = is_x86_feature_detected!("avx2")
            && is_x86_feature_detected!("bmi1")
            && is_x86_feature_detected!("popcnt");
        found.then_some(Self(()))
    }

    pub fn run(self, kernel: impl Kernel) {
        #[target_feature(enable = "avx2,bmi1,popcnt")]
        fn enabled(simd: Avx2, kernel: impl Kernel) {
            kernel.run(simd);
        }
        // SAFETY: `detect` found these features.
        unsafe { enabled(self, kernel) }
    }
}

impl Simd for Avx2 {
    const LANES: usize = LANES;
    type Vector = Ymm;

    #[inline(always)]
    fn splat(self, value: u32) -> Ymm {
        // SAFETY: `self` proves that the CPU has the instruction.
        Ymm(unsafe { _mm256_set1_epi32(value as i32) })
    }

    #[inline(always)]
    fn load(self, values: &[u32]) -> Ymm {
        // SAFETY: the slice is cut to the size that is read.
        Ymm(unsafe { _mm256_loadu_si256(values[..LANES].as_ptr().cast()) })
    }

    #[inline(always)]
    fn load_bytes(self, bytes: &[u8]) -> Ymm {
        // SAFETY: the slice is cut to the size that is read.
        Ymm(unsafe { _mm256_cvtepu8_epi32(_mm_loadl_epi64(bytes[..LANES].as_ptr().cast())) })
    }
}

operators! { Ymm:
    Add::add(other: Self) = _mm256_add_epi32(other.0);
    Sub::sub(other: Self) = _mm256_sub_epi32(other.0);
    BitAnd::bitand(other: Self) = _mm256_and_si256(other.0);
    BitOr::bitor(other: Self) = _mm256_or_si256(other.0);
    Shl::shl(bits: u32) = _mm256_sll_epi32(_mm_cvtsi32_si128(bits as i32));
    Shr::shr(bits: u32) = _mm256_srl_epi32(_mm_cvtsi32_si128(bits as i32));
}

impl Ymm {
    /// One bit for each lane of a mask.
    #[inline(always)]
    fn bits(self) -> u8 {
        // SAFETY: `self` proves that the CPU has the instruction.
        unsafe { _mm256_movemask_ps(_mm256_castsi256_ps(self.0)) as u8 }
    }
}

impl Vector for Ymm {
    type Mask = Self;

    #[inline(always)]
    fn equals(self, other: Self) -> Self {
        // SAFETY: `self` proves that the CPU has the instruction.
        Self(unsafe { _mm256_cmpeq_epi32(self.0, other.0) })
    }

    #[inline(always)]
    fn less_than(self, other: Self) -> Self {
        // SAFETY: `self` proves that the CPU has the instruction.
        Self(unsafe { _mm256_cmpgt_epi32(other.0, self.0) })
    }

    #[inline(always)]
    fn min(self, other: Self) -> Self {
        // SAFETY: `self` proves that the CPU has the instruction.
        Self(unsafe { _mm256_min_epi32(self.0, other.0) })
    }

    #[inline(always)]
    fn lacks(self, bits: Self) -> Self {
        (self & bits).equals(Avx2(()).splat(0))
    }

    #[inline(always)]
    fn replace(self, mask: Self, other: Self) -> Self {
        // SAFETY: `self` proves that the CPU has the instruction.
        Self(unsafe { _mm256_blendv_epi8(self.0, other.0, mask.0) })
    }

    #[inline(always)]
    fn look_up(self, table: &[u32], mask: Self) -> Self {
        let indices = self & Avx2(()).splat(index_mask(table.len(), 1));
        // SAFETY: the masked indices lie inside the table.
        Self(unsafe {
            let zero = _mm256_setzero_si256();
            _mm256_mask_i32gather_epi32::<4>(zero, table.as_ptr().cast(), indices.0, mask.0)
        })
    }

    #[inline(always)]
    fn read_words(self, text: &[u8]) -> Self {
        let indices = self & Avx2(()).splat(index_mask(text.len(), 4));
        // SAFETY: four bytes from each masked index lie inside the text.
        Self(unsafe { _mm256_i32gather_epi32::<1>(text.as_ptr().cast(), indices.0) })
    }

    #[inline(always)]
    fn store(self, out: &mut [u32]) {
        // SAFETY: the slice is cut to the size that is written.
        unsafe { _mm256_storeu_si256(out[..LANES].as_mut_ptr().cast(), self.0) }
    }

    #[inline(always)]
    fn store_selected(self, mask: Self, out: &mut [u32]) {
        let order = Avx2(()).load_bytes(&SELECTED_LANES[usize::from(mask.bits())]);
        // SAFETY: `self` proves that the CPU has the instruction.
        Self(unsafe { _mm256_permutevar8x32_epi32(self.0, order.0) }).store(out);
    }
}

impl Not for Ymm {
    type Output = Self;

    #[inline(always)]
    fn not(self) -> Self {
        Avx2(()).splat(u32::MAX) - self
    }
}

impl Mask for Ymm {
    #[inline(always)]
    fn count(self) -> usize {
        self.bits().count_ones() as usize
    }
}
