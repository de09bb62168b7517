//! The `postern` binary.

/// It keeps records on huge pages, which spares a login most of its TLB misses.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    postern::run()
}
