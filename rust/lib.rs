//! symalloc's private heap as a global allocator.
//!
//! ```
//! #[global_allocator]
//! static HEAP: symalloc::Symalloc = symalloc::Symalloc;
//! # fn main() {}
//! ```
#![no_std]
#![deny(missing_docs, unsafe_op_in_unsafe_fn)]

use core::alloc::{GlobalAlloc, Layout};

// In src/private/api/rust.cc.
extern "C" {
    fn symalloc_rust_alloc(size: usize, alignment: usize) -> *mut u8;
    fn symalloc_rust_alloc_zeroed(size: usize, alignment: usize) -> *mut u8;
    fn symalloc_rust_realloc(block: *mut u8, size: usize, alignment: usize) -> *mut u8;
    fn symalloc_rust_dealloc(block: *mut u8, size: usize);
}

/// The private heap. Every value of this type is the same heap.
#[derive(Clone, Copy, Debug, Default)]
pub struct Symalloc;

// SAFETY: the four calls keep this trait's contract, given that their callers do. None unwinds.
unsafe impl GlobalAlloc for Symalloc {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        unsafe { symalloc_rust_alloc(layout.size(), layout.align()) }
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        unsafe { symalloc_rust_alloc_zeroed(layout.size(), layout.align()) }
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        unsafe { symalloc_rust_realloc(block, size, layout.align()) }
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        unsafe { symalloc_rust_dealloc(block, layout.size()) }
    }
}
