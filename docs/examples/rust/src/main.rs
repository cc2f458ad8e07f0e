#[global_allocator]
static HEAP: symalloc::Symalloc = symalloc::Symalloc;

extern "C" {
    // 0 for any address that is not one of symalloc's blocks.
    fn scalable_msize(address: *const u8) -> usize;
}

fn main() {
    let text = "x".repeat(100);
    assert!(unsafe { scalable_msize(text.as_ptr()) } >= 100);
    println!("the global allocator is symalloc's");
}
