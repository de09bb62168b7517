//! Draws a QR code in the terminal with block characters.
//!
//! A QR code is a grid of dark and light squares, called modules. A character is about twice as
//! high as it is wide, so each line of text draws two rows of modules.

use std::io::{self, IsTerminal};

use anyhow::{Context, Result};
use qrcodegen::{QrCode, QrCodeEcc};

/// The width in modules of the light border that the QR standard requires.
const QUIET_ZONE: i32 = 4;
const ANSI_WHITE_ON_BLACK: &str = "\x1b[97;40m";
const ANSI_RESET: &str = "\x1b[0m";

/// Prints `text` as a QR code on standard output.
pub fn print(text: &str) -> Result<()> {
    let code = QrCode::encode_text(text, QrCodeEcc::Low).context("too long for a QR code")?;
    let is_terminal = io::stdout().is_terminal();
    let coordinates = -QUIET_ZONE..code.size() + QUIET_ZONE;
    for y in coordinates.clone().step_by(2) {
        let mut line: String = coordinates.clone().map(|x| block_character(&code, x, y)).collect();
        // The blocks draw the light modules, so a light colour theme would show a negative.
        if is_terminal {
            line = format!("{ANSI_WHITE_ON_BLACK}{line}{ANSI_RESET}");
        }
        line.push('\n');
        super::write_raw(line.as_bytes())?;
    }
    Ok(())
}

/// Returns the character that draws the module at (`x`, `y`) and the one below it.
fn block_character(code: &QrCode, x: i32, y: i32) -> char {
    let is_upper_dark = code.get_module(x, y);
    let is_lower_dark = code.get_module(x, y + 1);
    match (is_upper_dark, is_lower_dark) {
        (false, false) => '█',
        (false, true) => '▀',
        (true, false) => '▄',
        (true, true) => ' ',
    }
}
