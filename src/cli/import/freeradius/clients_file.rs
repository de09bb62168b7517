//! The syntax of `clients.conf`: settings, and sections in braces.

use anyhow::{Context, Result, bail, ensure};

use super::source::{Line, Place, Source, Word};

const MAX_NESTING: usize = 16;

/// `key = value`, or `key value { inside }`.
pub struct Block {
    pub place: Place,
    pub key: String,
    pub value: Option<Word>,
    /// `None` for a setting.
    pub inside: Option<Vec<Block>>,
}

#[derive(Default)]
struct Parser {
    done: Vec<Block>,
    open: Vec<Block>,
    /// A section whose brace may be on the next line.
    heading: Option<Block>,
}

pub fn read(source: &Source) -> Result<Vec<Block>> {
    let mut parser = Parser::default();
    source.each_line(&mut |mut line| {
        while !line.is_done() {
            parser.step(&mut line)?;
        }
        Ok(())
    })?;
    match parser.heading.or(parser.open.pop()) {
        Some(block) => {
            bail!("{}: a brace is missing, so nothing was imported; add it", block.place)
        }
        None => Ok(parser.done),
    }
}

impl Parser {
    fn step(&mut self, line: &mut Line<'_>) -> Result<()> {
        if let Some(heading) = self.heading.take() {
            ensure!(line.take("{"), line.fault("a { or a = is missing here or just above"));
            ensure!(self.open.len() < MAX_NESTING, line.fault("sections are nested too deeply"));
            self.open.push(Block { inside: Some(Vec::new()), ..heading });
        } else if line.take("}") {
            let block = self.open.pop().with_context(|| line.fault("a } closes nothing"))?;
            self.add(block);
        } else {
            let key = line.word(&["=", "{", "}"])?.text;
            let mut block = Block { place: line.place.clone(), key, value: None, inside: None };
            if line.take("=") {
                block.value = (!line.is_done()).then(|| line.word(&[","])).transpose()?;
                line.take(",");
                self.add(block);
            } else {
                let is_named = !line.is_done() && !line.is_at("{");
                block.value = is_named.then(|| line.word(&["{"])).transpose()?;
                self.heading = Some(block);
            }
        }
        Ok(())
    }

    fn add(&mut self, block: Block) {
        let parent = self.open.last_mut().and_then(|parent| parent.inside.as_mut());
        parent.unwrap_or(&mut self.done).push(block);
    }
}
