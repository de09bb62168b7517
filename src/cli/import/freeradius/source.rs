//! What both FreeRADIUS formats share: lines, `$INCLUDE`, comments, words and quotes.

use std::fmt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use encoding_rs::Encoding;
use serde::Serialize;
use zeroize::Zeroizing;

use crate::wire::text;

const MAX_INCLUDE_DEPTH: usize = 16;

pub struct Source {
    path: PathBuf,
    text: Zeroizing<String>,
    encoding: Option<&'static Encoding>,
    depth: usize,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Place {
    file: String,
    line: usize,
}

/// What is left of a line.
pub struct Line<'a> {
    pub place: Place,
    pub is_indented: bool,
    rest: &'a str,
}

#[derive(Clone)]
pub struct Word {
    pub text: String,
    quote: Option<char>,
    /// Its escapes make bytes that are not UTF-8.
    is_binary: bool,
    /// It has a backslash between quotes.
    pub has_escapes: bool,
}

impl Source {
    pub fn open(path: &Path, encoding: Option<&'static Encoding>) -> Result<Self> {
        let name = path.display();
        let bytes = std::fs::read(path).with_context(|| format!("cannot read {name}"))?;
        let bytes = Zeroizing::new(bytes);
        let text = text::decode_file(&bytes, encoding)
            .map_err(|error| anyhow!("{name}: {error}, or give --encoding"))?;
        let text = Zeroizing::new(text.replace("\r\n", "\n").replace('\r', "\n"));
        Ok(Self { path: path.into(), text, encoding, depth: 0 })
    }

    /// Visits each line that is more than a comment, with included files in their places.
    pub fn each_line(&self, visit: &mut dyn FnMut(Line<'_>) -> Result<()>) -> Result<()> {
        for (index, text) in self.text.lines().enumerate() {
            // Files that were joined keep their byte-order marks.
            let rest = text.trim_start_matches('\u{feff}');
            let place = Place { file: self.path.display().to_string(), line: index + 1 };
            let mut line = Line { place, is_indented: rest.starts_with(char::is_whitespace), rest };
            let is_optional = line.take("-$INCLUDE") || line.take("$-INCLUDE");
            if is_optional || line.take("$INCLUDE") {
                let name = line.word(&[])?.text;
                let path = self.path.parent().unwrap_or(Path::new("")).join(name);
                if !is_optional || path.exists() {
                    let files = self.include(&path).with_context(|| line.place.to_string())?;
                    files.iter().try_for_each(|file| file.each_line(visit))?;
                }
            } else if !line.is_done() {
                visit(line)?;
            }
        }
        Ok(())
    }

    fn include(&self, path: &Path) -> Result<Vec<Self>> {
        ensure!(self.depth < MAX_INCLUDE_DEPTH, "the files include each other; break the loop");
        let mut paths = vec![path.to_owned()];
        if path.is_dir() {
            let entries = path.read_dir()?.map(|entry| entry.map(|entry| entry.path()));
            paths = entries.collect::<Result<_, _>>()?;
            paths.retain(|path| path.is_file() && is_in_force(path));
            paths.sort();
        }
        let open = |path: &PathBuf| Self::open(path, self.encoding);
        paths.iter().map(|path| Ok(Self { depth: self.depth + 1, ..open(path)? })).collect()
    }
}

/// Not a hidden file, nor a copy that an editor or a package manager left.
fn is_in_force(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    !name.starts_with('.')
        && name.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c))
        && ![".dpkg-", ".rpmnew", ".rpmsave"].iter().any(|mark| name.contains(mark))
}

impl<'a> Line<'a> {
    pub fn is_done(&self) -> bool {
        self.rest.trim_start().is_empty() || self.is_at("#")
    }

    pub fn is_at(&self, mark: &str) -> bool {
        self.rest.trim_start().starts_with(mark)
    }

    /// Moves past `mark` if it comes next.
    pub fn take(&mut self, mark: &str) -> bool {
        let after = self.rest.trim_start().strip_prefix(mark);
        after.inspect(|after| self.rest = after).is_some()
    }

    /// A quoted string, or what comes before a space or one of `ends`.
    pub fn word(&mut self, ends: &[&str]) -> Result<Word> {
        ensure!(!self.is_done(), self.fault("a name or a value is missing"));
        let rest = self.rest.trim_start();
        if let Some(quote) = rest.chars().next().filter(|c| "\"'`".contains(*c)) {
            return self.quoted(rest.get(1..).unwrap_or(""), quote);
        }
        // A word processor's quotes would become part of a password.
        ensure!(!rest.starts_with(['“', '”', '„', '‘', '’']), self.fault("use straight quotes"));
        let mut in_variable = false;
        let end = rest.char_indices().find(|(at, c)| {
            let tail = rest.get(*at..).unwrap_or("");
            let is_inside = in_variable || tail.starts_with("${") || tail.starts_with("$ENV{");
            in_variable = is_inside && *c != '}';
            c.is_whitespace() || !is_inside && ends.iter().any(|end| tail.starts_with(end))
        });
        let (text, rest) = rest.split_at(end.map_or(rest.len(), |(at, _)| at));
        ensure!(!text.is_empty(), self.fault("a name or a value is missing"));
        self.rest = rest;
        Ok(Word { text: text.into(), quote: None, is_binary: false, has_escapes: false })
    }

    pub fn fault(&self, what: &str) -> String {
        format!("{}: {what}, so nothing was imported; mend this line", self.place)
    }

    fn quoted(&mut self, inside: &'a str, quote: char) -> Result<Word> {
        let (mut bytes, mut chars) = (Vec::new(), inside.chars());
        loop {
            let c = chars.next().with_context(|| self.fault("a quote is not closed"))?;
            let ahead = chars.as_str();
            let octal = ahead.get(..3).filter(|digits| digits.bytes().all(|b| b.is_ascii_digit()));
            let octal = octal.and_then(|digits| u8::from_str_radix(digits, 8).ok());
            let (byte, length) = match (c, ahead.chars().next(), octal) {
                _ if c == quote => break,
                ('\\', Some(next), _) if next == quote || next == '\\' => (next as u8, 1),
                ('\\', Some('n'), _) => (b'\n', 1),
                ('\\', Some('r'), _) => (b'\r', 1),
                ('\\', Some('t'), _) => (b'\t', 1),
                ('\\', _, Some(byte)) => (byte, 3),
                _ => {
                    bytes.extend(c.encode_utf8(&mut [0; 4]).bytes());
                    continue;
                }
            };
            bytes.push(byte);
            chars.nth(length - 1);
        }
        self.rest = chars.as_str();
        let is_binary = str::from_utf8(&bytes).is_err();
        let has_escapes = inside.strip_suffix(self.rest).is_some_and(|raw| raw.contains('\\'));
        Ok(Word {
            text: String::from_utf8_lossy(&bytes).into(),
            quote: Some(quote),
            is_binary,
            has_escapes,
        })
    }
}

impl Word {
    /// Its text, unless FreeRADIUS would compute it from one of `expansions` or a command.
    pub fn literal(&self, expansions: &[&str]) -> Result<&str, &'static str> {
        let expands = expansions.iter().any(|mark| self.text.contains(mark));
        match self.quote {
            _ if self.is_binary => Err("is not text; write it in UTF-8"),
            Some('\'') => Ok(&self.text),
            quote if expands || quote == Some('`') => Err("is computed; write its value out"),
            _ => Ok(&self.text),
        }
    }
}

impl Place {
    pub fn is_beside(&self, other: &Self) -> bool {
        self.file == other.file
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.file, self.line)
    }
}
