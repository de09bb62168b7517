//! The `postern` binary. All of its work is done by the library.

/// mimalloc keeps the records on huge pages, which spares a login most of its TLB misses.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    postern::run()
}
