//! Memory for a table that is read at random, on huge pages where the system grants them.
//!
//! Lookups jump all over a few megabytes. On small pages that costs TLB misses, and the pages
//! collide in a physically indexed cache of about the same size.

use std::ops::{Deref, DerefMut, Range};

use bytemuck::Pod;
use memmap2::MmapMut;

const HUGE_PAGE: usize = 2 << 20;

/// A slice of fixed length. One of a megabyte or more is aligned to a huge page.
pub struct Table<T>(Memory<T>);

enum Memory<T> {
    Mapped(MmapMut, Range<usize>),
    Heap(Vec<T>),
}

impl<T: Pod> Table<T> {
    /// A table that holds `values`.
    pub fn new(values: Vec<T>) -> Self {
        let Some(mut table) = Self::mapped(values.len()) else { return Self(Memory::Heap(values)) };
        table.copy_from_slice(&values);
        table
    }

    /// A table of `len` zeros.
    pub fn zeroed(len: usize) -> Self {
        Self::mapped(len).unwrap_or_else(|| Self(Memory::Heap(vec![T::zeroed(); len])))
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
        Some(Self(Memory::Mapped(map, start..start + bytes)))
    }
}

impl<T: Pod> Deref for Table<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        match &self.0 {
            Memory::Mapped(map, used) => bytemuck::cast_slice(&map[used.clone()]),
            Memory::Heap(values) => values,
        }
    }
}

impl<T: Pod> DerefMut for Table<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        match &mut self.0 {
            Memory::Mapped(map, used) => bytemuck::cast_slice_mut(&mut map[used.clone()]),
            Memory::Heap(values) => values,
        }
    }
}
