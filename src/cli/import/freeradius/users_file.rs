//! The syntax of a `users` file.
//!
//! A line that cannot be read stops the whole import: it may be the one that keeps people out.

use anyhow::{Context, Result, ensure};

use super::source::{Line, Place, Source, Word};

/// Each comes before those that it starts with.
const OPERATORS: [&str; 15] =
    [":=", "+=", "^=", "-=", "==", "!=", ">=", "<=", "=~", "!~", "=*", "!*", "=", ">", "<"];

pub struct Entry {
    pub place: Place,
    pub name: String,
    pub checks: Vec<Item>,
    pub replies: Vec<Item>,
}

#[derive(Clone)]
pub struct Item {
    pub place: Place,
    pub attribute: String,
    pub operator: &'static str,
    pub value: Word,
}

pub fn read(source: &Source) -> Result<Vec<Entry>> {
    let mut entries = Vec::<Entry>::new();
    source.each_line(&mut |mut line| {
        if line.is_indented {
            let entry = entries.last_mut().filter(|entry| entry.place.is_beside(&line.place));
            let entry = entry.with_context(|| line.fault("an entry's name is indented"))?;
            entry.replies.extend(items(&mut line)?.0);
        } else {
            let name = line.word(&[])?.text;
            let (checks, goes_on) = items(&mut line)?;
            // What follows would be read as replies, and its conditions lost.
            ensure!(!goes_on, line.fault("check items end in a comma and must share one line"));
            entries.push(Entry { place: line.place, name, checks, replies: Vec::new() });
        }
        Ok(())
    })?;
    Ok(entries)
}

/// And whether they end in a comma.
fn items(line: &mut Line<'_>) -> Result<(Vec<Item>, bool)> {
    let (mut items, mut comma) = (Vec::new(), false);
    while !line.is_done() {
        ensure!(items.is_empty() || comma, line.fault("a comma or a pair of quotes is missing"));
        let attribute = line.word(&OPERATORS)?.text;
        let operator = OPERATORS.into_iter().find(|operator| line.take(operator));
        let operator = operator.with_context(|| line.fault("this is not Attribute = value"))?;
        let value = line.word(&[",", "#"])?;
        items.push(Item { place: line.place.clone(), attribute, operator, value });
        comma = line.take(",");
    }
    Ok((items, comma))
}

impl Item {
    pub fn is(&self, attribute: &str) -> bool {
        self.attribute.eq_ignore_ascii_case(attribute)
    }

    /// It gives a value, and compares none.
    pub fn assigns(&self) -> bool {
        ["=", ":=", "+=", "^="].contains(&self.operator)
    }

    pub fn literal(&self) -> Result<&str, String> {
        self.value.literal(&["%{"]).map_err(|why| format!("{} {why}", self.attribute))
    }
}
