//! Memory for the cells, on a huge page where the system grants one.
//!
//! Walks jump all over about a megabyte. On small pages that costs TLB misses, and the pages
//! collide in a physically indexed cache of about the same size.

use std::ops::{Deref, Range};

use memmap2::MmapMut;

const HUGE_PAGE: usize = 2 << 20;

pub enum Table {
    Mapped(MmapMut, Range<usize>),
    Heap(Vec<u32>),
}

impl Table {
    pub fn new(values: Vec<u32>) -> Self {
        Self::mapped(bytemuck::cast_slice(&values)).unwrap_or(Self::Heap(values))
    }

    fn mapped(bytes: &[u8]) -> Option<Self> {
        if bytes.len() < HUGE_PAGE / 2 {
            return None;
        }
        let mut map = MmapMut::map_anon(bytes.len().max(HUGE_PAGE) + HUGE_PAGE).ok()?;
        #[cfg(target_os = "linux")]
        map.advise(memmap2::Advice::HugePage).ok()?;
        let start = map.as_ptr().addr().wrapping_neg() % HUGE_PAGE;
        let used = start..start + bytes.len();
        map[used.clone()].copy_from_slice(bytes);
        Some(Self::Mapped(map, used))
    }
}

impl Deref for Table {
    type Target = [u32];

    #[inline]
    fn deref(&self) -> &[u32] {
        match self {
            Self::Mapped(map, used) => bytemuck::cast_slice(&map[used.clone()]),
            Self::Heap(values) => values,
        }
    }
}
