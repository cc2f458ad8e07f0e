//! The crate as this test's own global allocator.

use std::alloc::{GlobalAlloc, Layout};
use std::{slice, thread};
use symalloc::Symalloc;

#[global_allocator]
static HEAP: Symalloc = Symalloc;

extern "C" {
    fn malloc(size: usize) -> *mut u8;
    fn scalable_msize(address: *const u8) -> usize;
}

fn layouts() -> impl Iterator<Item = Layout> {
    let sizes = [1, 8, 9, 100, 4096, 5000, 40_000, 1 << 20, 3 << 20];
    (0..=22)
        .flat_map(move |shift| sizes.map(|size| Layout::from_size_align(size, 1 << shift).unwrap()))
}

/// The block's bytes, if it is ours and suits the layout.
unsafe fn served<'a>(block: *mut u8, layout: Layout) -> &'a mut [u8] {
    assert!(scalable_msize(block) >= layout.size(), "{layout:?}");
    assert_eq!(block as usize % layout.align(), 0, "{layout:?}");
    slice::from_raw_parts_mut(block, layout.size())
}

#[test]
fn a_word_takes_eight_bytes() {
    let word = Box::new(1_u64);
    let size = unsafe { scalable_msize((&*word as *const u64).cast()) };
    assert_eq!(size, 8);
}

#[test]
fn zeroed_blocks_are_zero_where_others_were_written() {
    for layout in layouts() {
        unsafe {
            let block = HEAP.alloc(layout);
            served(block, layout).fill(0xa5);
            HEAP.dealloc(block, layout);
            let block = HEAP.alloc_zeroed(layout);
            assert!(
                served(block, layout) == vec![0; layout.size()],
                "{layout:?}"
            );
            HEAP.dealloc(block, layout);
        }
    }
}

#[test]
fn realloc_keeps_the_contents_and_the_alignment() {
    for mut layout in layouts() {
        unsafe {
            let mut block = HEAP.alloc(layout);
            served(block, layout).fill(7);
            for size in [layout.size() * 3 + 1, layout.size() / 2 + 1, 3] {
                let kept = size.min(layout.size());
                block = HEAP.realloc(block, layout, size);
                layout = Layout::from_size_align(size, layout.align()).unwrap();
                let bytes = served(block, layout);
                assert!(bytes[..kept] == vec![7; kept], "{layout:?}");
                bytes.fill(7);
            }
            HEAP.dealloc(block, layout);
        }
    }
}

#[test]
fn a_size_that_no_machine_has_is_an_error() {
    assert!(Vec::<u8>::new().try_reserve(1 << 60).is_err());
}

#[test]
fn blocks_outlive_their_threads() {
    let make = || (0..50_000).map(|number: u32| number.to_string()).collect();
    let lists: [Vec<String>; 3] = [(); 3].map(|()| thread::spawn(make).join().unwrap());
    for list in lists {
        assert_eq!(list, make());
    }
}

#[test]
fn malloc_is_ours_only_with_the_proxy() {
    let is_ours = unsafe { scalable_msize(malloc(100)) } != 0;
    assert_eq!(is_ours, cfg!(feature = "proxy"));
}
