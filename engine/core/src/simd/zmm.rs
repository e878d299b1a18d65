//! 512-bit registers, with the CPU's own gather instruction.
//!
//! On AMD's Zen this is the fastest. On Intel's Skylake it is slower than 256 bits with plain
//! loads, and lowers the clock for whatever else the core runs.

use std::arch::x86_64::*;
use std::ops::{Add, BitAnd, BitOr, BitXor, Not, Shl, Shr, Sub};

use super::vector::{Kernel, Simd, Vector, index_mask};
use super::ymm::Avx512;

const LANES: usize = 16;

#[derive(Clone, Copy, Debug)]
pub struct WideAvx512(());

#[derive(Clone, Copy)]
pub struct Zmm(__m512i);

impl WideAvx512 {
    pub fn detect() -> Option<Self> {
        Avx512::detect().map(|_| Self(()))
    }

    /// Whether it is known to beat the narrower registers on this CPU.
    pub fn pays(self) -> bool {
        const AUTHENTIC_AMD: u32 = u32::from_le_bytes(*b"Auth");
        #[allow(unused_unsafe)] // Newer compilers know that it is safe.
        // SAFETY: every x86-64 CPU has the instruction.
        let vendor = unsafe { __cpuid(0) }.ebx;
        vendor == AUTHENTIC_AMD
    }

    pub fn run<K: Kernel>(self, kernel: K) -> K::Output {
        #[target_feature(enable = "avx512vl,avx512dq,bmi1,popcnt")]
        fn enabled<K: Kernel>(simd: WideAvx512, kernel: K) -> K::Output {
            kernel.run(simd)
        }
        // SAFETY: `detect` found these features.
        unsafe { enabled(self, kernel) }
    }
}

impl Simd for WideAvx512 {
    const LANES: usize = LANES;
    const BYTES_FOR_MORE_VECTORS: &[usize] = &[160, 800, 2240];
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

operators! {
    Zmm:
    Add::add(other: Self) = _mm512_add_epi32(other.0);
    Sub::sub(other: Self) = _mm512_sub_epi32(other.0);
    BitAnd::bitand(other: Self) = _mm512_and_si512(other.0);
    BitOr::bitor(other: Self) = _mm512_or_si512(other.0);
    BitXor::bitxor(other: Self) = _mm512_xor_si512(other.0);
    Shl::shl(bits: u32) = _mm512_sll_epi32(_mm_cvtsi32_si128(bits as i32));
    Shr::shr(bits: u32) = _mm512_srl_epi32(_mm_cvtsi32_si128(bits as i32));
}

impl Not for Zmm {
    type Output = Self;

    #[inline(always)]
    fn not(self) -> Self {
        self ^ WideAvx512(()).splat(u32::MAX)
    }
}

/// The compiler keeps masks in mask registers, and drops these conversions.
impl Zmm {
    #[inline(always)]
    fn mask(self) -> __mmask16 {
        // SAFETY: `self` proves that the CPU has the instruction.
        unsafe { _mm512_movepi32_mask(self.0) }
    }

    /// # Safety
    /// The four bytes at `base` plus `SCALE` times each lane, taken as signed, must be readable.
    #[inline(always)]
    unsafe fn gather<const SCALE: i32>(self, base: *const u8) -> Self {
        // SAFETY: the caller's promise.
        Self(unsafe { _mm512_i32gather_epi32::<SCALE>(self.0, base.cast()) })
    }
}

impl Vector for Zmm {
    #[inline(always)]
    fn equals(self, other: Self) -> Self {
        // SAFETY: `self` proves that the CPU has the instruction.
        Self(unsafe { _mm512_movm_epi32(_mm512_cmpeq_epi32_mask(self.0, other.0)) })
    }

    #[inline(always)]
    fn less_than(self, other: Self) -> Self {
        // SAFETY: `self` proves that the CPU has the instruction.
        Self(unsafe { _mm512_movm_epi32(_mm512_cmplt_epi32_mask(self.0, other.0)) })
    }

    #[inline(always)]
    fn min(self, other: Self) -> Self {
        // SAFETY: `self` proves that the CPU has the instruction.
        Self(unsafe { _mm512_min_epi32(self.0, other.0) })
    }

    #[inline(always)]
    fn replace(self, mask: Self, other: Self) -> Self {
        // SAFETY: `self` proves that the CPU has the instruction.
        Self(unsafe { _mm512_mask_blend_epi32(mask.mask(), self.0, other.0) })
    }

    #[inline(always)]
    fn bits(self) -> u32 {
        self.mask().into()
    }

    #[inline(always)]
    fn first(self) -> u32 {
        // SAFETY: `self` proves that the CPU has the instruction.
        unsafe { _mm512_cvtsi512_si32(self.0) as u32 }
    }

    #[inline(always)]
    fn slide(self, last: u32) -> Self {
        // SAFETY: `self` proves that the CPU has the instruction.
        Self(unsafe { _mm512_alignr_epi32::<1>(WideAvx512(()).splat(last).0, self.0) })
    }

    #[inline(always)]
    fn look_up(self, table: &[u32]) -> Self {
        let indices = self & WideAvx512(()).splat(index_mask(table.len(), 1));
        // SAFETY: the masked indices lie inside the table.
        unsafe { indices.gather::<4>(table.as_ptr().cast()) }
    }

    #[inline(always)]
    fn read_words(self, text: &[u8]) -> Self {
        let indices = self & WideAvx512(()).splat(index_mask(text.len(), 4));
        // SAFETY: four bytes from each masked index lie inside the text.
        unsafe { indices.gather::<1>(text.as_ptr()) }
    }

    #[inline(always)]
    fn store(self, out: &mut [u32]) {
        // SAFETY: the slice is cut to the size that is written.
        unsafe { _mm512_storeu_si512(out[..LANES].as_mut_ptr().cast(), self.0) }
    }

    #[inline(always)]
    fn store_selected(self, mask: Self, out: &mut [u32]) {
        // SAFETY: `self` proves that the CPU has the instruction.
        Self(unsafe { _mm512_mask_compress_epi32(self.0, mask.mask(), self.0) }).store(out);
    }
}
