//! Checks the imports in `src` against the table of modules in `docs/architecture.md`.
//!
//! The rules are read from that page, so the page and the code cannot drift apart.

#![allow(clippy::unwrap_used, clippy::indexing_slicing, clippy::string_slice)]

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use regex::Regex;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");
/// The row of the frontends, none of which may use another.
const FRONTEND_ROW: u32 = 3;

/// A module's path from the root of the crate, such as `["api", "http"]`.
type ModulePath = Vec<String>;
/// For each module, the modules that it uses.
type Graph = BTreeMap<String, BTreeSet<String>>;

/// A path that one module's source names.
struct Import {
    from: ModulePath,
    to: ModulePath,
}

/// Reads each module's row from lines like ``| 4 | `auth`, `provision` | ... |``.
fn documented_rows() -> BTreeMap<String, u32> {
    let page = fs::read_to_string(Path::new(ROOT).join("docs/architecture.md")).unwrap();
    let table_row = Regex::new(r"(?m)^\| (\d+) \| ((?:`\w+`,? )+)\|").unwrap();
    let mut rows = BTreeMap::new();
    for row in table_row.captures_iter(&page) {
        for module in row[2].split(',') {
            rows.insert(module.trim().trim_matches('`').to_owned(), row[1].parse().unwrap());
        }
    }
    rows
}

/// Lists the imports of every file below `dir`, which holds the module `parent`. Tests may use
/// anything, so they are left out.
fn imports_below(dir: &Path, parent: &ModulePath) -> Vec<Import> {
    let mut imports = Vec::new();
    for entry in fs::read_dir(dir).unwrap() {
        let path = entry.unwrap().path();
        let name = path.file_stem().unwrap().to_str().unwrap();
        if name == "tests" || name == "test_site" || name == "test_support" {
            continue;
        }
        let mut module = parent.clone();
        if name != "mod" {
            module.push(name.to_owned());
        }
        if path.is_dir() {
            imports.extend(imports_below(&path, &module));
        } else if !parent.is_empty() && path.extension().is_some_and(|extension| extension == "rs")
        {
            imports.extend(imports_in(&fs::read_to_string(&path).unwrap(), &module));
        }
    }
    imports
}

/// Finds the paths that start with `crate::` or `super::`, in `use` lines and elsewhere.
fn imports_in(source: &str, module: &ModulePath) -> Vec<Import> {
    let without_tests = source.split("#[cfg(test)]\nmod tests {").next().unwrap();
    let not_a_use = Regex::new(r"(?m)^\s*//.*$|pub\(in [\w:]+\)").unwrap();
    let code = not_a_use.replace_all(without_tests, "");
    let path = Regex::new(r"\b((?:crate|super)(?:::\w+)*)(?:::\{([^;]*)\};)?").unwrap();
    let mut imports = Vec::new();
    for found in path.captures_iter(&code) {
        // A group such as `{a::b, c}` counts as one path for each of its members.
        let members = found.get(2).map_or(vec![""], |group| split_group(group.as_str()));
        for member in members {
            let segments = found[1].split("::").chain(member.split("::"));
            imports.push(Import { from: module.clone(), to: resolve(module, segments) });
        }
    }
    imports
}

/// Splits the inside of a `use` group at the commas that are not within a nested group.
fn split_group(group: &str) -> Vec<&str> {
    let mut depth = 0;
    let members = group.split(|character| {
        match character {
            '{' => depth += 1,
            '}' => depth -= 1,
            _ => {}
        }
        character == ',' && depth == 0
    });
    members.map(str::trim).collect()
}

fn resolve<'a>(module: &ModulePath, segments: impl Iterator<Item = &'a str>) -> ModulePath {
    let mut resolved = module.clone();
    for segment in segments {
        match segment {
            "crate" => resolved.clear(),
            "super" => drop(resolved.pop()),
            "self" | "" => {}
            name => resolved.push(name.to_owned()),
        }
    }
    resolved
}

