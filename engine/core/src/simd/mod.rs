//! Vectors of 32-bit lanes behind a safe interface. All of the crate's `unsafe` is in here.
//!
//! Two rules make it sound. A value of an x86 type exists only after the CPU was found to have its
//! instructions. And no access leaves its slice: gathers mask their indices, the rest check bounds.

#[macro_use]
mod vector;

mod portable;
#[cfg(target_arch = "x86_64")]
mod ymm;
#[cfg(target_arch = "x86_64")]
mod zmm;

use crate::{Error, Result};
pub use vector::{Kernel, MAX_LANES, Simd, Vector};

/// The environment variable that forces an instruction set.
const SETTING: &str = "LENGTHMAX_SIMD";

/// An instruction set that this CPU has.
#[derive(Clone, Copy, Debug)]
pub struct InstructionSet(Choice);

#[derive(Clone, Copy, Debug)]
enum Choice {
    #[cfg(target_arch = "x86_64")]
    WideAvx512(zmm::WideAvx512),
    #[cfg(target_arch = "x86_64")]
    Avx512(ymm::Avx512),
    #[cfg(target_arch = "x86_64")]
    Avx2(ymm::Avx2),
    Portable,
}

impl InstructionSet {
    /// All that this CPU has, widest first.
    pub fn available() -> impl Iterator<Item = Self> {
        let choices = [
            #[cfg(target_arch = "x86_64")]
            zmm::WideAvx512::detect().map(Choice::WideAvx512),
            #[cfg(target_arch = "x86_64")]
            ymm::Avx512::detect().map(Choice::Avx512),
            #[cfg(target_arch = "x86_64")]
            ymm::Avx2::detect().map(Choice::Avx2),
            Some(Choice::Portable),
        ];
        choices.into_iter().flatten().map(Self)
    }

    /// The one that `LENGTHMAX_SIMD` names, or else the fastest.
    pub fn configured() -> Result<Self> {
        let wanted = std::env::var(SETTING).unwrap_or_default();
        let suits = |set: &Self| if wanted.is_empty() { set.pays() } else { set.name() == wanted };
        Self::available().find(suits).ok_or_else(|| {
            let names: Vec<_> = Self::available().map(Self::name).collect();
            let names = names.join(", ");
            Error::InvalidSetting(format!("{SETTING} is {wanted:?}, but this CPU offers: {names}"))
        })
    }

    fn pays(self) -> bool {
        match self.0 {
            #[cfg(target_arch = "x86_64")]
            Choice::WideAvx512(simd) => simd.pays(),
            _ => true,
        }
    }

    /// Its name in `LENGTHMAX_SIMD`.
    pub fn name(self) -> &'static str {
        match self.0 {
            #[cfg(target_arch = "x86_64")]
            Choice::WideAvx512(_) => "avx512-wide",
            #[cfg(target_arch = "x86_64")]
            Choice::Avx512(_) => "avx512",
            #[cfg(target_arch = "x86_64")]
            Choice::Avx2(_) => "avx2",
            Choice::Portable => "portable",
        }
    }

    pub(crate) fn run<K: Kernel>(self, kernel: K) -> K::Output {
        match self.0 {
            #[cfg(target_arch = "x86_64")]
            Choice::WideAvx512(simd) => simd.run(kernel),
            #[cfg(target_arch = "x86_64")]
            Choice::Avx512(simd) => simd.run(kernel),
            #[cfg(target_arch = "x86_64")]
            Choice::Avx2(simd) => simd.run(kernel),
            Choice::Portable => kernel.run(portable::Portable),
        }
    }
}
