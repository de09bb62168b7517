//! Runs the README's example exactly as it is written. That needs the default ports, which are free
//! in a throwaway system.

use std::fs;

use super::machine::Machine;
use super::repo_path;

#[test]
#[ignore = "needs systemd, dpkg-dev and root"]
fn the_first_device_and_user_log_in() {
    let readme = fs::read_to_string(repo_path("README.md")).unwrap();
    let (_, section) = readme.split_once("## A first device and user").unwrap();
    let (_, code_block) = section.split_once("```sh\n").unwrap();
    let (example, _) = code_block.split_once("```").unwrap();

    // The example assumes a server that was built from source, and is already running.
    let output = Machine::boot().sh(&format!(
        "cd /tmp
        dpkg --extract /mnt/1/*.deb package
        install -D package/usr/bin/postern target/release/postern
        target/release/postern serve &>serve.log &
        until grep -qs ready serve.log; do sleep 0.1; done
        {example}"
    ));
    assert!(output.contains("Access-Accept"), "{output}");
    assert!(output.contains("password_and_code"), "{output}");
}