/// Returns which children of `parent` use which others.
fn graph_within(parent: &[&str], imports: &[Import]) -> Graph {
    let child = |path: &ModulePath| {
        let is_below = path.len() > parent.len() && path.iter().zip(parent).all(|(a, b)| a == b);
        is_below.then(|| path[parent.len()].clone())
    };
    let mut graph = Graph::new();
    for import in imports {
        if let Some(from) = child(&import.from)
            && let Some(to) = child(&import.to)
            && from != to
        {
            graph.entry(from).or_default().insert(to);
        }
    }
    graph
}

/// Returns the modules that are on a cycle, or that lead to one.
fn modules_in_cycles(mut graph: Graph) -> Vec<String> {
    loop {
        let remaining: BTreeSet<_> = graph.keys().cloned().collect();
        graph.retain(|_, uses| !uses.is_disjoint(&remaining));
        if graph.len() == remaining.len() {
            return graph.into_keys().collect();
        }
    }
}

/// Lists each use of a higher row, and each use of one frontend by another.
fn forbidden_uses(graph: &Graph, rows: &BTreeMap<String, u32>) -> Vec<String> {
    let mut forbidden = Vec::new();
    for (from, uses) in graph {
        for to in uses {
            // What is not in the table is not a module, such as `crate::internals`.
            let to_row = rows.get(to).copied().unwrap_or(0);
            if to_row < rows[from] || (to_row == FRONTEND_ROW && rows[from] == FRONTEND_ROW) {
                forbidden.push(format!("{from} uses {to}"));
            }
        }
    }
    forbidden
}

fn all_imports() -> Vec<Import> {
    imports_below(&Path::new(ROOT).join("src"), &ModulePath::new())
}

#[test]
fn the_table_lists_every_module() {
    let entries = fs::read_dir(Path::new(ROOT).join("src")).unwrap();
    let names = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap());
    let modules: BTreeSet<_> = names.filter(|name| name != "lib.rs" && name != "main.rs").collect();
    assert_eq!(documented_rows().into_keys().collect::<BTreeSet<_>>(), modules);
}

#[test]
fn no_module_uses_a_higher_row_and_no_frontend_uses_another() {
    let graph = graph_within(&[], &all_imports());
    assert!(graph["radius"].contains("auth"), "the imports were not found");
    assert_eq!(forbidden_uses(&graph, &documented_rows()), [""; 0]);
}

#[test]
fn the_modules_have_no_import_cycle() {
    assert_eq!(modules_in_cycles(graph_within(&[], &all_imports())), [""; 0]);
}

#[test]
fn the_parts_of_the_api_have_no_import_cycle() {
    let graph = graph_within(&["api"], &all_imports());
    assert!(graph["resources"].contains("resource"), "the imports were not found");
    assert_eq!(modules_in_cycles(graph), [""; 0]);
}

#[test]
fn a_breach_is_found_however_it_is_written() {
    let module = |path: &str| path.split("::").map(String::from).collect::<ModulePath>();
    let rows = documented_rows();
    // The columns are a module, its source, and the breach that must be reported.
    for (from, source, expected) in [
        ("model::user", "use crate::store::Snapshot;", "model uses store"),
        ("model::user", "fn f() { crate::auth::g() }", "model uses auth"),
        ("model::user", "use crate::{wire::{a, b}, store::Store};", "model uses store"),
        ("radius::eap", "use super::super::tacacs::Peer;", "radius uses tacacs"),
    ] {
        let graph = graph_within(&[], &imports_in(source, &module(from)));
        assert_eq!(forbidden_uses(&graph, &rows), [expected]);
    }
    let mut cycle = imports_in("use crate::provision::x;", &module("auth"));
    cycle.extend(imports_in("use crate::auth::y;", &module("provision")));
    assert_eq!(modules_in_cycles(graph_within(&[], &cycle)), ["auth", "provision"]);
}
