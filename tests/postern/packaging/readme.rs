//! The README's example, run as written. A scratch system keeps the default ports free for it.

use std::fs;

use super::machine::Machine;
use super::source;

#[test]
#[ignore = "needs systemd, dpkg-dev and root"]
fn the_first_device_and_user_log_in() {
    let readme = fs::read_to_string(source("README.md")).unwrap();
    let (_, section) = readme.split_once("## A first device and user").unwrap();
    let (example, _) = section.split_once("```sh\n").unwrap().1.split_once("```").unwrap();
    let output = Machine::boot().sh(&format!(
        "cd /tmp
        dpkg --extract /mnt/1/*.deb package
        install -D package/usr/bin/postern target/release/postern
        target/release/postern serve &>serve.log &
        until grep -qs ready serve.log; do sleep 0.1; done
        {example}"
    ));
    assert!(output.contains("Access-Accept") && output.contains("password_and_code"), "{output}");
}
