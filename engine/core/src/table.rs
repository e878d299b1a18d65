//! Memory for a table that is read at random, on huge pages where the system grants them.
//!
//! Lookups jump all over a few megabytes. On small pages that costs TLB misses, and the pages
//! collide in a physically indexed cache of about the same size.

use std::ops::{Deref, DerefMut, Range};

use bytemuck::Pod;
use memmap2::MmapMut;

const HUGE_PAGE: usize = 2 << 20;

pub enum Table<T> {
    Mapped(MmapMut, Range<usize>),
    Heap(Vec<T>),
}

impl<T: Pod> Table<T> {
    pub fn new(values: Vec<T>) -> Self {
        let Some(mut table) = Self::mapped(values.len()) else { return Self::Heap(values) };
        table.copy_from_slice(&values);
        table
    }

    pub fn zeroed(len: usize) -> Self {
        Self::mapped(len).unwrap_or_else(|| Self::Heap(vec![T::zeroed(); len]))
    }

    fn mapped(len: usize) -> Option<Self> {
        let bytes = len * size_of::<T>();
        if bytes < HUGE_PAGE / 2 {
            return None;
        }
        let map = MmapMut::map_anon(bytes.max(HUGE_PAGE) + HUGE_PAGE).ok()?;
        #[cfg(target_os = "linux")]
        map.advise(memmap2::Advice::HugePage).ok()?;
        let start = map.as_ptr().addr().wrapping_neg() % HUGE_PAGE;
        Some(Self::Mapped(map, start..start + bytes))
    }
}

impl<T: Pod> Deref for Table<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        match self {
            Self::Mapped(map, used) => bytemuck::cast_slice(&map[used.clone()]),
            Self::Heap(values) => values,
        }
    }
}

impl<T: Pod> DerefMut for Table<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        match self {
            Self::Mapped(map, used) => bytemuck::cast_slice_mut(&mut map[used.clone()]),
            Self::Heap(values) => values,
        }
    }
}
