//! 256-bit registers. One source serves AVX2 and AVX-512: compiled for the latter, it gains mask
//! registers, three-way logic and twice as many registers.

use std::arch::x86_64::*;
use std::ops::{Add, BitAnd, BitOr, BitXor, Not, Shl, Shr, Sub};

use bytemuck::{cast, cast_ref};

use super::vector::{
    Kernel, LANES, SELECTED_LANES, Simd, Vector, gather, index_mask, load_each, spill,
};

#[derive(Clone, Copy, Debug)]
pub struct Avx2(());

#[derive(Clone, Copy, Debug)]
pub struct Avx512(Avx2);

#[derive(Clone, Copy)]
pub struct Ymm(__m256i);

impl Avx2 {
    pub fn detect() -> Option<Self> {
        let found = is_x86_feature_detected!("avx2")
            && is_x86_feature_detected!("bmi1")
            && is_x86_feature_detected!("popcnt");
        found.then_some(Self(()))
    }

    pub fn run<K: Kernel>(self, kernel: K) -> K::Output {
        #[target_feature(enable = "avx2,bmi1,popcnt")]
        fn enabled<K: Kernel>(simd: Avx2, kernel: K) -> K::Output {
            kernel.run(simd)
        }
        // SAFETY: `detect` found these features.
        unsafe { enabled(self, kernel) }
    }
}

impl Avx512 {
    pub fn detect() -> Option<Self> {
        let found = is_x86_feature_detected!("avx512vl") && is_x86_feature_detected!("avx512dq");
        Avx2::detect().filter(|_| found).map(Self)
    }

    pub fn run<K: Kernel>(self, kernel: K) -> K::Output {
        #[target_feature(enable = "avx512vl,avx512dq,bmi1,popcnt")]
        fn enabled<K: Kernel>(simd: Avx2, kernel: K) -> K::Output {
            kernel.run(simd)
        }
        // SAFETY: `detect` found these features.
        unsafe { enabled(self.0, kernel) }
    }
}

impl Simd for Avx2 {
    const LANES: usize = LANES;
    const BYTES_FOR_MORE_VECTORS: &[usize] = &[160, 2048];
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

operators! {
    Ymm:
    Add::add(other: Self) = _mm256_add_epi32(other.0);
    Sub::sub(other: Self) = _mm256_sub_epi32(other.0);
    BitAnd::bitand(other: Self) = _mm256_and_si256(other.0);
    BitOr::bitor(other: Self) = _mm256_or_si256(other.0);
    BitXor::bitxor(other: Self) = _mm256_xor_si256(other.0);
    Shl::shl(bits: u32) = _mm256_sll_epi32(_mm_cvtsi32_si128(bits as i32));
    Shr::shr(bits: u32) = _mm256_srl_epi32(_mm_cvtsi32_si128(bits as i32));
}

impl Not for Ymm {
    type Output = Self;

    #[inline(always)]
    fn not(self) -> Self {
        self ^ Avx2(()).splat(u32::MAX)
    }
}

impl Ymm {
    #[inline(always)]
    fn permute(self, order: Self) -> Self {
        // SAFETY: `self` proves that the CPU has the instruction.
        Self(unsafe { _mm256_permutevar8x32_epi32(self.0, order.0) })
    }
}

impl Vector for Ymm {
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
    fn replace(self, mask: Self, other: Self) -> Self {
        // SAFETY: `self` proves that the CPU has the instruction.
        Self(unsafe { _mm256_blendv_epi8(self.0, other.0, mask.0) })
    }

    #[inline(always)]
    fn bits(self) -> u32 {
        // SAFETY: `self` proves that the CPU has the instruction.
        unsafe { _mm256_movemask_ps(_mm256_castsi256_ps(self.0)) as u32 }
    }

    #[inline(always)]
    fn first(self) -> u32 {
        // SAFETY: `self` proves that the CPU has the instruction.
        unsafe { _mm256_cvtsi256_si32(self.0) as u32 }
    }

    #[inline(always)]
    fn slide(self, last: u32) -> Self {
        let slid = self.permute(Avx2(()).load(&[1, 2, 3, 4, 5, 6, 7, 7]));
        // SAFETY: `self` proves that the CPU has the instruction.
        Self(unsafe { _mm256_blend_epi32::<0x80>(slid.0, Avx2(()).splat(last).0) })
    }

    #[inline(always)]
    fn look_up(self, table: &[u32]) -> Self {
        let indices = self & Avx2(()).splat(index_mask(table.len(), 1));
        // SAFETY: the masked indices lie inside the table.
        Self(cast(unsafe { gather::<4>(table.as_ptr().cast(), cast_ref(&indices.0)) }))
    }

    #[inline(always)]
    fn read_words(self, text: &[u8]) -> Self {
        let indices = self & Avx2(()).splat(index_mask(text.len(), 4));
        // SAFETY: four bytes from each masked index lie inside the text.
        Self(cast(unsafe { gather::<1>(text.as_ptr(), cast_ref(&indices.0)) }))
    }

    #[inline(always)]
    fn read_word_pairs(self, texts: [&[u8]; 2]) -> [Self; 2] {
        let indices = self & Avx2(()).splat(index_mask(texts[0].len().min(texts[1].len()), 4));
        let indices = spill(cast_ref(&indices.0));
        // SAFETY: four bytes from each masked index lie inside both texts.
        let read = |text: &[u8]| unsafe { load_each::<1>(text.as_ptr(), indices) };
        [Self(cast(read(texts[0]))), Self(cast(read(texts[1])))]
    }

    #[inline(always)]
    fn store(self, out: &mut [u32]) {
        // SAFETY: the slice is cut to the size that is written.
        unsafe { _mm256_storeu_si256(out[..LANES].as_mut_ptr().cast(), self.0) }
    }

    #[inline(always)]
    fn store_selected(self, mask: Self, out: &mut [u32]) {
        self.permute(Avx2(()).load_bytes(&SELECTED_LANES[mask.bits() as u8 as usize])).store(out);
    }
}
