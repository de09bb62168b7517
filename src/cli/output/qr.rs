//! A QR code in block characters, two rows of modules to a line.

use std::io::{self, IsTerminal};

use anyhow::{Context, Result};
use qrcodegen::{QrCode, QrCodeEcc};

/// The light border that the standard asks for, in modules.
const QUIET: i32 = 4;

pub fn print(text: &str) -> Result<()> {
    let code = QrCode::encode_text(text, QrCodeEcc::Low).context("too long for a QR code")?;
    // The blocks are the light modules. On a light theme they would make a negative.
    let (white_on_black, plain) =
        if io::stdout().is_terminal() { ("\x1b[97;40m", "\x1b[0m") } else { ("", "") };
    let across = -QUIET..code.size() + QUIET;
    for y in across.clone().step_by(2) {
        let cell = |x| match (code.get_module(x, y), code.get_module(x, y + 1)) {
            (false, false) => '█',
            (false, true) => '▀',
            (true, false) => '▄',
            (true, true) => ' ',
        };
        let line: String = across.clone().map(cell).collect();
        super::write(format!("{white_on_black}{line}{plain}\n").as_bytes())?;
    }
    Ok(())
}
