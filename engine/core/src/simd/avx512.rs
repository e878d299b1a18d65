//! Sixteen lanes, with mask registers and a compress instruction.

use std::arch::x86_64::*;

use super::{Kernel, Mask, Simd, Vector, index_mask, operators};

const LANES: usize = 16;

#[derive(Clone, Copy, Debug)]
pub struct Avx512(());

#[derive(Clone, Copy)]
pub struct Zmm(__m512i);

impl Avx512 {
    pub fn detect() -> Option<Self> {
        let found = is_x86_feature_detected!("avx512f")
            && is_x86_feature_detected!("bmi1")
            && is_x86_feature_detected!("popcnt");
        found.then_some(Self(()))
    }

    pub fn run(self, kernel: impl Kernel) {
        #[target_feature(enable = "avx512f,bmi1,popcnt")]
        fn enabled(simd: Avx512, kernel: impl Kernel) {
            kernel.run(simd);
        }
        // SAFETY: `detect` found these features.
        unsafe { enabled(self, kernel) }
    }
}

impl Simd for Avx512 {
    const LANES: usize = LANES;
    type Vector = Zmm;

    #[inline(always)]
    fn splat(self, value: u32) -> Zmm {
        // SAFETY: `self` proves that the CPU has the instruction.
        Zmm(unsafe { _mm512_set1_epi32(value as i32) })
    }

    #[inline(always)]
    fn load(self, values: &[u32]) -> Zmm {
        // SAFETY: the slice is cut to the size that is read.
        Zmm(unsafe { _mm512_loadu_si512(values[..LANES].as_ptr().cast()) })
    }

    #[inline(always)]
    fn load_bytes(self, bytes: &[u8]) -> Zmm {
        // SAFETY: the slice is cut to the size that is read.
        Zmm(unsafe { _mm512_cvtepu8_epi32(_mm_loadu_si128(bytes[..LANES].as_ptr().cast())) })
    }
}

operators! { Zmm:
    Add::add(other: Self) = _mm512_add_epi32(other.0);
    Sub::sub(other: Self) = _mm512_sub_epi32(other.0);
    BitAnd::bitand(other: Self) = _mm512_and_si512(other.0);
    BitOr::bitor(other: Self) = _mm512_or_si512(other.0);
    Shl::shl(bits: u32) = _mm512_sll_epi32(_mm_cvtsi32_si128(bits as i32));
    Shr::shr(bits: u32) = _mm512_srl_epi32(_mm_cvtsi32_si128(bits as i32));
}

impl Vector for Zmm {
    type Mask = __mmask16;

    #[inline(always)]
    fn equals(self, other: Self) -> __mmask16 {
        // SAFETY: `self` proves that the CPU has the instruction.
        unsafe { _mm512_cmpeq_epi32_mask(self.0, other.0) }
    }

    #[inline(always)]
    fn less_than(self, other: Self) -> __mmask16 {
        // SAFETY: `self` proves that the CPU has the instruction.
        unsafe { _mm512_cmplt_epi32_mask(self.0, other.0) }
    }

    #[inline(always)]
    fn min(self, other: Self) -> Self {
        // SAFETY: `self` proves that the CPU has the instruction.
        Self(unsafe { _mm512_min_epi32(self.0, other.0) })
    }

    #[inline(always)]
    fn lacks(self, bits: Self) -> __mmask16 {
        // SAFETY: `self` proves that the CPU has the instruction.
        unsafe { _mm512_testn_epi32_mask(self.0, bits.0) }
    }

    #[inline(always)]
    fn replace(self, mask: __mmask16, other: Self) -> Self {
        // SAFETY: `self` proves that the CPU has the instruction.
        Self(unsafe { _mm512_mask_mov_epi32(self.0, mask, other.0) })
    }

    #[inline(always)]
    fn look_up(self, table: &[u32], mask: __mmask16) -> Self {
        let indices = self & Avx512(()).splat(index_mask(table.len(), 1));
        // SAFETY: the masked indices lie inside the table.
        Self(unsafe {
            let zero = _mm512_setzero_si512();
            _mm512_mask_i32gather_epi32::<4>(zero, mask, indices.0, table.as_ptr().cast())
        })
    }

    #[inline(always)]
    fn read_words(self, text: &[u8]) -> Self {
        let indices = self & Avx512(()).splat(index_mask(text.len(), 4));
        // SAFETY: four bytes from each masked index lie inside the text.
        Self(unsafe { _mm512_i32gather_epi32::<1>(indices.0, text.as_ptr().cast()) })
    }

    #[inline(always)]
    fn store(self, out: &mut [u32]) {
        // SAFETY: the slice is cut to the size that is written.
        unsafe { _mm512_storeu_si512(out[..LANES].as_mut_ptr().cast(), self.0) }
    }

    #[inline(always)]
    fn store_selected(self, mask: __mmask16, out: &mut [u32]) {
        // Compressing straight to memory is microcoded on AMD, and far slower than these two steps.
        // SAFETY: `self` proves that the CPU has the instruction.
        Self(unsafe { _mm512_mask_compress_epi32(self.0, mask, self.0) }).store(out);
    }
}

impl Mask for __mmask16 {
    #[inline(always)]
    fn count(self) -> usize {
        self.count_ones() as usize
    }
}
